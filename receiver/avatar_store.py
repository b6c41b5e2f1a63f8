"""The avatars that a stream can ask for: the one it names, and those that arrive inside it."""

from ..codec.model.avatar import Avatar
from ..codec.residual.sequence import Sequence
from ..protocol.container import Chunk
from ..protocol.errors import BadData
from ..protocol.increments import IncomingLog, Increment, read_known
from ..protocol.limits import MAX_AVATAR_BYTES, MAX_KEPT_AVATARS, MAX_KEPT_INCREMENTS, MAX_TIERS
from ..protocol.packet import Extension
from ..protocol.parcel import ParcelInbox
from ..protocol.wire import CutShort, Reader


class AvatarStore:
    def __init__(self, named: Avatar | None, version: int) -> None:
        self._version, self.log = version, IncomingLog()
        self._grown: dict[int, Avatar] = {}
        self._known: tuple[int, int, int] | None = None
        self._opening: list[Chunk] = []  # of the next increment
        self.last_increment = 0, False  # its number, and whether it was refused
        self._inbox = ParcelInbox()
        self._parcels: dict[int, tuple[int, bytes]] = {}  # what each extends (-1: nothing), and its bytes
        self._avatars: dict[int, Avatar | None] = {}
        self._named = named
        self.newest: Avatar | None = None  # of those that arrived
        self.receipt = 0, False  # the highest parcel that is whole, and whether its avatar was refused
        self.refusal: str | None = None

    def receive(self, section: bytes) -> None:
        try:
            if parcel := self._inbox.receive(section):
                reader = Reader(parcel[1], "a parcel")
                extends = reader.number("the parcel it extends", parcel[0]) - 1
                self._parcels[parcel[0]] = extends, reader.rest()
                while len(self._parcels) > 2 * MAX_TIERS or self._held() > 2 * MAX_AVATAR_BYTES:
                    del self._parcels[min(self._parcels)]
                refused = self._from_parcels(parcel[0]) is None and parcel[0] in self._avatars
                self.receipt = max(self.receipt, (parcel[0], refused))
        except BadData as error:
            self.refusal = str(error)

    def receive_increments(self, index: int, extension: Extension, sequence: Sequence | None) -> None:
        try:
            self._known = self._known if extension.known is None else read_known(extension.known)
            first, key_index, count = self._known or (0, -1, 0)
            if sequence and sequence.key_index == key_index and len(sequence.pictures) >= count:
                self._known = None
                self.log.add_known(first, sequence.chunk(count))
            if extension.repair is not None:
                self.log.add_repair(index, extension.repair)
            if extension.symbols is not None:
                self.log.add_source(extension.symbols)
            while increment := self.log.next_increment():
                self._grow(increment)
        except BadData as error:
            self.refusal, self.last_increment = self.refusal or str(error), (self.last_increment[0], True)

    def get(self, number: int) -> Avatar | None:
        """By a view's number. None until all of it is here, or if it is damaged."""
        if self._version == 1:
            return self._from_parcels(number)
        return self._grown.get(number) if number % 2 else self._from_parcels(number // 2)

    def forget_before(self, number: int) -> None:
        """From version 3, a stream never goes back to an earlier state of its avatar."""
        if self._version >= 3 and number in self._grown:
            self._grown = {each: avatar for each, avatar in self._grown.items() if each >= number}

    def _grow(self, increment: Increment) -> None:
        if not increment.number:
            self._opening = increment.chunks
            return
        chunks, self._opening = self._opening + increment.chunks, []
        base = None if increment.base is None else self.get(increment.base)
        if base is None and increment.base is not None:
            raise BadData("an increment is for an avatar that is not here; wait for the next avatar")
        self._grown[increment.number] = self.newest = Avatar.grown(base, chunks, self._version)
        self.last_increment = increment.number, False
        if len(self._grown) > MAX_KEPT_INCREMENTS:
            del self._grown[next(iter(self._grown))]

    def _from_parcels(self, number: int) -> Avatar | None:
        if number == 0:
            return self._named
        if number not in self._avatars and (data := self._joined(number)) is not None:
            try:
                self._avatars[number] = self.newest = Avatar(data)
            except CutShort:  # a first tier that takes several parcels
                return None
            except BadData as error:
                self._avatars[number], self.refusal = None, str(error)
            if len(self._avatars) > MAX_KEPT_AVATARS:
                del self._avatars[next(iter(self._avatars))]
        return self._avatars.get(number)

    def _held(self) -> int:
        return sum(len(body) for _, body in self._parcels.values())

    def _joined(self, number: int) -> bytes | None:
        parts = []
        while number > 0:
            if number not in self._parcels:
                return None
            number, body = self._parcels[number]
            parts.append(body)
        start = bytes(self._named) if number == 0 and self._named else b""
        return start + b"".join(reversed(parts))
