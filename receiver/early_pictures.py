"""Keeps a signer's pictures from when they arrive until their frames."""

from collections import deque

from ..codec.picture import Picture, Size
from ..codec.residual.av1 import Av1Decoder
from ..codec.residual.early import EarlyPicture, RunReader, read_section
from ..protocol.errors import BadData
from ..protocol.limits import MAX_EARLY_PICTURES
from ..protocol.packet import Window


class EarlyPictures:
    def __init__(self, coded_size: Size) -> None:
        self._most_pixels = (coded_size[0] + 128) * (coded_size[1] + 128)
        self._run: RunReader | None = None  # None from a loss until the next key picture
        self._decoder: Av1Decoder | None = None
        self._waiting = deque[EarlyPicture]()
        self._index: int | None = None

    def receive(self, index: int, section: bytes | None) -> None:
        """Packets come in order. What arrived before a loss is still shown."""
        if self._index != index - 1:
            self._run = None
        self._index = index
        try:
            going_on, starting = read_section(section or b"\0")
        except BadData:
            self._run = None
            return
        self._read(going_on)
        if starting is not None:
            self._run = RunReader()
            self._read(starting)

    def picture_for(self, frame: int) -> tuple[Picture, Window] | None:
        """Pictures that came too late are decoded only for those that follow."""
        found = None
        while self._waiting and self._waiting[0].frame <= frame:
            early = self._waiting.popleft()
            self._decoder = Av1Decoder(self._most_pixels) if early.key else self._decoder
            try:
                if self._decoder:
                    picture = self._decoder.decode(early.unit)
                    found = (picture, early.window) if early.frame == frame else None
            except BadData:
                self._decoder = None
        return found

    def _read(self, data: bytes) -> None:
        if self._run is None:
            return
        self._run.add(data)
        try:
            while early := self._run.next():
                while self._waiting and self._waiting[-1].frame >= early.frame:
                    self._waiting.pop()
                if len(self._waiting) == MAX_EARLY_PICTURES:
                    self._waiting.clear()
                    raise BadData("too many of a signer's pictures came early")
                self._waiting.append(early)
        except BadData:
            self._run = None
