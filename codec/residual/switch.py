"""Switch pictures. One starts a run of AV1 pictures as a key picture does, but in a few percent of the bytes.

It is an AV1 switch frame, predicted from a picture that both ends have: the model's drawing, or the last run's end. The
sender codes that reference as a key picture and throws the bytes away. The receiver decodes a flat key picture instead,
and writes the reference over it. A switch frame takes nothing else from its references, so the two stay in step.
"""

from collections.abc import Callable
from dataclasses import dataclass

from ...protocol.wire import Reader, sized
from ..picture import Picture


@dataclass(frozen=True)
class Reference:
    """The last picture that both ends are meant to have."""

    index: int  # of the packet that drew it or finished it
    picture: Callable[[], Picture]  # most are never needed, so it is drawn on demand

    @property
    def tag(self) -> int:
        return self.index % 256


@dataclass(frozen=True)
class Switch:
    tag: int  # of its reference
    flat_key: bytes
    unit: bytes

    def __bytes__(self) -> bytes:
        return bytes([self.tag]) + sized(self.flat_key) + self.unit

    @classmethod
    def read(cls, reader: Reader) -> "Switch":
        return cls(reader.byte(), reader.sized(), reader.rest())
