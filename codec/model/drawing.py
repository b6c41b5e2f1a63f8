"""Draws a layer's texture through a warp and over what is behind it, in one pass."""

import numpy as np

from ..compiled import kernel
from ..interpolation import BICUBIC_TAPS, RUN, bicubic_weights, cubic, linear, linear_weights, read_run, run_of
from ..picture import Planes
from ..simd import even_lanes, highest, load8, load16, store
from .warp import Warp

F = np.float32
_OPAQUE = np.zeros((0, 0), F)


@kernel
def _draw_luma(luma: np.ndarray, opacity: np.ndarray, maps: tuple, behind: np.ndarray, out: tuple) -> None:
    (map_x, map_y), (drawn, clearness) = maps, out
    height, width = map_x.shape
    for row in range(height):
        for column in range(0, width, RUN):
            column = max(0, min(column, width - RUN))
            at, half_at = row * width + column, (row >> 1) * width + column
            if width >= RUN:
                xs = load8(map_x, at)
                place, s, t = run_of(luma, xs, load8(map_y, at))
                if place >= 0 or highest(xs) < 1:
                    value, clear = xs * F(0), xs * F(0) + F(1)
                    if place >= 0:
                        value = read_run(luma, place, bicubic_weights(s), bicubic_weights(t))
                        across, down = linear_weights(s), linear_weights(t)
                        clear = clear - (read_run(opacity, place, across, down) if len(opacity) else clear)
                    store(drawn, at, value + clear * load8(behind, at))
                    if not row & 1:
                        store(clearness, half_at, clear)
                    continue
            for each in range(column, min(column + RUN, width)):
                x, y, one, through = map_x[row, each], map_y[row, each], F(0), F(1)
                if min(x, y) >= 1:
                    ix, iy = np.int32(x), np.int32(y)
                    place = iy * luma.shape[1] + ix
                    one = cubic(luma, place, x - F(ix), y - F(iy), BICUBIC_TAPS)
                    through = F(1) - linear(opacity, place, x - F(ix), y - F(iy)) if len(opacity) else F(0)
                drawn[row, each] = one + through * behind[row, each]
                if not row & 1:
                    clearness[row >> 1, each] = through


@kernel
def _draw_chroma(planes: tuple, clearness: np.ndarray, maps: tuple, behind: tuple, out: tuple) -> None:
    (map_x, map_y), (height, width) = maps, out[0].shape
    for row in range(height):
        for column in range(0, width, RUN):
            column = max(0, min(column, width - RUN))
            at = row * width + column
            if width >= RUN:
                whole_at = 2 * (at + row * width)
                xs, ys = even_lanes(load16(map_x, whole_at)), even_lanes(load16(map_y, whole_at))
                place, s, t = run_of(planes[0], xs * F(0.5), ys * F(0.5))
                if place >= 0 or highest(xs) < 1:
                    clear, across, down = even_lanes(load16(clearness, 2 * at)), linear_weights(s), linear_weights(t)
                    for k in range(2):
                        value = clear * load8(behind[k], at)
                        store(out[k], at, value + read_run(planes[k], place, across, down) if place >= 0 else value)
                    continue
            for each in range(column, min(column + RUN, width)):
                x, y = F(0.5) * map_x[2 * row, 2 * each], F(0.5) * map_y[2 * row, 2 * each]
                for k in range(2):
                    one = clearness[row, 2 * each] * behind[k][row, each]
                    if min(x, y) >= 0.5:
                        ix, iy = np.int32(x), np.int32(y)
                        one += linear(planes[k], iy * planes[0].shape[1] + ix, x - F(ix), y - F(iy))
                    out[k][row, each] = one


def draw_over(texture: Planes, opacity: np.ndarray | None, warp: Warp, behind: Planes | None) -> Planes:
    """`warp` must stay within the texture. With nothing behind, what the mesh leaves bare is its corner's colour."""
    (height, width), (rows, columns) = warp.map_x.shape, texture[0].shape
    shapes = [(height >> shift, width >> shift) for shift in (0, 1, 1)]
    if behind is None or opacity is None:
        opacity, behind = None, tuple(np.full(shape, plane[0, 0], F) for shape, plane in zip(shapes, texture))
    assert warp.within == (columns, rows) and (opacity is None or opacity.shape == (rows, columns))
    assert texture[1].shape == texture[2].shape == (rows >> 1, columns >> 1) and not (height | width) & 1
    assert [plane.shape for plane in behind] == shapes
    texture, behind = (tuple(np.ascontiguousarray(plane, F) for plane in planes) for planes in (texture, behind))
    opacity = _OPAQUE if opacity is None else np.ascontiguousarray(opacity, F)
    out, clearness = tuple(np.empty(shape, F) for shape in shapes), np.empty((height >> 1, width), F)
    _draw_luma(texture[0], opacity, (warp.map_x, warp.map_y), behind[0], (out[0], clearness))
    _draw_chroma(texture[1:], clearness, (warp.map_x, warp.map_y), behind[1:], out[1:])
    return out
