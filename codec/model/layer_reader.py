"""Reads the chunks that describe one layer of an avatar."""

import copy
from dataclasses import dataclass, field

import cv2
import numpy as np
import scipy

from ...protocol import limits
from ...protocol.container import Kind
from ...protocol.wire import Reader
from ..bitstream import arrays
from ..picture import GREY, Planes, Size, per_plane, plane_sizes, signed
from ..residual.av1 import Av1Decoder, decode_still
from .chunks import CLEAR, FINE_UNITS, HEADNESS_LEVELS, OPAQUE, PATCH_GAIN, SUBPIXELS, atlas_grid, parents_of, read_size
from .derived import generic_modes, triangles_of
from .layer import LIGHT_MODES, Layer, Segment

MAX_MEAN_PICTURES = 4
MAX_REACH = 4 * limits.MAX_CANVAS_SIDE  # pixels, of a vertex from the canvas's corner


@dataclass
class LayerReader:
    """Gathers one layer from its chunks, checking all that a compiled kernel will rely on."""

    version: int = 1
    canvas: Size = (0, 0)
    reference: np.ndarray = field(default_factory=lambda: np.zeros((0, 2), np.float32))
    rest: np.ndarray = field(default_factory=lambda: np.zeros((0, 2), np.float32))
    triangles: np.ndarray = field(default_factory=lambda: np.zeros((0, 3), np.int32))
    mean: Planes = ()
    own_mean: Planes = ()  # the mean, if nothing else holds it, so that patches can be added in place
    scale: float = 1.0  # of all its placements together
    mean_pictures: int = 0
    patch_samples: int = 0
    opacity: np.ndarray | None = None
    shape_modes: list[np.ndarray] = field(default_factory=list)
    segments: list[Segment] = field(default_factory=list)
    statistics: np.ndarray = field(default_factory=lambda: np.zeros((4, 0), np.int64))
    shape_rows: list[np.ndarray] = field(default_factory=list)
    texture_rows: list[np.ndarray] = field(default_factory=list)

    def read(self, kind: int, reader: Reader) -> None:
        is_mesh = kind in (Kind.MESH, Kind.POINTS)
        reader.require(is_mesh == (not len(self.rest)), "a layer needs one mesh, and needs it first")
        readers = {
            Kind.MESH: self._mesh,
            Kind.MEAN: self._mean,
            Kind.OPACITY: self._opacity,
            Kind.SHAPE: self._shape,
            Kind.TEXTURE: self._texture,
            Kind.WEIGHTS: self._weights,
            Kind.BASIS: self._basis,
            Kind.POINTS: self._points,
            Kind.PATCH: self._patch,
            Kind.PLACEMENT: self._placement,
        }
        readers[Kind(kind)](reader)

    def copy(self) -> "LayerReader":
        """Arrays that are shared are never changed in place, so only the lists are copied."""
        twin = copy.copy(self)
        twin.own_mean = self.own_mean = ()
        twin.shape_modes, twin.segments = list(self.shape_modes), list(self.segments)
        twin.shape_rows, twin.texture_rows = list(self.shape_rows), list(self.texture_rows)
        return twin

    def layer(self) -> Layer:
        self.own_mean = ()
        modes = np.concatenate([np.zeros((0, self.rest.size), np.float32), *self.shape_modes])
        mean = self.mean or per_plane(np.zeros(self.canvas[::-1], np.float32))
        return Layer(self.reference, self.rest, self.triangles, modes, mean, self.opacity, tuple(self.segments))

    def basis(self, reader: Reader) -> np.ndarray:
        """Parameter x weight."""
        reader.require(self.mean and self.statistics.size, "a layer has no picture or no weights")
        shape_count = sum(map(len, self.shape_modes))
        counts = sum(map(len, self.shape_rows)), sum(map(len, self.texture_rows))
        reader.require(counts == (shape_count, LIGHT_MODES + sum(map(len, self.segments))), "modes and basis differ")
        total = self.statistics.shape[1]
        return np.concatenate(
            [np.pad(r, ((0, 0), (0, total - r.shape[1]))) for r in self.shape_rows + self.texture_rows]
        )

    def _mesh(self, reader: Reader) -> None:
        self.canvas = read_size(reader, limits.MAX_CANVAS_SIDE, limits.MAX_CANVAS_PIXELS)
        reference = arrays.read_series(reader, 2)
        count = reference.shape[1]
        reader.require(3 <= count <= limits.MAX_VERTICES, f"a mesh has {count} vertices")
        rest = reference + arrays.read_series(reader, 2, count)
        reach = SUBPIXELS * MAX_REACH
        reader.require(max(np.abs(reference).max(), np.abs(rest).max()) <= reach, "a vertex is far off the canvas")
        triangles = arrays.read_integers(reader, 3).T.copy()
        reader.require(1 <= len(triangles) <= limits.MAX_TRIANGLES, f"a mesh has {len(triangles)} triangles")
        triangles[:, 0] = triangles[:, 0].cumsum()
        triangles[:, 1:] += triangles[:, :1]
        reader.require(triangles.min() >= 0 and triangles.max() < count, "a triangle names a missing vertex")
        self.reference, self.rest = (np.ascontiguousarray(p.T / SUBPIXELS, np.float32) for p in (reference, rest))
        self.triangles = triangles.astype(np.int32)

    def _points(self, reader: Reader) -> None:
        self.canvas = read_size(reader, limits.MAX_CANVAS_SIDE, limits.MAX_CANVAS_PIXELS)
        face_count = reader.number("the face's vertices", limits.MAX_VERTICES, 3)
        face_width = reader.number("the face's width", limits.MAX_CANVAS_SIDE, 1)
        modes = reader.number("generic modes", min(face_count, limits.MAX_SHAPE_MODES // 2), 1)
        # Version 2 has one matrix. Its rows differ so much in size that they take a third less when coded apart.
        first = arrays.read_series(reader, None)
        reader.require(len(first) in (1, 6), "a matrix has the wrong shape")
        rows = np.vstack([first, *(arrays.read_series(reader, 1, first.shape[1]) for _ in range(6 - len(first)))]).T
        reader.require(face_count <= len(rows) <= limits.MAX_VERTICES, f"a mesh has {len(rows)} vertices")
        reader.require(np.abs(rows).max() <= MAX_REACH, "a vertex is far off the canvas")
        points = rows[:, :4] * [1, 1, 2, 1 / HEADNESS_LEVELS]
        try:
            self.triangles = triangles_of(points[:, :2], face_count)
        except scipy.spatial.QhullError as error:
            raise reader.damaged("a mesh has no area") from error
        reader.require(len(self.triangles), "a mesh has no area")
        self.reference, self.rest = (
            np.ascontiguousarray(p, np.float32) for p in (rows[:, :2], rows[:, :2] + rows[:, 4:])
        )
        self.shape_modes = [generic_modes(points, face_count, face_width, modes)]

    def _placement(self, reader: Reader) -> None:
        scale, *shift = arrays.read_integers(reader, 1, 3)[0].tolist()
        reader.require(FINE_UNITS / 8 <= scale <= 8 * FINE_UNITS, "a placement's scale")
        self.scale *= scale / FINE_UNITS
        self.rest = (self.rest * (scale / FINE_UNITS) + shift).astype(np.float32)
        self.shape_modes = [modes * np.float32(scale / FINE_UNITS) for modes in self.shape_modes]
        reader.require(np.abs(self.rest).max() <= MAX_REACH, "a vertex is far off the canvas")

    def _mean(self, reader: Reader) -> None:
        reader.require(self.mean_pictures < MAX_MEAN_PICTURES, "too many mean pictures")
        planes, self.mean_pictures = signed(decode_still(reader.rest(), self.canvas)), self.mean_pictures + 1
        self.mean = tuple(a + b for a, b in zip(self.mean, planes)) if self.mean else planes

    def _patch(self, reader: Reader) -> None:
        left, top, (width, height) = self._box(reader)
        self.patch_samples += width * height
        reader.require(self.mean and self.patch_samples <= limits.MAX_PATCH_SAMPLES, "a patch of nothing, or too many")
        if self.mean is not self.own_mean:
            self.mean = self.own_mean = tuple(plane.copy() for plane in self.mean)
        for plane, added, s in zip(self.mean, signed(decode_still(reader.rest(), (width, height))), (0, 1, 1)):
            plane[top >> s : top + height >> s, left >> s : left + width >> s] += added / PATCH_GAIN

    def _opacity(self, reader: Reader) -> None:
        if self.version == 1:
            reader.require(self.opacity is None, "two opacities")
            levels = decode_still(reader.rest(), self.canvas).y.astype(np.float32)
        else:
            decoder = Av1Decoder((self.canvas[0] + 128) * (self.canvas[1] + 128))
            levels = cv2.resize(decoder.decode(reader.rest()).y.astype(np.float32), self.canvas)
        self.opacity = ((levels - CLEAR) / (OPAQUE - CLEAR)).clip(0, 1)

    def _box(self, reader: Reader) -> tuple[int, int, Size]:
        left, top = (2 * reader.number("a corner", limits.MAX_CANVAS_SIDE) for _ in range(2))
        width, height = read_size(reader, limits.MAX_CANVAS_SIDE, limits.MAX_CANVAS_PIXELS)
        reader.require(left + width <= self.canvas[0] and top + height <= self.canvas[1], "a box is off the canvas")
        return left, top, (width, height)

    def _shape(self, reader: Reader) -> None:
        step = arrays.scales_of(np.array(reader.number("a step", 400)))
        levels = arrays.read_integers(reader, columns=self.rest.size).reshape(-1, len(self.rest), 2)
        count = sum(map(len, self.shape_modes)) + len(levels)
        reader.require(len(levels) and count <= limits.MAX_SHAPE_MODES, f"{count} shape modes")
        for vertex, parent in enumerate(parents_of(self.reference)[1:], 1):
            levels[:, vertex] += levels[:, parent]
        self.shape_modes.append((levels * step).reshape(len(levels), -1).astype(np.float32))

    def _texture(self, reader: Reader) -> None:
        left, top, size = self._box(reader)
        width, height = size
        count = reader.number("texture modes", limits.MAX_TEXTURE_MODES - sum(map(len, self.segments)), 1)
        across, down = atlas_grid(count, size)
        samples = sum(segment.modes[0].size for segment in self.segments) + across * down * width * height
        reader.require(samples <= limits.MAX_TEXTURE_SAMPLES // 2, "too much texture")
        atlas, planes = decode_still(reader.sized(), (across * width, down * height)), []
        for plane, (w, h) in zip(atlas, plane_sizes(size)):
            cells = (plane ^ GREY).view(np.int8).reshape(down, h, across, w).transpose(0, 2, 1, 3)
            planes.append(np.ascontiguousarray(cells.reshape(-1, h, w)[:count]))
        self.segments.append(Segment(left, top, tuple(planes)))

    def _weights(self, reader: Reader) -> None:
        self.statistics = np.hstack([self.statistics, arrays.read_series(reader, 4)])
        reader.require(self.statistics.shape[1] <= limits.MAX_WEIGHTS, "too many weights")

    def _basis(self, reader: Reader) -> None:
        shape_rows = reader.number("shape rows", limits.MAX_SHAPE_MODES)
        rows = arrays.read_reals(reader, columns=self.statistics.shape[1])
        count = sum(map(len, self.shape_rows + self.texture_rows)) + len(rows)
        reader.require(count <= limits.MAX_SHAPE_MODES + limits.MAX_TEXTURE_MODES + LIGHT_MODES, "too many rows")
        self.shape_rows.append(rows[:shape_rows])
        self.texture_rows.append(rows[shape_rows:])
