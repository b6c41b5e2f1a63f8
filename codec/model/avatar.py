"""The avatar: one person's model, as one file that both ends hold."""

from functools import cached_property

from ...protocol.container import VERSION, Chunk, Container, Kind, read_container, write_container
from ..picture import Size
from ..speech.model import read_speech
from .learned import Learned
from .model_reader import ModelReader


class Avatar:
    """Made from an avatar file's bytes, or from any prefix of them that holds the first tier."""

    def __init__(self, data: bytes) -> None:
        self._container = read_container(data)
        self._data = bytes(data[: self.tier_ends[self.tier_count - 1]])
        if (version := self._container.version) < 3:
            self._set(Learned.on(self._known_chunks(), ModelReader(version).extended(self.chunks, version)), version)
        else:
            self._set(Learned.on([], ModelReader(2)).extended(self.chunks), version)

    @classmethod
    def grown(cls, base: "Avatar | None", chunks: list[Chunk], version: int = VERSION) -> "Avatar":
        """`base` with more chunks. What it holds already is not decoded again."""
        avatar = cls.__new__(cls)
        if max(version, base.version if base else 0) >= 3:
            avatar._set((base.learned if base else Learned.on([], ModelReader(2))).extended(chunks), VERSION)
            return avatar
        earlier = [] if base is None else base._known_chunks() if base.version == 1 else base.chunks
        avatar._data = write_container([earlier + chunks], 2)
        reader = (base.reader if base else ModelReader(2)).extended(avatar.chunks[len(earlier) :], 2)
        avatar._set(Learned.on(avatar._known_chunks(), reader), 2)
        return avatar

    def _set(self, learned: Learned, version: int) -> None:
        self.learned, self.version, self.model = learned, version, learned.model()
        self.speech = read_speech(learned.speech_chunks, self.model.person.weight_count, version)

    def _known_chunks(self) -> list[Chunk]:
        """The others would gain a meaning in a later version."""
        last = Kind.MOUTH_NETWORK if self._container.version == 1 else Kind.SEQUENCE
        return [chunk for chunk in self.chunks if chunk.kind <= last]

    @cached_property
    def _data(self) -> bytes:
        """Written only when it is asked for, since a call passes through hundreds of states."""
        return write_container([self.learned.chunks()], VERSION)

    @cached_property
    def _container(self) -> Container:
        return read_container(self._data)

    @property
    def name(self) -> bytes:
        return self._container.name

    @property
    def tier_ends(self) -> list[int]:
        return self._container.tier_ends

    @property
    def tier_count(self) -> int:
        return len(self._container.tiers)

    @property
    def chunks(self) -> list[Chunk]:
        return [chunk for tier in self._container.tiers for chunk in tier]

    @property
    def reader(self) -> ModelReader:
        return self.learned.look.start.reader

    def continues(self, earlier: "Avatar") -> bool:
        """Whether its first weights mean what all of `earlier`'s did."""
        same = self.reader.basis_identity is earlier.reader.basis_identity
        rooms_agree = self.model.room.weight_count == earlier.model.room.weight_count
        return same and rooms_agree and self.model.weight_count >= earlier.model.weight_count

    def is_coded_like(self, earlier: "Avatar") -> bool:
        """Whether that is so of the weights that are sent, too."""
        return self.continues(earlier) and self.model.coding is earlier.model.coding

    @property
    def hash(self) -> str:
        """Names the avatar in streams and caches. Every prefix has the same one."""
        return self.name.hex()

    @property
    def size(self) -> Size:
        """Width and height of the pictures it draws."""
        return self.model.size

    def __bytes__(self) -> bytes:
        return self._data
