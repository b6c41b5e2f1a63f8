"""A signer's pictures as one run of bytes, which packets carry as early as the cap allows.

A run starts with a key picture. It is AV1 with B-frames, so a picture may bring hidden frames that later ones show.
"""

from dataclasses import dataclass

from ...protocol.limits import MAX_FRAME_NUMBER, MAX_HIDDEN_FRAMES, MAX_PIXEL_UNIT_BYTES
from ...protocol.packet import Window, read_window
from ...protocol.wire import CutShort, Reader, sized, varint
from .av1_headers import HeaderModel

_REFERENCES = 8  # a record's number below this shows that reference frame again
_FRAME_HEADER_WITH_SIZE, _SHOW_EXISTING, _SHOW_FRAME = 0x1A, 0x88, 0x10


@dataclass(frozen=True)
class EarlyPicture:
    frame: int
    window: Window
    key: bool
    unit: bytes


def write_section(going_on: bytes, starting: bytes) -> bytes:
    """The next bytes of the present run, then the first of a new one."""
    return varint(len(going_on) + 1 if starting else 0) + going_on + starting


def read_section(section: bytes) -> tuple[bytes, bytes | None]:
    reader = Reader(section, "a packet's pixels")
    start = reader.number("a run's start", len(section))
    return (reader.take(start - 1), reader.rest()) if start else (reader.rest(), None)


class RunWriter:
    def __init__(self, frame: int, window: Window) -> None:
        self._start = varint(frame) + bytes(window)
        self._headers = HeaderModel(), HeaderModel()  # hidden and shown frames have unlike headers

    def write(self, unit: bytes) -> bytes:
        """The next picture's bytes."""
        if self._start:
            start, self._start = self._start, b""
            return start + sized(unit)
        reader, out = Reader(unit, "SVT-AV1's output"), b""
        while reader.remaining:
            kind, body = reader.byte(), reader.sized()
            if kind == _FRAME_HEADER_WITH_SIZE:
                out += varint(body[0] >> 4 & _REFERENCES - 1)
            else:
                shown = bool(body[0] & _SHOW_FRAME)
                packed = self._headers[shown].pack(bytes([kind]) + sized(body))
                out += varint(_REFERENCES + 2 * len(packed) + shown) + packed
        return out


class RunReader:
    def __init__(self) -> None:
        self._unread, self._headers = b"", (HeaderModel(), HeaderModel())
        self._last: EarlyPicture | None = None
        self._hidden = list[bytes]()

    def add(self, data: bytes) -> None:
        self._unread += data

    def next(self) -> EarlyPicture | None:
        """None until all of the next picture has come."""
        while True:
            reader = Reader(self._unread, "a signer's picture")
            try:
                picture = self._record(reader, self._last) if self._last else _key_picture(reader)
            except CutShort:
                return None
            self._unread = reader.rest()
            if picture:
                self._last = picture
                return picture

    def _record(self, reader: Reader, last: EarlyPicture) -> EarlyPicture | None:
        number = reader.number("a frame's size", 2 * MAX_PIXEL_UNIT_BYTES)
        if number < _REFERENCES:
            frame = bytes([_FRAME_HEADER_WITH_SIZE, 1, _SHOW_EXISTING | number << 4])
        else:
            size, shown = divmod(number - _REFERENCES, 2)
            packed = reader.take(size)
            try:
                frame = self._headers[shown].unpack(packed)
            except CutShort as error:  # no later bytes can mend it
                raise reader.damaged("a frame is shorter than its header") from error
            if not shown:
                reader.require(len(self._hidden) < MAX_HIDDEN_FRAMES, "too many hidden frames")
                self._hidden.append(frame)
                return None
        unit, self._hidden = b"".join([*self._hidden, frame]), []
        return EarlyPicture(last.frame + 1, last.window, False, unit)


def _key_picture(reader: Reader) -> EarlyPicture:
    frame, window = reader.number("a frame's number", MAX_FRAME_NUMBER), read_window(reader)
    return EarlyPicture(frame, window, True, reader.take(reader.number("a picture's size", MAX_PIXEL_UNIT_BYTES)))
