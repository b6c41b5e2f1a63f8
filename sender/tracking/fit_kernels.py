"""The compiled inner loops of the Gauss-Newton fit."""

from typing import NamedTuple

import numpy as np

from ...codec.compiled import inlined, kernel
from ...codec.interpolation import CATMULL_ROM, cubic, cubic_taps, linear
from ...codec.simd import lane, load8, load16, store, total

F = np.float32
U = np.uint32  # an unsigned index spares the check for a negative one
TILE = 16  # samples whose modes are stored together
SLOPES = 8  # for each sample: x and y of three corners, padded to a vector
_TAPS = cubic_taps(CATMULL_ROM)


class Tiles(NamedTuple):
    """Texture modes in the order in which a fit reads them. Memory is its slowest part, so they are int16."""

    modes: np.ndarray  # for value, x slope and y slope: tile by tile, each of its modes at its samples
    spans: np.ndarray  # each tile's first mode, and the one after its last
    samples: np.ndarray  # tile x TILE


@inlined
def _near_edge(plane: np.ndarray, x: np.float32, y: np.float32) -> np.float32:
    last_y, last_x = plane.shape[0] - 1, plane.shape[1] - 1
    ix, iy = min(int(x), last_x), min(int(y), last_y)
    x0, x1, y0, y1 = U(ix), U(min(ix + 1, last_x)), U(iy), U(min(iy + 1, last_y))
    top = plane[y0, x0] + (x - F(ix)) * (plane[y0, x1] - plane[y0, x0])
    return top + (y - F(iy)) * (plane[y1, x0] + (x - F(ix)) * (plane[y1, x1] - plane[y1, x0]) - top)


@kernel
def _read_both(sharp: np.ndarray, blurred: np.ndarray, scales: tuple, points: np.ndarray, out: np.ndarray) -> None:
    """A cubic reading of `sharp` and a linear one of `blurred`, at points inside the frame."""
    height, width = sharp.shape
    for i in range(len(points)):
        x, y = points[i, 0] * scales[0], points[i, 1] * scales[0]
        ix, iy = np.int32(x), np.int32(y)
        if 1 <= ix < width - 2 and 1 <= iy < height - 2:
            out[i, 0] = cubic(sharp, iy * width + ix, x - F(ix), y - F(iy), _TAPS)
        else:
            out[i, 0] = _near_edge(sharp, x, y)
    height, width = blurred.shape
    for i in range(len(points)):
        x, y = points[i, 0] * scales[1], points[i, 1] * scales[1]
        ix, iy = np.int32(x), np.int32(y)
        if ix < width - 1 and iy < height - 1:
            out[i, 1] = linear(blurred, iy * width + ix, x - F(ix), y - F(iy))
        else:
            out[i, 1] = _near_edge(blurred, x, y)


def read(stacks: list[list[np.ndarray]], spans: list[slice], levels: list[tuple], points: np.ndarray) -> np.ndarray:
    """Sample x (sharp, blurred). Each plane has its span of the points and its two pyramid levels."""
    out = np.empty((len(points), 2), np.float32)
    for stack, span, (sharp, blurred) in zip(stacks, spans, levels):
        _read_both(stack[sharp], stack[blurred], (F(0.5**sharp), F(0.5**blurred)), points[span], out[span])
    return out


@kernel
def place(vertices: np.ndarray, corners: np.ndarray, barycentric: np.ndarray, width: int, height: int) -> tuple:
    """Where each sample lies in the frame, and whether it does. Those outside are put at the origin."""
    points, inside = np.zeros((len(corners), 2), np.float32), np.zeros(len(corners), np.bool_)
    for i in range(len(corners)):
        x = y = F(0)
        for c in range(3):
            x += barycentric[i, c] * vertices[U(corners[i, c]), 0]
            y += barycentric[i, c] * vertices[U(corners[i, c]), 1]
        if 0 <= x <= width - 1 and 0 <= y <= height - 1:
            points[i, 0], points[i, 1], inside[i] = max(x, F(0)), max(y, F(0)), True
    return points, inside


@kernel
def stretches(reference: np.ndarray, vertices: np.ndarray, triangles: np.ndarray) -> np.ndarray:
    """For each triangle, the 2 x 2 matrix from canvas to frame gradients, and how much of it shows."""
    out = np.zeros((len(triangles), 5), np.float32)
    for t in range(len(triangles)):
        a, b, c = triangles[t, 0], triangles[t, 1], triangles[t, 2]
        ux, uy = reference[b, 0] - reference[a, 0], reference[b, 1] - reference[a, 1]
        vx, vy = reference[c, 0] - reference[a, 0], reference[c, 1] - reference[a, 1]
        bx, by = vertices[b, 0] - vertices[a, 0], vertices[b, 1] - vertices[a, 1]
        cx, cy = vertices[c, 0] - vertices[a, 0], vertices[c, 1] - vertices[a, 1]
        was, now = ux * vy - uy * vx, bx * cy - by * cx
        if was > 0 and now > 0:
            area = max(now, F(0.5) * was)  # a squeezed texture is blurred by the pixels, not steeper
            out[t, 0], out[t, 1] = (ux * cy - vx * by) / area, (uy * cy - vy * by) / area
            out[t, 2], out[t, 3] = (vx * bx - ux * cx) / area, (vy * bx - uy * cx) / area
            out[t, 4] = min(now / was, F(1))
    return out


