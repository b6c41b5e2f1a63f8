"""Varints and length-prefixed bytes, of which every format here is made."""

from .errors import BadData

MAX_VARINT_BYTES = 8


def varint(value: int) -> bytes:
    """Unsigned LEB128."""
    out = bytearray()
    while value > 0x7F:
        out.append(value & 0x7F | 0x80)
        value >>= 7
    return bytes([*out, value])


def varints(*values: int) -> bytes:
    return b"".join(map(varint, values))


def sized(data: bytes) -> bytes:
    return varint(len(data)) + data


class CutShort(BadData):
    """The bytes end in the middle of something."""


class Reader:
    """Reads untrusted bytes. `what` names them in errors."""

    def __init__(self, data: bytes, what: str) -> None:
        self._data = data
        self._what = what
        self.position = 0

    @property
    def remaining(self) -> int:
        return len(self._data) - self.position

    def take(self, count: int) -> bytes:
        if count > self.remaining:
            raise CutShort(f"{self._what} is cut short; get a whole copy")
        self.position += count
        return self._data[self.position - count : self.position]

    def byte(self) -> int:
        return self.take(1)[0]

    def number(self, name: str, highest: int, lowest: int = 0) -> int:
        value = 0
        for index in range(MAX_VARINT_BYTES):
            byte = self.byte()
            value |= (byte & 0x7F) << 7 * index
            if byte < 0x80:
                self.require(lowest <= value <= highest, f"{name} is {value}, outside {lowest} to {highest}")
                return value
        raise self.damaged(f"{name} is too long")

    def sized(self) -> bytes:
        return self.take(self.number("a length", 1 << 32))

    def rest(self) -> bytes:
        return self.take(self.remaining)

    def require(self, condition: object, problem: str) -> None:
        if not condition:
            raise self.damaged(problem)

    def damaged(self, problem: str) -> BadData:
        return BadData(f"{self._what} is damaged ({problem}); get a fresh copy")
