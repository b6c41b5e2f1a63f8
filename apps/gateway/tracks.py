"""The caller's decoded sound and pictures, as WebRTC tracks."""

import asyncio
import time
from fractions import Fraction

import av
import numpy as np
from aiortc import MediaStreamTrack

from ...codec.picture import Picture, pack_i420
from ...protocol.packet import SAMPLE_RATE

PIECE_SAMPLES = SAMPLE_RATE // 50
SPARE_SAMPLES = PIECE_SAMPLES // 2  # put before sound that follows a gap, so that the next span is in time
MAX_WAITING_SAMPLES = SAMPLE_RATE // 12  # when more comes
MAX_WAITING_PICTURES = 8
VIDEO_CLOCK = 90_000


class SoundTrack(MediaStreamTrack):
    kind = "audio"

    def __init__(self) -> None:
        super().__init__()
        self._unsent: np.ndarray = np.zeros(0, np.float32)
        self._start, self._sent = 0.0, 0

    def add(self, samples: np.ndarray) -> float:
        """Returns the seconds until it is sent."""
        before = self._unsent if len(self._unsent) else np.zeros(SPARE_SAMPLES, np.float32)
        before = before[-SPARE_SAMPLES:] if len(before) > MAX_WAITING_SAMPLES else before
        self._unsent = np.concatenate([before, samples])
        return len(before) / SAMPLE_RATE

    async def recv(self) -> av.AudioFrame:
        self._start = self._start or time.monotonic()
        await asyncio.sleep(self._start + self._sent / SAMPLE_RATE - time.monotonic())
        piece, self._unsent = self._unsent[:PIECE_SAMPLES], self._unsent[PIECE_SAMPLES:]
        samples = np.rint(32767 * np.pad(piece, (0, PIECE_SAMPLES - len(piece))).clip(-1, 1)).astype(np.int16)
        frame = av.AudioFrame.from_ndarray(samples[None], "s16", "mono")
        frame.sample_rate, frame.pts, frame.time_base = SAMPLE_RATE, self._sent, Fraction(1, SAMPLE_RATE)
        self._sent += PIECE_SAMPLES
        return frame


class PictureTrack(MediaStreamTrack):
    kind = "video"

    def __init__(self) -> None:
        super().__init__()
        self._unsent: asyncio.Queue[tuple[float, Picture]] = asyncio.Queue()
        self._start, self._pts = time.monotonic(), 0

    def add(self, picture: Picture, due: float) -> None:
        if self._unsent.qsize() >= MAX_WAITING_PICTURES:
            self._unsent.get_nowait()
        self._unsent.put_nowait((due, picture))

    async def recv(self) -> av.VideoFrame:
        due, picture = await self._unsent.get()
        await asyncio.sleep(due - time.monotonic())
        frame = av.VideoFrame.from_ndarray(pack_i420(picture), format="yuv420p")
        self._pts = max(self._pts + 1, round((due - self._start) * VIDEO_CLOCK))
        frame.pts, frame.time_base = self._pts, Fraction(1, VIDEO_CLOCK)
        return frame
