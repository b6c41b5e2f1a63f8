"""Where a stream's bytes go, and its rate over time."""

from collections import Counter

from ...protocol.packet import WINDOW_PACKETS, WINDOW_SECONDS, Packet, frames_of, read_end, read_extension, read_packet
from ...protocol.sliding_window import SlidingWindow
from ...protocol.stream import read_header
from ...protocol.wire import sized

_COUNTED_AS = {"symbols": "parcel", "repair": "parcel", "earlier_sound": "sound"}


def section_bytes(packet: Packet, version: int) -> Counter[str]:
    """Without the framing."""
    sizes, extension = Counter[str](), vars(read_extension(packet.extension)) if version > 1 else {}
    for name, body in (packet.sections() | extension).items():
        if body is not None and name not in ("end", "view", "extension"):
            sizes[_COUNTED_AS.get(name, name)] += len(body)
    return sizes


class RateMeter:
    def __init__(self, header: bytes) -> None:
        self._rate, self._version = read_header(header).frame_rate, read_header(header).version
        self._window, self._count = SlidingWindow(WINDOW_PACKETS), 0
        self._carried = len(header)
        self._first_frame: int | None = None
        self.parts = Counter({"framing": len(header)})
        self.frames = self.peak_bitrate = 0
        self.complete = False

    def add(self, data: bytes) -> int:
        """Returns the bit rate of the 2 s that end with this packet."""
        packet, size = read_packet(data), len(sized(data))
        sizes = section_bytes(packet, self._version)
        self.parts.update({**sizes, "framing": size - sum(sizes.values())})
        numbers, self.complete = frames_of(packet.index, self._rate), packet.end is not None
        self._first_frame = numbers.start if self._first_frame is None else self._first_frame
        stop = numbers.stop if packet.end is None else numbers.start + read_end(packet.end)[0]
        self.frames = max(self.frames, stop - self._first_frame)
        self._count += 1
        self._window.add(self._count, size + self._carried)
        self._carried, rate = 0, self._window.total(self._count) * 8 // WINDOW_SECONDS
        self.peak_bitrate = max(self.peak_bitrate, rate)
        return rate

    @property
    def total(self) -> int:
        return sum(self.parts.values())

    @property
    def seconds(self) -> float:
        return float(self.frames / self._rate)

    @property
    def bitrate(self) -> float:
        return 8 * self.total / self.seconds if self.frames else 0.0
