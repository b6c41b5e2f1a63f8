"""Reads a contiguous float32 plane between its pixels, for other kernels. Places are counted as if it were flat.

A warp is nearly a shift over a short run of pixels, so a run's points lie within two pixels of a row of the plane.
They are then read together, with one more tap in each direction than a single point needs.
"""

import numpy as np

from .compiled import inlined
from .simd import Vector, highest, lane, load2, load4, load8, lowest, total, truncated

F = np.float32
RUN = 8
CATMULL_ROM, BICUBIC = -0.5, -0.75  # Keys' a. The second is OpenCV's, and the format's.
PLACES_IN_RUN = np.arange(RUN, dtype=F)


def cubic_taps(a: float) -> np.ndarray:
    """The weights of four neighbours, as coefficients of t^3, t^2, t and 1."""
    return np.array([[a, a + 2, -a - 2, -a], [-2 * a, -a - 3, 2 * a + 3, a], [a, 0, -a, 0], [0, 1, 0, 0]], F)


BICUBIC_TAPS = cubic_taps(BICUBIC)


@inlined
def cubic(plane: np.ndarray, place: int, s: np.float32, t: np.float32, taps: np.ndarray) -> np.float32:
    """`s` to the right of the pixel at `place`, and `t` below it. It reads one pixel before and two after."""
    width, a, b, c, d = plane.shape[1], load4(taps, 0), load4(taps, 4), load4(taps, 8), load4(taps, 12)
    across, down = ((a * s + b) * s + c) * s + d, ((a * t + b) * t + c) * t + d
    upper = load4(plane, place - width - 1) * lane(down, 0) + load4(plane, place - 1) * lane(down, 1)
    lower = load4(plane, place + width - 1) * lane(down, 2) + load4(plane, place + 2 * width - 1) * lane(down, 3)
    return total((upper + lower) * across)


@inlined
def linear(plane: np.ndarray, place: int, s: float, t: float) -> np.float32:
    """The same. It reads one pixel after."""
    upper = load2(plane, place)
    column = upper + (load2(plane, place + plane.shape[1]) - upper) * t
    return lane(column, 0) + (lane(column, 1) - lane(column, 0)) * s


@inlined
def run_of(plane: np.ndarray, xs: Vector, ys: Vector) -> tuple:
    """The place of a run's first pixel, or -1 if these points are no run inside the plane; and their offsets."""
    xs = xs - load8(PLACES_IN_RUN, 0)
    left, top = np.int32(lowest(xs)), np.int32(lowest(ys))
    s, t = xs - F(left), ys - F(top)
    inside = min(left, top) >= 1 and left + RUN + 2 < plane.shape[1] and top + 3 < plane.shape[0]
    return top * plane.shape[1] + left if inside and max(highest(s), highest(t)) < 2 else -1, s, t


@inlined
def linear_weights(offsets: Vector) -> tuple:
    late = truncated(offsets)
    after = offsets - late
    before = F(1) - after
    return before - late * before, after + late * (before - after), late * after


@inlined
def bicubic_weights(offsets: Vector) -> tuple:
    late = truncated(offsets)
    t = offsets - late
    outer = F(BICUBIC) * t * (F(1) - t)
    d = outer * t
    a, b = outer - d, (F(BICUBIC + 2) * t - F(BICUBIC + 3)) * t * t + F(1)
    c = F(1) - outer - b
    return a - late * a, b + late * (a - b), c + late * (b - c), d + late * (c - d), late * d


@inlined
def read_run(plane: np.ndarray, place: int, across: tuple, down: tuple) -> Vector:
    """With linear or bicubic weights."""
    value = across[0] * F(0)
    for j in range(len(down)):
        start, row = place + j * plane.shape[1] - (len(down) // 2 - 1) * (plane.shape[1] + 1), across[0] * F(0)
        for i in range(len(across)):
            row = row + load8(plane, start + i) * across[i]
        value = value + row * down[j]
    return value
