"""A packet: 120 ms of a call, with sound and picture on one clock."""

import math
from dataclasses import dataclass
from fractions import Fraction

from .limits import MAX_PACKET_BYTES, MAX_PACKET_INDEX, MAX_PARCEL_NUMBER
from .wire import Reader, sized, varint

PACKET_SECONDS = Fraction(3, 25)
SAMPLE_RATE = 16000
PACKET_SAMPLES = int(SAMPLE_RATE * PACKET_SECONDS)
WINDOW_SECONDS = 2  # over which a bitrate is capped
WINDOW_PACKETS = 17  # the most that a window can hold
MAX_FRAMES = 4  # in a packet, at the highest frame rate
VIEW_UNITS = 255
# In the order of their flag bits. The last bit is for sections that a later version adds.
SECTIONS = ("end", "view", "sound", "phones", "parcel", "pixels", "weights", "extension")


@dataclass(frozen=True)
class Packet:
    """A section is None when it is absent."""

    index: int
    end: bytes | None = None
    view: bytes | None = None
    sound: bytes | None = None
    phones: bytes | None = None
    parcel: bytes | None = None
    pixels: bytes | None = None
    weights: bytes | None = None
    extension: bytes | None = None

    def sections(self) -> dict[str, bytes]:
        return {name: body for name in SECTIONS if (body := getattr(self, name)) is not None}


def write_packet(packet: Packet) -> bytes:
    sections = packet.sections()
    flags = sum(1 << SECTIONS.index(name) for name in sections)
    bodies = list(sections.values())
    return varint(packet.index) + bytes([flags]) + b"".join([*map(sized, bodies[:-1]), *bodies[-1:]])


def read_packet(data: bytes) -> Packet:
    reader = Reader(data, "a packet")
    reader.require(len(data) <= MAX_PACKET_BYTES, f"it is over {MAX_PACKET_BYTES} bytes")
    index, flags = reader.number("its index", MAX_PACKET_INDEX), reader.byte()
    names = [name for bit, name in enumerate(SECTIONS) if flags >> bit & 1]
    return Packet(index, **{name: reader.rest() if name == names[-1] else reader.sized() for name in names})


def frames_of(index: int, frame_rate: Fraction) -> range:
    """The numbers of the frames whose time falls in a packet."""
    return range(math.ceil(index * PACKET_SECONDS * frame_rate), math.ceil((index + 1) * PACKET_SECONDS * frame_rate))


@dataclass(frozen=True)
class View:
    """A packet's view section: which avatar its weights are for, and which part of the frame it shows."""

    avatar: int = 0  # the parcel that completed it; 0 for the one that the header names
    window: tuple[int, int, int, int] = (0, 0, VIEW_UNITS, VIEW_UNITS)  # left, top, right, bottom


def write_view(view: View) -> bytes | None:
    if view.window != View().window:
        return varint(view.avatar) + bytes(view.window)
    return varint(view.avatar) if view.avatar else None


def read_view(section: bytes | None) -> View:
    reader = Reader(section or b"\0", "a packet's view")
    avatar = reader.number("an avatar's number", MAX_PARCEL_NUMBER)
    if not reader.remaining:
        return View(avatar)
    left, top, right, bottom = reader.take(4)
    reader.require(left < right and top < bottom, "an empty window")
    return View(avatar, (left, top, right, bottom))


def write_end(frames: int, samples: int) -> bytes:
    return varint(frames) + varint(samples)


def read_end(section: bytes) -> tuple[int, int]:
    """How many frames and samples the last packet holds."""
    reader = Reader(section, "the last packet")
    return reader.number("its frames", MAX_FRAMES), reader.number("its samples", PACKET_SAMPLES)
