"""Live sources of pictures and sound, and the thread that encodes them as they happen."""

import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from fractions import Fraction
from itertools import chain, count, repeat
from typing import Protocol

import cv2
import numpy as np

from ..codec.picture import Picture, Size, cover
from ..protocol.packet import SAMPLE_RATE
from ..sender.encoder import Encoder
from .media.reader import Recording, in_step

Step = tuple[Picture | None, np.ndarray]
CAMERA_RATE = Fraction(25)
FRAME_SAMPLES = int(SAMPLE_RATE / CAMERA_RATE)
CAMERA_TIMEOUT = 0.6  # seconds with no picture, after which the camera counts as off
MOST_WAITING_SAMPLES = 3 * FRAME_SAMPLES
HURRY_SECONDS = 0.07  # this far behind, frames are repeated and not tracked
GIVE_UP_SECONDS = 0.5  # this far behind, packets are not worth sending
SLIP_SECONDS = 1.0  # this far behind, the machine cannot catch up, so the stream's clock is let slip


class Source(Protocol):
    size: Size
    frame_rate: Fraction
    has_sound: bool
    bt709: bool

    def steps(self) -> Iterator[Step]:
        """Each frame and its sound, asked for when the frame is due."""


class FileSource:
    def __init__(self, recording: Recording, size: Size, loop: bool = False) -> None:
        self._recording, self._loop = recording, loop
        self.size = recording.size if recording.has_video else size
        self.frame_rate, self.has_sound, self.bt709 = recording.frame_rate, recording.has_sound, recording.bt709

    def steps(self) -> Iterator[Step]:
        if self._recording.has_video:
            return chain.from_iterable(map(in_step, repeat(self._recording) if self._loop else [self._recording]))
        return self._sound_alone()

    def _sound_alone(self) -> Iterator[Step]:
        waiting = np.zeros(0, np.float32)
        for samples in self._recording.sound():
            waiting = np.concatenate([waiting, samples])
            while len(waiting) >= FRAME_SAMPLES:
                yield None, waiting[:FRAME_SAMPLES]
                waiting = waiting[FRAME_SAMPLES:]


class PageSource:
    """A browser's camera and microphone, put on our clock: a slow one is padded, a fast one trimmed."""

    frame_rate, has_sound, bt709 = CAMERA_RATE, True, False

    def __init__(self, size: Size) -> None:
        self.size = size
        self._lock = threading.Lock()
        self._jpeg, self._jpeg_time = b"", 0.0
        self._samples = np.zeros(0, np.float32)
        self._tap: PageSource | None = None

    @contextmanager
    def tapped(self) -> Iterator["PageSource"]:
        """A second source that gets the same pictures and sound."""
        self._tap = PageSource(self.size)
        try:
            yield self._tap
        finally:
            self._tap = None

    def take(self, message: bytes) -> None:
        """From the page: V and a JPEG, or A and 16-bit samples."""
        if tap := self._tap:
            tap.take(message)
        with self._lock:
            if message[:1] == b"V":
                self._jpeg, self._jpeg_time = message[1:], time.monotonic()
            elif message[:1] == b"A":
                heard = np.frombuffer(message, "<i2", (len(message) - 1) // 2, 1) / np.float32(32768)
                self._samples = np.concatenate([self._samples, heard])[-MOST_WAITING_SAMPLES:]

    def steps(self) -> Iterator[Step]:
        while True:
            with self._lock:
                jpeg = self._jpeg if time.monotonic() - self._jpeg_time < CAMERA_TIMEOUT else b""
                samples = np.zeros(FRAME_SAMPLES, np.float32)
                if len(self._samples) >= FRAME_SAMPLES:
                    samples, self._samples = np.split(self._samples, [FRAME_SAMPLES])
            yield picture_from_jpeg(jpeg, self.size), samples


def picture_from_jpeg(jpeg: bytes, size: Size) -> Picture | None:
    rgb = cv2.imdecode(np.frombuffer(jpeg, np.uint8), cv2.IMREAD_COLOR_RGB) if jpeg else None
    return None if rgb is None or min(rgb.shape[:2]) < 2 else cover(Picture.from_rgb(rgb), size)


class LiveEncoding:
    """Call `run` in a thread. Others change the encoder only through `later`."""

    def __init__(self, source: Source, encoder: Encoder, emit: Callable[[bytes], None]) -> None:
        self._source, self._encoder, self._emit = source, encoder, emit
        self._changes: list[Callable[[Encoder], None]] = []
        self._stopping = threading.Event()
        self.started_at = self.slipped = 0.0
        self.late_at = -np.inf  # when packets were last held up here, and not on the link
        self.repeated = 0  # frames that there was no time to track

    def later(self, change: Callable[[Encoder], None]) -> None:
        self._changes.append(change)

    def stop(self) -> None:
        self._stopping.set()

    def run(self) -> None:
        encoder, interval = self._encoder, float(1 / self._source.frame_rate)
        sound = np.zeros(0, np.float32)
        for number, (picture, coming_sound) in enumerate(self._paced(interval)):
            while self._changes:
                self._changes.pop(0)(encoder)
            behind = time.monotonic() - self.started_at - number * interval if number else 0.0
            if behind > 2 * HURRY_SECONDS:
                self.late_at = time.monotonic()
            self._send(encoder.add_sound(sound), behind)  # a frame's sound is over when the next frame is due
            sound = coming_sound
            if picture is not None and HURRY_SECONDS < behind < GIVE_UP_SECONDS:
                self.repeated += 1
                self._send(encoder._repeat_picture(picture), behind)
            else:
                self._send(encoder.add_picture(picture if behind < GIVE_UP_SECONDS else None), behind)
        self._send(encoder.add_sound(sound) + encoder.finish(), 0.0)

    def _paced(self, interval: float) -> Iterator[Step]:
        steps = self._source.steps()
        for number in count():
            if number == 1:  # the first frame is slow, as the face must be searched for; the clock starts after it
                self.started_at = time.monotonic()
            behind = time.monotonic() - self.started_at - number * interval
            if number and behind > SLIP_SECONDS:
                self.started_at, self.slipped = self.started_at + behind, self.slipped + behind
            stopping = self._stopping.wait(self.started_at + number * interval - time.monotonic())
            if stopping or (step := next(steps, None)) is None:
                return
            yield step

    def _send(self, packets: list[bytes], behind: float) -> None:
        for packet in packets if behind < GIVE_UP_SECONDS else ():
            self._emit(packet)
