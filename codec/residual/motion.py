"""Makes the pictures between two others, by moving both along the optical flow."""

import cv2
import numpy as np

from ..compiled import inlined, kernel
from ..interpolation import BICUBIC_TAPS, PLACES_IN_RUN, RUN, bicubic_weights, cubic, read_run, run_of
from ..picture import GREY, Planes, Size, scaled_size
from ..simd import Vector, load8, store

F = np.float32
FLOW_SIDE, COARSE_FLOW_SIDE = 192, 64
BLOCK = 8
MARGIN = 4  # of repeated pixels round a plane, so that every tap of a point at its edge can be read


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
        flow = np.nan_to_num(self._finder.calc(*(self._shrunk(planes[0]) for planes in guides), None))
        move = _by_blocks if self._coarse and min(second[1].shape) > BLOCK else _by_pixels
        moved = [move(a, b, flow, fractions) for a, b in zip(first, second)]
        return list(zip(*moved))

    def _shrunk(self, luma: np.ndarray) -> np.ndarray:
        if self._coarse:
            while luma.shape[1] >= 3 * self._small[0]:
                luma = cv2.pyrDown(luma)
        return cv2.add(cv2.resize(luma, self._small, interpolation=cv2.INTER_AREA), GREY, dtype=cv2.CV_8U)


def _in_pixels_of(plane: np.ndarray, flow: np.ndarray) -> np.ndarray:
    return cv2.multiply(flow, (plane.shape[1] / flow.shape[1], plane.shape[0] / flow.shape[0]))


def _by_pixels(first: np.ndarray, second: np.ndarray, flow: np.ndarray, fractions: list[float]) -> list[np.ndarray]:
    assert first.shape == second.shape
    vectors = tuple(cv2.resize(axis, first.shape[::-1]) for axis in cv2.split(_in_pixels_of(first, flow)))
    before, after = (
        cv2.copyMakeBorder(plane.astype(F, copy=False), *4 * [MARGIN], cv2.BORDER_REPLICATE)
        for plane in (first, second)
    )
    return [
        cv2.addWeighted(_moved(before, vectors, F(-part)), 1 - part, _moved(after, vectors, F(1 - part)), part, 0)
        for part in fractions
    ]


@kernel
def _moved(padded: np.ndarray, vectors: tuple, step: np.float32) -> np.ndarray:
    """OpenCV's bicubic `remap` gives the same, but is slower."""
    across, down = vectors
    (height, width), out = across.shape, np.zeros(across.shape, F)
    for row in range(height):
        for column in range(0, width, RUN):
            column = max(0, min(column, width - RUN))
            if width >= RUN:
                at = row * width + column
                xs = load8(across, at) * step + load8(PLACES_IN_RUN, 0) + F(column + MARGIN)
                place, s, t = run_of(padded, xs, load8(down, at) * step + F(row + MARGIN))
                if place >= 0:
                    store(out, at, read_run(padded, place, bicubic_weights(s), bicubic_weights(t)))
                    continue
            for each in range(column, min(column + RUN, width)):
                x = min(max(F(each + MARGIN) + step * across[row, each], F(1)), F(width + MARGIN + 1))
                y = min(max(F(row + MARGIN) + step * down[row, each], F(1)), F(height + MARGIN + 1))
                ix, iy = np.int32(x), np.int32(y)
                out[row, each] = cubic(padded, iy * padded.shape[1] + ix, x - F(ix), y - F(iy), BICUBIC_TAPS)
    return out


def _by_blocks(first: np.ndarray, second: np.ndarray, flow: np.ndarray, fractions: list[float]) -> list[np.ndarray]:
    assert first.shape == second.shape
    rows, columns = (-(-side // BLOCK) for side in first.shape)
    vectors = cv2.resize(_in_pixels_of(first, flow), (columns, rows))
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
