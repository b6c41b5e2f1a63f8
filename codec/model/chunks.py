"""The chunks of an avatar that describe a layer. layer_reader.py reads them."""

import math

import numpy as np

from ...protocol.container import Chunk, Kind
from ...protocol.wire import Reader, sized, varints
from ..bitstream import arrays
from ..picture import GREY, Picture, Planes, Size, flat, unsigned
from ..residual.av1 import encode_still
from .layer import Layer, Segment

ROOM, PERSON = 0, 1
SUBPIXELS = 4
OPAQUE, CLEAR = 232, 24  # coded levels; coding noise beyond them is clipped away
HEADNESS_LEVELS = 8
PATCH_GAIN = 2  # a patch is stored at this many levels to one
FINE_UNITS = 256  # of a placement's scale, a shape parameter and a detail's gain


def _chunk(kind: Kind, layer: int, *parts: bytes) -> Chunk:
    return Chunk(kind, bytes([layer]) + b"".join(parts))


def read_size(reader: Reader, longest: int, most_pixels: int) -> Size:
    width, height = (reader.number("a picture's side", longest, 2) for _ in range(2))
    reader.require(width * height <= most_pixels and not (width | height) & 1, "a picture's size is odd or too large")
    return width, height


def parents_of(reference: np.ndarray) -> np.ndarray:
    """For each vertex the nearest earlier one, from which its shape modes are predicted."""
    grid = np.rint(reference * SUBPIXELS).astype(np.int64)
    distances = np.abs(grid[:, None] - grid).sum(2)
    distances[np.triu_indices(len(grid))] = 1 << 40
    return distances.argmin(1)


def atlas_grid(count: int, size: Size) -> tuple[int, int]:
    across = min(count, math.isqrt(count * size[1] // size[0]) + 1)
    return across, -(-count // across)


def mesh_chunk(which: int, layer: Layer) -> Chunk:
    reference, rest = (np.rint(points.T * SUBPIXELS) for points in (layer.reference, layer.rest))
    first = layer.triangles[:, :1]
    triangles = np.hstack([np.diff(first, axis=0, prepend=0), layer.triangles[:, 1:] - first])
    parts = (
        arrays.write_series(reference),
        arrays.write_series(rest - reference),
        arrays.write_integers(triangles.T),
    )
    return _chunk(Kind.MESH, which, varints(*layer.canvas), *parts)


def mean_chunk(which: int, planes: Planes, crf: int) -> Chunk:
    return _chunk(Kind.MEAN, which, encode_still(unsigned(planes), crf, preset=4))


def opacity_chunk(opacity: np.ndarray, crf: int) -> Chunk:
    levels = np.rint(opacity * (OPAQUE - CLEAR + 8) + CLEAR - 4).astype(np.uint8)
    return _chunk(Kind.OPACITY, PERSON, encode_still(flat(levels.shape[::-1])._replace(y=levels), crf))


def shape_chunk(which: int, reference: np.ndarray, modes: np.ndarray, step: float) -> Chunk:
    code = arrays.scale_codes(np.array(step))
    levels = np.rint(modes / arrays.scales_of(code)).reshape(len(modes), -1, 2)
    differences = levels - levels[:, parents_of(reference)]
    differences[:, 0] = levels[:, 0]
    return _chunk(Kind.SHAPE, which, varints(int(code)), arrays.write_integers(differences.reshape(modes.shape)))


def texture_chunk(which: int, segment: Segment, crf: int, preset: int = 6) -> Chunk:
    count, height, width = segment.modes[0].shape
    across, down = atlas_grid(count, (width, height))
    planes = []
    for modes in segment.modes:
        cells = np.pad(modes, ((0, across * down - count), (0, 0), (0, 0))).reshape(down, across, *modes.shape[1:])
        planes.append(np.concatenate(np.concatenate(cells, 1), 1).view(np.uint8) ^ GREY)
    box = varints(segment.left // 2, segment.top // 2, width, height, count)
    return _chunk(Kind.TEXTURE, which, box, sized(encode_still(Picture(*planes), crf, preset)))


def weights_chunk(which: int, statistics: np.ndarray) -> Chunk:
    return _chunk(Kind.WEIGHTS, which, arrays.write_series(statistics))


def basis_chunk(
    which: int, shape_rows: int, rows: np.ndarray, row_steps: np.ndarray, column_steps: np.ndarray
) -> Chunk:
    return _chunk(Kind.BASIS, which, varints(shape_rows), arrays.write_reals(rows, row_steps, column_steps))


def points_chunk(canvas: Size, points: np.ndarray, rest: np.ndarray, face: tuple[int, float], modes: int) -> Chunk:
    """The person's mesh with generic modes. `points` are x, y, depth and headness; `face` is a count and a width."""
    rows = np.rint(np.vstack([points.T * [[1], [1], [1 / 2], [HEADNESS_LEVELS]], (rest - points[:, :2]).T]))
    head = varints(*canvas, face[0], round(face[1]), modes)
    return _chunk(Kind.POINTS, PERSON, head, *map(arrays.write_series, rows))


def picture_chunk(
    unit: bytes, shape: np.ndarray, outline_count: int, old_gain: float, new_loss: float, margin: int = 0
) -> Chunk:
    """With no `unit`, the picture is the last sequence's. `shape` is the shape parameters in it.

    The face's fine detail is `old_gain` of what the layer had, and all but `new_loss` of the picture's.
    `margin` is for `split_picture`, and needs version 3.
    """
    numbers = varints(0, margin) if margin else b""
    numbers += varints(outline_count, round(FINE_UNITS * old_gain), round(FINE_UNITS * new_loss))
    return _chunk(Kind.PICTURE, PERSON, numbers, arrays.write_integers(np.rint(shape * FINE_UNITS / 8)[None]), unit)


def patch_chunk(which: int, left: int, top: int, planes: Planes, crf: int, preset: int) -> Chunk:
    height, width = planes[0].shape
    unit = encode_still(unsigned(plane * PATCH_GAIN for plane in planes), crf, preset)
    return _chunk(Kind.PATCH, which, varints(left // 2, top // 2, width, height), unit)


def placement_chunk(scale: float, shift: np.ndarray) -> Chunk:
    return _chunk(Kind.PLACEMENT, PERSON, arrays.write_integers(np.rint([[scale * FINE_UNITS, *shift]])))