@kernel
def vertex_slopes(
    gradient: np.ndarray, stretch: np.ndarray, triangle: np.ndarray, barycentric: np.ndarray
) -> np.ndarray:
    """How each sample's error changes with x and y of its triangle's three corners."""
    slopes = np.zeros((len(barycentric), SLOPES), F)
    for i in range(len(barycentric)):
        t = U(triangle[i])
        dx = stretch[t, 0] * gradient[0, i] + stretch[t, 1] * gradient[1, i]
        dy = stretch[t, 2] * gradient[0, i] + stretch[t, 3] * gradient[1, i]
        for c in range(3):
            slopes[i, 2 * c], slopes[i, 2 * c + 1] = barycentric[i, c] * dx, barycentric[i, c] * dy
    return slopes


@kernel
def add_texture(out: np.ndarray, tiles: Tiles, weights: np.ndarray) -> None:
    """Add the modes to the samples that they touch, for the value and any slopes in `out`."""
    modes, spans, samples = tiles
    for order in range(len(out)):
        at = order * modes.shape[1]
        for tile in range(len(spans)):
            added = load16(modes, at) * F(0)
            for k in range(spans[tile, 0], spans[tile, 1]):
                added = added + load16(modes, at) * weights[U(k)]
                at += TILE
            for j in range(TILE):
                out[order, U(samples[tile, j])] += lane(added, j)


@kernel
def texture_gradient(tiles: Tiles, pull: np.ndarray, count: int) -> np.ndarray:
    modes, spans, samples = tiles
    sums, gathered, at = np.zeros(count * TILE, F), np.zeros(TILE, F), 0
    for tile in range(len(spans)):
        for j in range(TILE):
            gathered[j] = pull[U(samples[tile, j])]
        pulls = load16(gathered, 0)
        for k in range(spans[tile, 0], spans[tile, 1]):
            store(sums, k * TILE, load16(sums, k * TILE) + load16(modes, at) * pulls)
            at += TILE
    gradient = np.zeros(count, F)
    for k in range(count):
        gradient[k] = total(load16(sums, k * TILE))
    return gradient


@kernel
def vertex_gradient(slopes: np.ndarray, corners: np.ndarray, pull: np.ndarray, vertex_count: int) -> np.ndarray:
    gradient = np.zeros(2 * vertex_count, np.float32)
    for i in range(len(slopes)):
        for a in range(6):
            gradient[U(2 * corners[i, a >> 1] + (a & 1))] += slopes[i, a] * pull[i]
    return gradient


@kernel
def curvature_times(
    slopes: np.ndarray, triangle: np.ndarray, weight: np.ndarray, triangles: np.ndarray, modes: np.ndarray
) -> np.ndarray:
    """The sparse Hessian over vertices times `modes` (coordinate x mode, in whole tiles)."""
    blocks = np.zeros((len(triangles), 6, SLOPES), F)
    for i in range(len(slopes)):
        row, at = load8(slopes, SLOPES * i) * weight[i], 6 * SLOPES * triangle[i]
        for a in range(6):
            store(blocks, at + SLOPES * a, load8(blocks, at + SLOPES * a) + row * slopes[i, a])
    out, count = np.zeros(modes.shape, F), modes.shape[1]
    for t in range(len(triangles)):
        p, q, r = 2 * count * triangles[t, 0], 2 * count * triangles[t, 1], 2 * count * triangles[t, 2]
        for k in range(0, count, TILE):
            px, qx, rx = load16(modes, p + k), load16(modes, q + k), load16(modes, r + k)
            py, qy, ry = load16(modes, p + count + k), load16(modes, q + count + k), load16(modes, r + count + k)
            for a in range(6):
                at = (2 * triangles[t, a >> 1] + (a & 1)) * count + k
                along_x = px * blocks[t, a, 0] + qx * blocks[t, a, 2] + rx * blocks[t, a, 4]
                along_y = py * blocks[t, a, 1] + qy * blocks[t, a, 3] + ry * blocks[t, a, 5]
                store(out, at, load16(out, at) + along_x + along_y)
    return out


@kernel
def coupling(
    slopes: np.ndarray, weight: np.ndarray, touched: np.ndarray, corners: np.ndarray, modes: np.ndarray, count: int
) -> np.ndarray:
    """One box's part of the Hessian between its `count` vertices and its texture modes. See `samples.Block`."""
    width = modes.shape[1]
    out = np.zeros((2 * count, width), F)
    for j in range(len(touched)):
        i = U(touched[j])
        for k in range(0, width, TILE):
            values = load16(modes, j * width + k) * weight[i]
            for a in range(6):
                at = (2 * corners[j, a >> 1] + (a & 1)) * width + k
                store(out, at, load16(out, at) + values * slopes[i, a])
    return out


@kernel
def add_behind(model: np.ndarray, places: np.ndarray, clear: np.ndarray, behind: np.ndarray) -> None:
    """Add what shows through at the samples `places`, to the value and any slopes in `model`."""
    for order in range(len(model)):
        for j in range(len(places)):
            model[order, U(places[j])] += clear[order, j, 0] * behind[j, 0] + clear[order, j, 1] * behind[j, 1]


@kernel
def weigh(error: np.ndarray, usual: np.ndarray, inside: np.ndarray, shown: np.ndarray, outlier: float) -> np.ndarray:
    """Each sample's weight, given how much of it is `shown`."""
    weight = np.zeros(len(error), F)
    for i in range(len(error)):
        weight[i] = usual[i] * F(inside[i]) * shown[i] / np.sqrt(F(1) + (error[i] / F(outlier)) ** 2)
    return weight


def in_whole_tiles(matrix: np.ndarray) -> np.ndarray:
    """With columns of zeros added."""
    return np.ascontiguousarray(np.pad(matrix, [(0, 0)] * (matrix.ndim - 1) + [(0, -matrix.shape[-1] % TILE)]))
