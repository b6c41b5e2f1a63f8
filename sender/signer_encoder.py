"""A signer's pictures in, packets out, a second later. That second buys B-frames and a steady quantiser."""

import logging
from collections import deque
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from fractions import Fraction
from functools import partial
from typing import Any

import numpy as np

from ..codec.framing import coded_size
from ..codec.model.avatar import Avatar
from ..codec.picture import Picture, Size
from ..codec.threads import use_one_thread
from ..protocol.packet import (
    MOST_EARLY_PACKETS,
    PACKET_SECONDS,
    WINDOW_PACKETS,
    Packet,
    Window,
    frames_of,
    write_end,
    write_packet,
)
from ..protocol.stream import Header, write_header
from .checks import FILE_OVERHEAD, checked_bitrate, checked_copy, checked_format, lowest_silent_bitrate
from .encoder import StreamEncoder
from .profile import Profile
from .rate.budget import Budget
from .residual.lookahead import LookaheadCoder
from .signer.cutout import Cutout

MIN_FRAME_RATE = 20  # with fewer, a group of pictures takes up the whole look-ahead
MIN_PICTURE_BITRATE = 8000  # with less, it is better to code fewer pictures
KEY_SECONDS, BUSY_KEY_FACTOR = 8, 1.5  # a key picture waits a little for a quiet moment
FRAMING_BYTES, END_BYTES = 6, 3  # the most that a packet takes beside its pictures, in a feed's first hours
MAX_WAITING_FRAMES = 8
# When it is this many seconds behind, the frames at these places in every four repeat the one before.
REPEATS = ((0.4, (1, 2, 3)), (0.2, (1, 3)), (0.1, (3,)))
GIVE_UP_SECONDS = 0.8
HORIZON_PACKETS = 2 * WINDOW_PACKETS

trace = logging.getLogger("lipwire.trace")


def signer_encoder(
    size: Size,
    frame_rate: Fraction,
    avatar: Avatar | None,
    profile: Profile,
    *,
    bitrate: int = 30_000,
    packet_overhead: int = FILE_OVERHEAD,
    bt709: bool = False,
) -> "SignerEncoder | StreamEncoder":
    """For a signer with no sound. It looks ahead if the profile allows, and if that would gain anything."""
    options: dict[str, Any] = {"bitrate": bitrate, "packet_overhead": packet_overhead, "bt709": bt709}
    enough = bitrate - 8 * packet_overhead / PACKET_SECONDS >= MIN_PICTURE_BITRATE and frame_rate >= MIN_FRAME_RATE
    if profile.looks_ahead and avatar is None and enough:
        return SignerEncoder(size, frame_rate, profile, **options)
    return StreamEncoder(size, frame_rate, avatar, profile, sound=False, **options)


