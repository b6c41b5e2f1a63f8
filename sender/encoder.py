"""Pictures and sound in, packets out."""

from collections import deque
from fractions import Fraction

import numpy as np

from ..codec.avatar import Avatar
from ..codec.framing import coded_size
from ..codec.picture import Picture, Size, resize
from ..codec.threads import use_one_thread
from ..protocol import limits
from ..protocol.datagram import Report
from ..protocol.errors import LipwireError
from ..protocol.packet import (
    PACKET_SAMPLES,
    PACKET_SECONDS,
    Packet,
    View,
    frames_of,
    write_end,
    write_packet,
    write_view,
)
from ..protocol.stream import MAX_RATE_TERM, MODES, Header, write_header
from ..protocol.wire import varint
from .budget import Budget
from .cutout import Cutout
from .director import Director, Sections
from .pixels import SLACK_PACKETS, Allowance
from .recogniser import REVISION_TICKS, Recogniser, Sphinx
from .voice import LEAST_PICTURE_BYTES, OPUS_PEAK, PHONE_BYTES, VoiceSender, opus_rate

MIN_BITRATE_WITH_SOUND = 5000
LIVE_PACKET_BYTES = 1100  # fits one datagram
FILE_OVERHEAD = 2


class Encoder:
    """Codes one stream. It does no I/O and reads no clock, and looks at most 120 ms ahead.

    Give it one picture for each frame (except in voice mode) and 16 kHz mono sound (if `sound`),
    roughly in step. No 2 s of packets, with `packet_overhead` bytes added to each, exceed `bitrate`.
    """

    def __init__(
        self,
        size: Size,
        frame_rate: Fraction | float,
        avatar: Avatar | None = None,
        *,
        bitrate: int = 30_000,
        sound: bool = True,
        mode: str = "face",
        packet_overhead: int = FILE_OVERHEAD,
        _live: bool = False,
        _tiers_held: int | None = None,
        _bt709: bool = False,
        _recogniser: Recogniser | None = None,
    ) -> None:
        rate = Fraction(frame_rate).limit_denominator(MAX_RATE_TERM // 32)
        size = int(size[0]), int(size[1])
        _check(size, rate, sound, mode)
        use_one_thread()
        name = avatar._name if avatar else None
        self._header = Header(size, rate, mode, sound, _bt709, name, avatar is not None and _tiers_held == 0)
        self._size, self._overhead = coded_size(self._header), packet_overhead
        self._largest = LIVE_PACKET_BYTES if _live and mode != "signer" else limits.MAX_PACKET_BYTES
        self._budget = Budget(self._checked(bitrate), 0 if _live else len(self.header))
        self._voice = VoiceSender(_recogniser or Sphinx(REVISION_TICKS)) if sound else None
        self._cutout = Cutout(size, self._size) if mode == "signer" else None
        self._index = self._frames = 0  # the packet being filled, and its frames so far
        held = avatar and _held_part(avatar, _tiers_held)
        self._director = Director(
            self._size,
            rate,
            None if mode == "voice" else held,
            mode,
            _live,
            max(1.0, self._payload() - self._speech_bytes()),
        )
        if avatar and held is not avatar:
            self._director.casting.courier.post(avatar, len(bytes(held)) if held else 0)
        self._pictures: deque[Picture | None] = deque()
        self._samples = np.zeros(0, np.float32)
        self._blind = self._finished = False
        self._sound_bytes = 0.0

    @property
    def header(self) -> bytes:
        """What a `Decoder` needs before any packet."""
        return write_header(self._header)

    @property
    def bitrate(self) -> int:
        """The cap in bit/s. It can be changed at any time."""
        return self._budget.bitrate

    @bitrate.setter
    def bitrate(self, bitrate: int) -> None:
        self._budget.change(self._checked(bitrate))

    def add_picture(self, picture: Picture | None) -> list[bytes]:
        """Take the next frame, or None while the camera is off. Returns any packets now complete."""
        if self._header.mode != "voice":
            self._pictures.append(None if picture is None else _checked_copy(picture))
        return self._advance()

    def add_sound(self, samples: np.ndarray) -> list[bytes]:
        """Take more samples, from -1 to 1. Returns any packets now complete."""
        if self._voice:
            clean = np.nan_to_num(np.asarray(samples, np.float32).ravel()).clip(-1, 1)
            self._samples = np.concatenate([self._samples, clean])
        return self._advance()

    def finish(self) -> list[bytes]:
        """The remaining packets. Sound is cut or padded to the length of the pictures."""
        packets = list[bytes]()
        while self._pictures and self._voice:
            packets += self.add_sound(np.zeros(PACKET_SAMPLES, np.float32))
        packets += self._advance()
        start, rate = self._index * PACKET_SECONDS, self._header.frame_rate
        first = frames_of(self._index, rate).start
        if self._header.mode == "voice":
            samples = len(self._samples)
            frames = max(0, round((start + PACKET_SECONDS * samples / PACKET_SAMPLES) * rate) - first)
        else:
            frames = self._frames
            samples = min(PACKET_SAMPLES, int(((first + frames) / rate - start) / PACKET_SECONDS * PACKET_SAMPLES))
        self._samples = np.pad(self._samples, (0, PACKET_SAMPLES))
        packets.append(self._packet(write_end(frames, samples)))
        self._finished = True
        self._director.close()
        return packets

    def _repeat_picture(self, picture: Picture) -> list[bytes]:
        """For a live sender that is behind: the last frame stands in, unless this is a packet's first."""
        complete = self._frames >= len(frames_of(self._index, self._header.frame_rate))
        if self._pictures or complete or not self._frames or self._blind:
            return self.add_picture(picture)
        self._director.see_again()
        self._frames += 1
        return self._advance()

    def _heed(self, report: Report, bitrate: int) -> None:
        """Take a call's feedback."""
        self.bitrate = bitrate
        self._director.heed(report)

    @property
    def _lowest_bitrate(self) -> int:
        lowest = MIN_BITRATE_WITH_SOUND if self._header.sound else limits.MIN_BITRATE
        return lowest + int(max(0, self._overhead - FILE_OVERHEAD) * 8 / PACKET_SECONDS)

    def _checked(self, bitrate: int) -> int:
        lowest = self._lowest_bitrate
        if not lowest <= bitrate <= limits.MAX_BITRATE:
            cure = ", or leave the sound out" if self._header.sound and bitrate < lowest else ""
            raise LipwireError(f"{bitrate} bit/s is out of range; use {lowest} to {limits.MAX_BITRATE}{cure}")
        return int(bitrate)

    def _advance(self) -> list[bytes]:
        if self._finished:
            raise LipwireError("this encoder is finished; make a new one")
        packets = list[bytes]()
        while True:
            wanted = 0 if self._header.mode == "voice" else len(frames_of(self._index, self._header.frame_rate))
            while self._pictures and self._frames < wanted:
                self._see(self._pictures.popleft())
            if self._frames < wanted or (self._voice and len(self._samples) < PACKET_SAMPLES):
                return packets
            packets.append(self._packet(None))

    def _see(self, picture: Picture | None) -> None:
        self._frames += 1
        self._blind = self._blind or picture is None or self._starved()
        if picture is None or self._blind:
            return
        if self._cutout:
            self._director.see(*self._cutout.cut(picture, may_move=self._frames == 1))
        else:
            self._director.see(resize(picture, self._size))

    def _payload(self) -> float:
        """Bytes a packet for the sections."""
        return self._budget.per_packet - self._overhead - len(varint(self._index)) - 1

    def _opus_rate(self) -> int:
        return opus_rate(self._payload(), self._header.mode != "voice")

    def _speech_bytes(self) -> float:
        """What a packet needs while someone talks."""
        return self._opus_rate() * float(PACKET_SECONDS) / 8 * OPUS_PEAK + PHONE_BYTES if self._voice else 0

    def _starved(self) -> bool:
        return self._voice is not None and self._payload() - self._speech_bytes() < LEAST_PICTURE_BYTES

    def _packet(self, end: bytes | None) -> bytes:
        fixed = self._budget.per_packet - self._payload()
        bodies = {} if end is None else {"end": end}
        if self._voice:
            samples, self._samples = np.split(self._samples, [PACKET_SAMPLES])
            bodies["sound"], bodies["phones"] = self._voice.sections(samples, self._opus_rate())
            if fixed + Sections(0, bodies).size > self._budget.room(fixed + PHONE_BYTES + 4):
                del bodies["sound"]
            self._sound_bytes += 0.1 * (len(bodies.get("sound", b"")) + PHONE_BYTES - self._sound_bytes)
        window = self._cutout.window if self._cutout else View().window
        view_bytes = len(write_view(View(self._director.number, window)) or b"")
        fixed += view_bytes + bool(view_bytes)
        spent, speech = fixed + Sections(0, bodies).size, self._speech_bytes()
        room, burst = (
            int(min(self._budget.room(fixed + speech + 1 + reserve), self._largest) - spent)
            for reserve in self._director.reserves
        )
        share = max(1.0, self._budget.per_packet - fixed - (speech + self._sound_bytes) / 2)
        if self._blind or self._header.mode == "voice":
            sections = self._director.pause(share, room)
        else:
            steady = share - self._budget.shortfall(SLACK_PACKETS * share)
            sections = self._director.direct(self._index, Allowance(share, steady, room), burst)
        view = write_view(View(sections.avatar, window))
        data = write_packet(Packet(self._index, view=view, **bodies, **sections.bodies))
        self._budget.spend(len(data) + self._overhead)
        self._index, self._frames, self._blind = self._index + 1, 0, False
        return data


def _checked_copy(picture: Picture) -> Picture:
    """A caller may reuse its buffers."""
    planes = [np.array(plane, order="C") for plane in picture] if isinstance(picture, Picture) else []
    if not planes or any(plane.dtype != np.uint8 or plane.ndim != 2 or not plane.size for plane in planes):
        raise LipwireError("this is not a Picture of three uint8 planes; make one with Picture.from_rgb")
    if any((2 * plane.shape[0], 2 * plane.shape[1]) != planes[0].shape for plane in planes[1:]):
        raise LipwireError("the picture's u and v are not half the size of its y; make it with Picture.from_rgb")
    return Picture(*planes)


def _held_part(avatar: Avatar, tiers: int | None) -> Avatar | None:
    """What a receiver with this many of its tiers has."""
    if tiers is None or tiers >= avatar._tier_count:
        return avatar
    return Avatar(bytes(avatar)[: avatar._tier_ends[tiers - 1]]) if tiers else None


def _check(size: Size, rate: Fraction, sound: bool, mode: str) -> None:
    if mode not in MODES:
        raise LipwireError(f"there is no mode {mode!r}; use one of {', '.join(MODES)}")
    if mode == "voice" and not sound:
        raise LipwireError("voice mode needs sound; give it some, or use face mode")
    width, height = size
    if (
        (width | height) & 1
        or min(size) < limits.MIN_SIDE
        or max(size) > limits.MAX_SIDE
        or width * height > limits.MAX_PIXELS
    ):
        raise LipwireError(f"cannot code {width} x {height}; use even sides from {limits.MIN_SIDE} up to 1920 x 1080")
    if not 1 <= rate <= limits.MAX_FRAME_RATE:
        raise LipwireError(f"cannot code {float(rate):g} frames a second; use 1 to {limits.MAX_FRAME_RATE}")
