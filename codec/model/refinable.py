"""The pictures and modes of an avatar that are held as whole numbers, so that they can be refined without end."""

from dataclasses import dataclass
from functools import cached_property, lru_cache

import cv2
import numpy as np

from ...protocol.wire import Reader, varints
from ..bitstream import coefficients
from ..bitstream.wavelet import ORIENTATION, SCALE, Layout, layout_of
from ..picture import Box, Planes, Size, plane_sizes
from .derived import smooth_covariance
from .layer import Segment

LEVELS_PER_GREY, LEVELS_PER_OPACITY = 2, 64
SMOOTH_SHAPES = 160  # in each of x and y
# Smooth random motion as (reach, size), in multiples of the usual distance from a vertex to the nearest.
_MOTIONS = ((24.0, 1.0), (8.0, 0.3), (3.0, 0.1), (1.0, 0.04))


class Refinable:
    def __init__(self, layout: Layout, coefficients: np.ndarray) -> None:
        """Most `coefficients` are zero, and a large avatar has tens of millions, so only the others are kept."""
        self.layout, used = layout, coefficients != 0
        self._used, self._values = np.packbits(used), coefficients[used]

    @property
    def coefficients(self) -> np.ndarray:
        every = np.zeros(self.layout.count, np.int16)
        every[np.flatnonzero(np.unpackbits(self._used).view(bool))] = self._values
        return every

    @classmethod
    def empty(cls, size: Size, planes: int = 3) -> "Refinable":
        return cls(layout := layout_of(size, planes), np.zeros(layout.count, np.int16))

    @cached_property
    def planes(self) -> Planes:
        return self.layout.synthesise(self.coefficients)

    def refined(self, reader: Reader) -> "Refinable":
        code = reader.number("a step", coefficients.MAX_STEP_CODE)
        return Refinable(self.layout, coefficients.read_change(self.layout, self.coefficients, reader.rest(), code))

    def inside(self, box: Box, halvings: int) -> "Refinable":
        """Only the coefficients that touch a box's ellipse. The box is at 2 ** `halvings` times this picture's size."""
        kept, layout = np.zeros_like(self.coefficients), self.layout
        for band, old, new in zip(layout.bands, layout.views(self.coefficients), layout.views(kept)):
            cell = 1 << halvings + band[SCALE] + (band[ORIENTATION] > 0)
            width, height = (box[n + 2] - box[n] + cell for n in range(2))
            x, y = ((2 * np.arange(count) + 1) * cell - box[n] - box[n + 2] for n, count in enumerate(old.shape[::-1]))
            new[:] = old * (np.square(x * height) + np.square(y * width)[:, None] <= (width * height) ** 2)
        return Refinable(layout, kept)

    def change_from(self, earlier: "Refinable") -> bytes:
        """What `refined` would make this from."""
        return varints(0) + coefficients.write_exactly(self.layout, earlier.coefficients, self.coefficients)

    def __bytes__(self) -> bytes:
        return self.change_from(Refinable.empty(self.layout.size, self.layout.plane_count))


@dataclass(frozen=True)
class ModeBox:
    """A part of the canvas. Its modes are held at a size that has been halved `shift` times."""

    left: int
    top: int
    size: Size
    shift: int

    @property
    def held_size(self) -> Size:
        width, height = (max(2, side >> self.shift & ~1) for side in self.size)
        return width, height


@dataclass(frozen=True)
class TextureMode:
    box: ModeBox
    texture: Refinable

    @cached_property
    def segment(self) -> Segment:
        # Not `planes`, whose cache would take four times the memory of the mode itself.
        sized = zip(self.texture.layout.synthesise(self.texture.coefficients), plane_sizes(self.box.size))
        planes = (cv2.resize(plane, size, interpolation=cv2.INTER_CUBIC) for plane, size in sized)
        return Segment(self.box.left, self.box.top, tuple(cv2.add(p, 0, dtype=cv2.CV_8S)[None] for p in planes))


def smooth_shapes(reference: np.ndarray) -> np.ndarray:
    """Orthonormal motions of a mesh, the smoothest first, as rows of x and y for each vertex."""
    return _smooth_shapes(reference.astype(np.float64).tobytes())


@lru_cache(2)
def _smooth_shapes(reference: bytes) -> np.ndarray:
    points = np.frombuffer(reference).reshape(-1, 2)
    gaps = np.sort(np.linalg.norm(points[:, None] - points, axis=2))[:, 1]
    places = points / max(float(np.median(gaps)), 1.0)
    # The diagonal keeps eigenvalues apart, so that every machine finds the same vectors.
    covariance = smooth_covariance(places, _MOTIONS) + np.diag(np.linspace(1e-4, 0, len(places)))
    shapes = np.linalg.eigh(covariance)[1].T[::-1][:SMOOTH_SHAPES]
    shapes = shapes * np.where(shapes @ np.sin(np.square(np.arange(len(places)) + 1.0)) < 0, -1, 1)[:, None]
    return np.kron(shapes, np.eye(2)).astype(np.float32)
