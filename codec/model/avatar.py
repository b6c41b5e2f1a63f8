"""The avatar: one person's model, as one file that both ends hold."""

import copy
from dataclasses import replace

import numpy as np

from ...protocol import limits
from ...protocol.container import VERSION, Chunk, Kind, read_container, write_container
from ...protocol.wire import Reader, varints
from ..bitstream import arrays
from ..picture import Picture, Size, resize, signed
from ..residual.av1 import decode_still
from ..residual.sequence import last_picture
from ..speech.model import SPEECH_KINDS, read_speech
from .chunks import FINE_UNITS, PERSON, ROOM, read_size
from .combined import POSE_WEIGHTS, Model, Part
from .derived import face_detail, split_picture
from .layer_reader import LayerReader

_DERIVED = (Kind.POINTS, Kind.PICTURE, Kind.PLACEMENT, Kind.OPACITY, Kind.MESH, Kind.SEQUENCE)


def frame_chunk(size: Size) -> Chunk:
    return Chunk(Kind.FRAME, varints(*size))


class ModelReader:
    """Gathers a model from chunks, in order."""

    def __init__(self, version: int) -> None:
        self.version, self.layers = version, [LayerReader(version), LayerReader(version)]
        self.size: Size | None = None
        self.speech_chunks: dict[int, bytes] = {}
        self.basis_identity = object()  # the same for as long as earlier weights keep their meaning
        self.derived = self.points = 0  # how many such chunks
        self.picture: Picture | None = None  # from the last sequence

    def extended(self, chunks: list[Chunk], version: int) -> "ModelReader":
        twin = copy.copy(self)
        twin.version, twin.speech_chunks = version, dict(self.speech_chunks)
        twin.layers = [replace(layer.copy(), version=version) for layer in self.layers]
        # They are counted first, since reading them is slow.
        twin.derived += sum(kind in _DERIVED and (version > 1 or kind <= Kind.BASIS) for kind, _ in chunks)
        twin.points += sum(kind == Kind.POINTS and version > 1 for kind, _ in chunks)
        within = twin.derived <= limits.MAX_DERIVED_CHUNKS and twin.points <= limits.MAX_POINTS_CHUNKS
        Reader(b"", "the avatar").require(within, "too many meshes and pictures")
        for kind, body in chunks:
            twin.read(kind, Reader(body, "the avatar"))
        return twin

    def read(self, kind: int, reader: Reader) -> None:
        if kind == Kind.FRAME:
            self.size = read_size(reader, limits.MAX_SIDE, limits.MAX_CODED_PIXELS)
        elif kind in SPEECH_KINDS:
            if kind == Kind.CONTROLS and self.version > 1:  # the others are in terms of the old one's features
                self.speech_chunks = {}
            self.speech_chunks[kind] = reader.rest()
        elif kind == Kind.SEQUENCE and self.version > 1:
            self.picture = last_picture(reader)
        elif kind <= (Kind.BASIS if self.version == 1 else max(Kind)):
            which = reader.number("a layer", PERSON)
            if kind in (Kind.MESH, Kind.POINTS) and self.version > 1:
                self._start_afresh(which)
            if kind == Kind.PICTURE:
                self._picture(reader)
            else:
                self.layers[which].read(kind, reader)

    def model(self) -> Model:
        reader, layers = Reader(b"", "the avatar"), self.layers
        if self.size is None or layers[ROOM].opacity is not None or layers[PERSON].opacity is None:
            raise reader.damaged("it has no size, or its opacity is not the person's")
        bases = [layer.basis(reader) for layer in layers]
        room, person = (Part(layer.layer(), basis, layer.statistics) for layer, basis in zip(layers, bases))
        reader.require(person.weight_count > POSE_WEIGHTS, "the person has too few weights")
        return Model(self.size, room, person)

    def _start_afresh(self, which: int) -> None:
        self.basis_identity = object()
        if which == PERSON:
            self.speech_chunks = {}
        self.layers[which] = LayerReader(self.version, patch_samples=self.layers[which].patch_samples)

    def _picture(self, reader: Reader) -> None:
        room, person = self.layers
        if self.size is None or not len(room.rest) or person.opacity is None:
            raise reader.damaged("a picture comes before the size, the meshes or the opacity")
        layer = person.layer()
        outline_count = reader.number("the face's outline", len(layer.rest), 3)
        old_gain, new_loss = (reader.number("a detail's gain", 2 * FINE_UNITS) / FINE_UNITS for _ in range(2))
        shape = arrays.read_integers(reader, 1, len(layer.shape_modes))[0] * (8 / FINE_UNITS)
        picture = self.picture if self.picture and not reader.remaining else decode_still(reader.rest(), self.size)
        behind, front = split_picture(signed(resize(picture, self.size)), room.layer(), layer, layer.vertices(shape))
        detail = old_gain * face_detail(layer, outline_count) - new_loss * face_detail(front, outline_count)
        room.mean, person.mean = behind.mean, (front.mean[0] + detail.astype(np.float32), *front.mean[1:])


def read_model(chunks: list[Chunk]) -> Model:
    return ModelReader(1).extended(chunks, 1).model()


class Avatar:
    """Made from an avatar file's bytes, or from any prefix of them that holds the first tier."""

    def __init__(self, data: bytes) -> None:
        self._load(data, ModelReader(1), 0)

    @classmethod
    def grown(cls, base: "Avatar | None", chunks: list[Chunk]) -> "Avatar":
        """`base` with more chunks. What it holds already is not decoded again."""
        earlier = [] if base is None else base.chunks
        if base is not None and base.reader.version == 1:  # its unknown chunks would gain a meaning
            earlier = [chunk for chunk in earlier if chunk.kind <= Kind.MOUTH_NETWORK]
        avatar = cls.__new__(cls)
        avatar._load(
            write_container([earlier + chunks], VERSION), base.reader if base else ModelReader(1), len(earlier)
        )
        return avatar

    def _load(self, data: bytes, reader: ModelReader, already_read: int) -> None:
        container = read_container(data)
        self.name, self.tier_ends, self.tier_count = container.name, container.tier_ends, len(container.tiers)
        self._data = bytes(data[: self.tier_ends[self.tier_count - 1]])
        self.chunks: list[Chunk] = [chunk for tier in container.tiers for chunk in tier]
        self.reader: ModelReader = reader.extended(self.chunks[already_read:], container.version)
        self.model = self.reader.model()
        self.speech = read_speech(self.reader.speech_chunks, self.model.person.weight_count, container.version)

    def continues(self, earlier: "Avatar") -> bool:
        """Whether its first weights mean what all of `earlier`'s did."""
        same = self.reader.basis_identity is earlier.reader.basis_identity
        rooms_agree = self.model.room.weight_count == earlier.model.room.weight_count
        return same and rooms_agree and self.model.weight_count >= earlier.model.weight_count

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
