"""Makes the pictures between two others, by moving both along the optical flow."""

from functools import lru_cache

import cv2
import numpy as np

from ..compiled import inlined, kernel
from ..picture import GREY, Planes, Size, scaled_size
from ..simd import Vector, load8, store

F = np.float32
FLOW_SIDE, COARSE_FLOW_SIDE = 192, 64
BLOCK = 8


class Flow:
    """`coarse` is for corrections, which are faint: a quick flow, and one vector for each block, move them as well."""

    def __init__(self, size: Size, coarse: bool) -> None:
        self._coarse, self._finder = coarse, cv2.DISOpticalFlow_create(cv2.DISOPTICAL_FLOW_PRESET_FAST)
        self._finder.setFinestScale(0 if coarse else 1)
        self._finder.setVariationalRefinementIterations(0 if coarse else 2)
        small = scaled_size(size, (COARSE_FLOW_SIDE if coarse else FLOW_SIDE) / max(size), 8)
        self._small = max(small[0], 32), max(small[1], 32)

    def between(
        self, guides: tuple[Planes, Planes], first: Planes, second: Planes, fractions: list[float]
    ) -> list[Planes]:
        """`first` and `second` have one size, and move as the `guides` do."""
        flow = self._finder.calc(*(self._shrunk(planes[0]) for planes in guides), None)
        move = _by_blocks if self._coarse and min(second[1].shape) > BLOCK else _by_pixels
        moved = [move(a, b, flow, fractions) for a, b in zip(first, second)]
        return list(zip(*moved))

    def _shrunk(self, luma: np.ndarray) -> np.ndarray:
        if self._coarse:
            while luma.shape[1] >= 3 * self._small[0]:
                luma = cv2.pyrDown(luma)
        return cv2.add(cv2.resize(luma, self._small, interpolation=cv2.INTER_AREA), GREY, dtype=cv2.CV_8U)


def _resized(flow: np.ndarray, plane: np.ndarray, size: Size) -> np.ndarray:
    """In the plane's pixels."""
    return cv2.resize(cv2.multiply(flow, (plane.shape[1] / flow.shape[1], plane.shape[0] / flow.shape[0])), size)


@lru_cache(4)
def _grid(width: int, height: int) -> np.ndarray:
    return np.stack(np.meshgrid(np.arange(width, dtype=F), np.arange(height, dtype=F)), 2)


def _by_pixels(first: np.ndarray, second: np.ndarray, flow: np.ndarray, fractions: list[float]) -> list[np.ndarray]:
    height, width = first.shape
    grid, flow = _grid(width, height), _resized(flow, first, (width, height))

    def moved(plane: np.ndarray, step: float) -> np.ndarray:
        return cv2.remap(plane, cv2.scaleAdd(flow, step, grid), None, cv2.INTER_CUBIC, borderMode=cv2.BORDER_REPLICATE)

    return [cv2.addWeighted(moved(first, -part), 1 - part, moved(second, 1 - part), part, 0) for part in fractions]


def _by_blocks(first: np.ndarray, second: np.ndarray, flow: np.ndarray, fractions: list[float]) -> list[np.ndarray]:
    assert first.shape == second.shape
    rows, columns = (-(-side // BLOCK) for side in first.shape)
    vectors = np.nan_to_num(_resized(flow, first, (columns, rows)))
    return [
        _blend_blocks(np.ascontiguousarray(first, F), np.ascontiguousarray(second, F), vectors, F(part))
        for part in fractions
    ]


@inlined
def _corner(plane: np.ndarray, x: np.float32, y: np.float32) -> tuple:
    """The place from which a block is read, kept inside the plane, and how far it is to the right and below."""
    height, width = plane.shape
    x, y = min(max(x, F(0)), F(width - BLOCK)), min(max(y, F(0)), F(height - BLOCK))
    ix, iy = min(int(x), width - BLOCK - 1), min(int(y), height - BLOCK - 1)
    return iy * width + ix, x - F(ix), y - F(iy)


@inlined
def _row(plane: np.ndarray, corner: tuple, row: int) -> Vector:
    (place, s, t), width = corner, plane.shape[1]
    upper = load8(plane, place + row * width) * (F(1) - s) + load8(plane, place + row * width + 1) * s
    lower = load8(plane, place + (row + 1) * width) * (F(1) - s) + load8(plane, place + (row + 1) * width + 1) * s
    return upper + (lower - upper) * t


@kernel
def _blend_blocks(first: np.ndarray, second: np.ndarray, vectors: np.ndarray, part: np.float32) -> np.ndarray:
    (height, width), out = first.shape, np.zeros(first.shape, F)
    for j in range(vectors.shape[0]):
        for i in range(vectors.shape[1]):
            x, y, dx, dy = (
                min(i * BLOCK, width - BLOCK),
                min(j * BLOCK, height - BLOCK),
                vectors[j, i, 0],
                vectors[j, i, 1],
            )
            before = _corner(first, F(x) - part * dx, F(y) - part * dy)
            after = _corner(second, F(x) + (F(1) - part) * dx, F(y) + (F(1) - part) * dy)
            for row in range(BLOCK):
                earlier = _row(first, before, row)
                store(out, (y + row) * width + x, earlier + (_row(second, after, row) - earlier) * part)
    return out
