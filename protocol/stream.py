"""The stream file: a header, then the call's packets in order, each after its length."""

from collections.abc import Iterator
from dataclasses import dataclass
from fractions import Fraction
from typing import BinaryIO

from . import limits
from .container import DIGEST_BYTES, check_version
from .errors import BadData
from .wire import MAX_VARINT_BYTES, CutShort, Reader, sized, varints

MAGIC = b"LWST"
VERSION = 3
MODES = ("face", "voice", "signer")
MAX_HEADER_BYTES = 256
MAX_RATE_TERM = 1 << 20
_SOUND, _BT709, _AVATAR, _AVATAR_FOLLOWS = 4, 8, 16, 32


@dataclass(frozen=True)
class Header:
    size: tuple[int, int]
    frame_rate: Fraction
    mode: str = "face"
    sound: bool = True
    bt709: bool = False  # the source's matrix, for files written from the stream; packets are BT.601
    avatar: bytes | None = None  # its name
    avatar_follows: bool = False  # in the stream, for a receiver that lacks it
    version: int = 1

    @property
    def sends_early(self) -> bool:
        """Whether its pixel sections hold pictures for later packets."""
        return self.mode == "signer" and self.version > 1


def write_header(header: Header) -> bytes:
    options = {
        _SOUND: header.sound,
        _BT709: header.bt709,
        _AVATAR: header.avatar,
        _AVATAR_FOLLOWS: header.avatar_follows,
    }
    flags = MODES.index(header.mode) + sum(bit for bit, wanted in options.items() if wanted)
    rate = header.frame_rate
    body = varints(flags, *header.size, rate.numerator, rate.denominator) + (header.avatar or b"")
    return MAGIC + bytes([header.version]) + sized(body)


def _check_start(start: bytes) -> None:
    if start[: len(MAGIC)] != MAGIC:
        raise BadData("this is not a Lipwire stream; make one with `lipwire encode`")
    if len(start) > len(MAGIC):
        check_version(start[len(MAGIC)], VERSION, "stream")


def read_header(data: bytes) -> Header:
    _check_start(data)
    reader = Reader(Reader(data[len(MAGIC) + 1 :], "the stream's header").sized(), "the stream's header")
    flags = reader.number("its flags", 1 << 16)
    width, height = (reader.number("a side", limits.MAX_SIDE, limits.MIN_SIDE) for _ in range(2))
    reader.require(width * height <= limits.MAX_PIXELS and not (width | height) & 1, "the size is odd or too large")
    rate = Fraction(*(reader.number("the frame rate", MAX_RATE_TERM, 1) for _ in range(2)))
    reader.require(1 <= rate <= limits.MAX_FRAME_RATE, f"{float(rate):g} frames a second")
    reader.require(flags & 3 < len(MODES), "an unknown mode")
    avatar = reader.take(DIGEST_BYTES) if flags & _AVATAR else None
    sound, bt709, follows = (bool(flags & bit) for bit in (_SOUND, _BT709, _AVATAR_FOLLOWS))
    return Header((width, height), rate, MODES[flags & 3], sound, bt709, avatar, follows, data[len(MAGIC)])


def _read_sized(file: BinaryIO, longest: int) -> bytes | None:
    prefix = file.read(1)
    if not prefix:
        return None
    while prefix[-1] & 0x80 and len(prefix) < MAX_VARINT_BYTES and (more := file.read(1)):
        prefix += more
    length = Reader(prefix, "the stream").number("a length", longest)
    return Reader(file.read(length), "the stream").take(length)


def read_stream(file: BinaryIO) -> tuple[bytes, Iterator[bytes]]:
    """The header, and the packets as they come. The iterator raises CutShort inside a packet."""
    start = file.read(len(MAGIC) + 1)
    _check_start(start)
    body = _read_sized(file, MAX_HEADER_BYTES)
    if body is None:
        raise CutShort("the stream is cut short inside its header; get a whole copy")
    return start + sized(body), iter(lambda: _read_sized(file, limits.MAX_PACKET_BYTES), None)
