"""Gathers a model from the chunks of versions 1 and 2."""

import copy
from dataclasses import replace

import numpy as np

from ...protocol import limits
from ...protocol.container import Chunk, Kind
from ...protocol.wire import Reader, varints
from ..bitstream import arrays
from ..picture import Picture, Size, resize, signed
from ..residual.av1 import decode_still
from ..residual.sequence import last_picture
from ..speech.model import SPEECH_KINDS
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
        twin.count(chunks)
        for kind, body in chunks:
            twin.read(kind, Reader(body, "the avatar"))
        return twin

    def count(self, chunks: list[Chunk]) -> None:
        """Those that are slow to read are counted before any is read."""
        self.derived += sum(kind in _DERIVED and (self.version > 1 or kind <= Kind.BASIS) for kind, _ in chunks)
        self.points += sum(kind == Kind.POINTS and self.version > 1 for kind, _ in chunks)
        within = self.derived <= limits.MAX_DERIVED_CHUNKS and self.points <= limits.MAX_POINTS_CHUNKS
        Reader(b"", "the avatar").require(within, "too many meshes and pictures")

    def read(self, kind: int, reader: Reader) -> None:
        if kind == Kind.FRAME:
            self.size = read_size(reader, limits.MAX_SIDE, limits.MAX_CODED_PIXELS)
        elif kind in SPEECH_KINDS:
            if kind == Kind.CONTROLS and self.version > 1:  # the others are in terms of the old one's features
                self.speech_chunks = {}
            self.speech_chunks[kind] = reader.rest()
        elif kind == Kind.SEQUENCE and self.version > 1:
            self.picture = last_picture(reader)
        elif kind <= (Kind.BASIS if self.version == 1 else Kind.SEQUENCE):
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
        outline_count, margin = reader.number("the face's outline", len(layer.rest)), 0
        if not outline_count:
            margin = reader.number("the outline's margin", limits.MAX_SIDE)
            outline_count = reader.number("the face's outline", len(layer.rest))
        reader.require(outline_count >= 3, "the face's outline has too few vertices")
        old_gain, new_loss = (reader.number("a detail's gain", 2 * FINE_UNITS) / FINE_UNITS for _ in range(2))
        shape = arrays.read_integers(reader, 1, len(layer.shape_modes))[0] * (8 / FINE_UNITS)
        picture = self.picture if self.picture and not reader.remaining else decode_still(reader.rest(), self.size)
        planes = signed(resize(picture, self.size))
        behind, front = split_picture(planes, room.layer(), layer, layer.vertices(shape), margin)
        detail = old_gain * face_detail(layer, outline_count) - new_loss * face_detail(front, outline_count)
        room.mean, person.mean = behind.mean, (front.mean[0] + detail.astype(np.float32), *front.mean[1:])