class SignerEncoder:
    """For a signer with no sound and no avatar. It is driven as a `StreamEncoder` is."""

    def __init__(
        self,
        size: Size,
        frame_rate: Fraction | float,
        profile: Profile,
        *,
        bitrate: int,
        packet_overhead: int,
        bt709: bool,
    ) -> None:
        size, rate = checked_format(size, frame_rate, False, "signer")
        use_one_thread()
        self.format = Header(size, rate, "signer", sound=False, bt709=bt709, version=2)
        self.header, self._overhead_bytes = write_header(self.format), packet_overhead
        self.bitrate = checked_bitrate(bitrate, lowest_silent_bitrate(packet_overhead))
        self._budget = Budget(self.bitrate, 0 if profile.real_time else len(self.header))
        self._share_bytes = self._budget.bytes_per_packet - packet_overhead - FRAMING_BYTES
        self._frames_apart = float(rate * PACKET_SECONDS)
        self._cutout = Cutout(size, coded_size(self.format))
        self._coder = LookaheadCoder(self._share_bytes / self._frames_apart)
        self._key_frames = rate * KEY_SECONDS
        self._frames_taken, self._gave_up = 0, False
        self._frame = self._index = 0  # the next to be coded, and the next packet to go out
        self._window, self._wants_key = self._cutout.window, False
        # The library codes a whole group in one call, during which the next frames must be cut out.
        self._worker, self._jobs = ThreadPoolExecutor(1), deque[Future[list[bytes]]]()

    def add_picture(self, picture: Picture | None) -> list[bytes]:
        """Takes the next frame, or None while the camera is off. Returns any packets now complete."""
        self._frames_taken += 1
        if picture is None:
            return self._beside(self._code_blank)
        cut, _ = self._cutout.cut(checked_copy(picture), may_move=True)
        return self._beside(partial(self._code, cut, self._cutout.window))

    def add_sound(self, samples: np.ndarray) -> list[bytes]:
        """The stream has no sound."""
        return []

    def add_late_picture(self, picture: Picture | None, late_seconds: float) -> list[bytes]:
        """For a live sender. One that is behind repeats pictures, since a sign is never made up."""
        # Once it has given up it catches up in full, since each new start costs a key picture.
        self._gave_up = late_seconds > (REPEATS[-1][0] if self._gave_up else GIVE_UP_SECONDS)
        if picture is None or self._gave_up:
            return self.add_picture(None)
        places = next((places for seconds, places in REPEATS if late_seconds > seconds), ())
        if self._frames_taken % 4 not in places:
            return self.add_picture(picture)
        self._frames_taken += 1
        return self._beside(self._code_repeat)

    def request_key(self) -> None:
        """After a packet that could not be sent."""
        self._wants_key = True

    def finish(self) -> list[bytes]:
        packets = [packet for job in self._jobs for packet in job.result()]
        self._worker.shutdown()
        self._coder.stop()
        packets += [self._packet() for _ in range(self._index, self._packet_of(self._frame))]
        return [*packets, self._packet(write_end(self._frame - self._frames_of(self._index).start, 0))]

    def _beside(self, job: Callable[[], list[bytes]]) -> list[bytes]:
        """Starts the job, and returns the packets of those that are done. Their timing never changes their bytes."""
        self._jobs.append(self._worker.submit(job))
        packets = list[bytes]()
        while self._jobs and (self._jobs[0].done() or len(self._jobs) > MAX_WAITING_FRAMES):
            packets += self._jobs.popleft().result()
        return packets

    def _code(self, picture: Picture, window: Window) -> list[bytes]:
        coder = self._coder
        if not coder.running or window != self._window or (coder.ends_group and self._key_is_due):
            self._window, self._wants_key = window, False
            coder.start(self._frame, window, picture)
        else:
            coder.add(self._frame, picture, self._free_bytes(), self._frames_apart)
        return self._advance()

    def _code_repeat(self) -> list[bytes]:
        if self._coder.running:
            self._coder.add(self._frame, None, self._free_bytes(), self._frames_apart)
        return self._advance()

    def _code_blank(self) -> list[bytes]:
        self._coder.stop()
        return self._advance()

    @property
    def _key_is_due(self) -> bool:
        period = self._key_frames * (BUSY_KEY_FACTOR if self._coder.is_short_of_bytes else 1)
        return self._wants_key or self._coder.age >= period or self._coder.has_wrong_size

    def _frames_of(self, index: int) -> range:
        return frames_of(index, self.format.frame_rate)

    def _packet_of(self, frame: int) -> int:
        return int(frame / (self.format.frame_rate * PACKET_SECONDS))

    def _free_bytes(self) -> np.ndarray:
        ahead = self._packet_of(self._frame) - self._index
        count = ahead + HORIZON_PACKETS
        framing = (self._overhead_bytes + FRAMING_BYTES) * np.arange(1, count + 1)
        return (self._budget.deliverable_bytes(count) - framing)[ahead:]

    def _advance(self) -> list[bytes]:
        self._frame += 1
        return [self._packet() for _ in range(self._index, self._packet_of(self._frame) - MOST_EARLY_PACKETS)]

    def _packet(self, end: bytes | None = None) -> bytes:
        bare = len(write_packet(Packet(self._index, end=end))) + self._overhead_bytes + (end is not None)
        free_bytes = self._budget.free_bytes(bare + 1 + END_BYTES) - bare
        pixels = self._coder.queue.section(free_bytes, self._share_bytes, self._frames_of(self._index).stop)
        data = write_packet(Packet(self._index, end=end, pixels=pixels))
        self._budget.spend(len(data) + self._overhead_bytes)
        facts = {"packet": self._index, "mode": "pixels", "bitrate": self.bitrate, "bytes": len(data)}
        trace.debug("%s", facts | {"sections": {"pixels": len(pixels or b"")}, "queued_bytes": self._coder.queue.size})
        self._index += 1
        return data
