"""The few thousand points of a layer at which a fit compares model and picture."""

import copy
from dataclasses import dataclass, field
from functools import lru_cache
from typing import NamedTuple

import cv2
import numpy as np

from ...codec.model.layer import Layer, Segment
from ...codec.model.warp import Warp
from ...codec.picture import Planes, Size, plane_sizes
from .fit_kernels import TILE, Tiles, in_whole_tiles, read

LEVELS = 4
# A fraction of the blur two levels up is taken off each level: edges matter more than shading.
SHADING_OCTAVES = 2
SHADING_DISCOUNT = 0.4
CHROMA_WEIGHT = 1.0

BLUR_REACH = 64  # pixels over which the coarsest level spreads a texture; a multiple of its spacing
MODE_UNITS = 64  # in each level of a sampled mode, which is held as int16
GAINS = np.array([1, -SHADING_DISCOUNT], np.float32)
_SIDES = np.array([(0, 0), (-1, 0), (1, 0), (0, -1), (0, 1)], np.float32)

Pyramid = list[list[np.ndarray]]  # plane, then level; chroma has no level 0 and repeats level 1 there


def pyramid(planes: Planes) -> Pyramid:
    stacks = []
    for index, plane in enumerate(planes):
        stack = [np.ascontiguousarray(plane)] * (2 if index else 1)  # or the kernels would be compiled twice
        while len(stack) < LEVELS + SHADING_OCTAVES:
            stack.append(cv2.pyrDown(stack[-1]))
        stacks.append(stack)
    return stacks


def plane_level(plane: int, level: int) -> int:
    return max(level, 1) if plane else level


class Block(NamedTuple):
    """The texture modes of one box, at the samples that they touch."""

    weights: np.ndarray  # their places among the texture weights
    touched: np.ndarray
    modes: np.ndarray  # sample x mode, in whole tiles
    coordinates: np.ndarray  # x and y of each vertex that moves those samples, as places in a shape mode
    corners: np.ndarray  # each sample's three, among those vertices


@dataclass
class Samples:
    """Sample points of one pyramid level, sorted by plane."""

    level: int
    spans: list[slice]  # one for each plane
    depths: list[tuple]  # each plane's sharp and blurred pyramid level
    points: np.ndarray  # on the canvas
    triangle: np.ndarray
    barycentric: np.ndarray
    weight: np.ndarray  # the pixels that each one stands for
    mean: np.ndarray = field(init=False)  # (value, x slope, y slope) x sample
    open: np.ndarray = field(init=False)  # the samples through which some of the room shows
    open_spans: list[slice] = field(init=False)
    clear: np.ndarray = field(init=False)  # how much, as (value, x slope, y slope) x open x (sharp, blurred)
    blocks: list[Block] = field(default_factory=list)
    tiles: Tiles = field(init=False)  # the blocks again, with their slopes
    tile_weights: np.ndarray = field(init=False)  # the tiles' modes, as places among the texture weights
    # Each stored segment, and its modes at the samples near it, as (value, x slope, y slope) x mode x sample.
    segments: list[tuple[Segment, np.ndarray]] = field(default_factory=list)
    gram: np.ndarray = field(init=False)  # of the texture modes

    def within(self, low: np.ndarray, high: np.ndarray) -> np.ndarray:
        return np.flatnonzero(((self.points >= low) & (self.points < high)).all(1))


class _Probes:
    """Reads a texture at some samples, and on four sides of each for its slopes."""

    def __init__(self, samples: Samples, low: np.ndarray, high: np.ndarray) -> None:
        """The texture covers the canvas from corner `low` to corner `high`."""
        self.places = samples.within(low, high)
        self._reach, self._depths = np.float32(0.5 * (1 << samples.level)), samples.depths
        points = samples.points[self.places, None] - low + self._reach * _SIDES
        self._points = points.clip(0, high - low - 1).astype(np.float32).reshape(-1, 2)
        edges = (np.searchsorted(self.places, (span.start, span.stop)) for span in samples.spans)
        self._spans = [slice(*len(_SIDES) * each) for each in edges]

    def read(self, stacks: Pyramid) -> np.ndarray:
        """(Value, x slope, y slope) x sample x (sharp, blurred)."""
        values = read(stacks, self._spans, self._depths, self._points).view(np.complex64)  # pairs move as one
        middle, left, right, up, down = values.reshape(-1, len(_SIDES)).T
        found = np.array([middle, right - left, down - up]).view(np.float32).reshape(3, -1, 2)
        found[1:] /= 2 * self._reach
        return found


def _box(plane: np.ndarray, segment: Segment, modes: np.ndarray, shift: int) -> np.ndarray:
    return plane[segment.top >> shift :, segment.left >> shift :][: modes.shape[1], : modes.shape[2]]


def _interest(layer: Layer) -> Planes:
    """Where the texture is likely to change: each mode's energy."""
    energy = tuple(np.zeros_like(plane) for plane in layer.mean)
    for segment in layer.segments:
        for total, modes, shift in zip(energy, segment.modes, (0, 1, 1)):
            _box(total, segment, modes, shift)[:] += np.sqrt(np.einsum("kyx,kyx->yx", modes, modes, dtype=np.float32))
    return tuple(plane / (energy[0].mean() + 1e-3) for plane in energy)


@lru_cache(16)
def _shuffled(count: int, seed: int) -> np.ndarray:
    return np.random.default_rng(seed).permutation(count).astype(np.int32)


def _choose(odds: np.ndarray, count: int, seed: int) -> tuple[np.ndarray, np.ndarray]:
    """Systematic sampling in proportion to `odds`: the places, and the chance each had."""
    chance = np.minimum(odds.ravel() * (count / max(odds.sum(), 1e-9)), 1).astype(np.float64)
    order = _shuffled(len(chance), seed)
    places = np.sort(order[np.flatnonzero(np.diff(np.floor(np.cumsum(chance[order])), prepend=0))])
    return places, chance[places]


def sample_layer(
    layer: Layer, emphasis: np.ndarray, counts: dict[int, int], earlier: list[Samples] | None = None
) -> list[Samples]:
    """Samples for each level in `counts`. `emphasis` weighs errors over the canvas; 0 leaves a place out.

    With the samples of an `earlier` state of the same layer, only its new or changed textures are read.
    """
    means = pyramid(layer.mean)
    clear = pyramid((np.zeros_like(emphasis) if layer.opacity is None else 1 - layer.opacity,))[0]
    levels = list(map(copy.copy, earlier)) if earlier else _choose_samples(layer, means, clear, emphasis, counts)
    for samples in levels:
        probes = _Probes(samples, np.zeros(2), np.array(layer.canvas))
        samples.mean, through = probes.read(means) @ GAINS, probes.read([clear] * 3) * GAINS
        samples.open = np.flatnonzero(np.abs(through[0]).max(1) > 0.004)
        samples.open_spans = [slice(*np.searchsorted(samples.open, (s.start, s.stop))) for s in samples.spans]
        samples.clear = np.ascontiguousarray(through[:, samples.open])
    _sample_modes(layer, levels)
    return levels


def _choose_samples(
    layer: Layer, means: Pyramid, clear: list[np.ndarray], emphasis: np.ndarray, counts: dict[int, int]
) -> list[Samples]:
    owner = _triangle_map(layer)
    emphases = pyramid((emphasis,))[0]
    interest = pyramid(_interest(layer))
    levels = []
    for level, count in counts.items():
        points, weights = [], []
        for plane, fraction in enumerate((0.8, 0.1, 0.1)):
            at = plane_level(plane, level)
            edges = sum(np.hypot(*np.gradient(image)) for image in (means[plane][at], 60 * clear[at]))
            edges = cv2.blur(edges, (3, 3))
            usable = emphases[at] * (owner[:: 1 << at, :: 1 << at] >= 0)
            odds = usable * (0.3 + edges / (np.mean(edges) + 1e-3) + interest[plane][at])
            places, chance = _choose(odds, int(count * fraction), plane)
            points.append(np.stack(np.unravel_index(places, odds.shape)[::-1], 1) << at)
            weights.append(usable.ravel()[places] / chance * 4**at * (CHROMA_WEIGHT if plane else 1))
        levels.append(_describe(layer, level, points, np.concatenate(weights), owner))
    return levels


def _triangle_map(layer: Layer) -> np.ndarray:
    count = len(layer.triangles)
    corners = layer.reference[layer.triangles].reshape(-1, 2)
    numbers = np.repeat(np.arange(count), 6).reshape(-1, 2)
    warp = Warp(numbers, corners, np.arange(3 * count, dtype=np.int32).reshape(-1, 3), layer.canvas)
    return np.rint(warp.map_x).astype(np.int32)


def _describe(layer: Layer, level: int, by_plane: list[np.ndarray], weight: np.ndarray, owner: np.ndarray) -> Samples:
    ends = np.cumsum([len(part) for part in by_plane])
    spans = [slice(end - len(part), end) for end, part in zip(ends, by_plane)]
    whole = np.concatenate(by_plane)
    triangle = owner[whole[:, 1], whole[:, 0]]
    points = whole.astype(np.float32)
    corners = np.pad(layer.reference[layer.triangles[triangle]], ((0, 0), (0, 0), (0, 1)), constant_values=1)
    target = np.pad(whole, ((0, 0), (0, 1)), constant_values=1)[..., None]
    barycentric = np.linalg.solve(corners.transpose(0, 2, 1).astype(np.float64), target)[..., 0].astype(np.float32)
    depths = [(plane_level(plane, level), level + SHADING_OCTAVES) for plane in range(3)]
    return Samples(level, spans, depths, points, triangle, barycentric, weight.astype(np.float32))


def _window_of(segment: Segment, canvas: Size) -> tuple[np.ndarray, np.ndarray]:
    """The corners of the part of the canvas that its modes reach once they are blurred."""
    corner, extent = np.array([segment.left, segment.top]), np.array(segment.modes[0].shape[:0:-1])
    return (corner // BLUR_REACH - 1).clip(0) * BLUR_REACH, np.minimum(corner + extent + BLUR_REACH, canvas)


def _sample_segment(segment: Segment, canvas: Size, levels: list[Samples]) -> list[np.ndarray]:
    """Works on a window around the segment, since most segments are small."""
    low, high = _window_of(segment, canvas)
    shifted = Segment(int(segment.left - low[0]), int(segment.top - low[1]), segment.modes)
    near = [_Probes(samples, low, high) for samples in levels]
    rows = [np.empty((3, len(segment), len(probes.places)), np.int16) for probes in near]
    mode = tuple(np.zeros((h, w), np.float32) for w, h in plane_sizes(tuple(high - low)))
    for k in range(len(segment)):
        for plane, stored, shift in zip(mode, segment.modes, (0, 1, 1)):
            _box(plane, shifted, stored, shift)[:] = stored[k]
        stacks = pyramid(mode)
        for probes, each in zip(near, rows):
            each[:, k] = np.rint(probes.read(stacks).reshape(-1, 2) @ (MODE_UNITS * GAINS)).reshape(3, -1)
    return rows


def _sample_modes(layer: Layer, levels: list[Samples]) -> None:
    light, *stored = layer.texture_modes
    known = {id(each[0][0]): [entry[1] for entry in each] for each in zip(*(samples.segments for samples in levels))}
    found = [known.get(id(segment)) or _sample_segment(segment, layer.canvas, levels) for segment in stored]
    for level, samples in enumerate(levels):
        samples.segments = [(segment, each[level]) for segment, each in zip(stored, found)]
    starts = np.cumsum([0, *map(len, layer.texture_modes)])
    boxes: dict[tuple, list[int]] = {}
    for place, segment in enumerate(layer.texture_modes):
        boxes.setdefault((segment.left, segment.top, segment.modes[0].shape[1:]), []).append(place)
    for samples, sampled_light in zip(levels, _sample_segment(light, layer.canvas, levels)):
        sampled, samples.blocks, with_slopes = [sampled_light, *(each[1] for each in samples.segments)], [], []
        for members in boxes.values():
            rows = np.concatenate([sampled[place] for place in members], 1)
            strong = np.abs(rows[0]).max(0, initial=0) > 0.2 * MODE_UNITS
            weights = np.concatenate([np.arange(starts[place], starts[place + 1]) for place in members])
            near = samples.within(*_window_of(layer.texture_modes[members[0]], layer.canvas))
            touched, block = near[strong], rows[:, :, strong]
            vertices, corners = np.unique(layer.triangles[samples.triangle[touched]], return_inverse=True)
            coordinates, corners = (2 * vertices[:, None] + (0, 1)).ravel(), corners.reshape(-1, 3)
            modes = in_whole_tiles(block[0].T / np.float32(MODE_UNITS))
            samples.blocks.append(Block(weights, touched, modes, coordinates, corners))
            with_slopes.append(block)
        samples.tiles = _tiles(samples.blocks, with_slopes)
        samples.tile_weights = np.concatenate([block.weights for block in samples.blocks])
        samples.gram = gram_of(samples, samples.weight)


def gram_of(samples: Samples, weight: np.ndarray) -> np.ndarray:
    """Of the texture modes, with each sample weighted."""
    values = np.zeros((len(samples.points), len(samples.tile_weights)), np.float32)
    for block in samples.blocks:
        values[np.ix_(block.touched, block.weights)] = block.modes[:, : len(block.weights)]
    values *= np.sqrt(weight)[:, None]
    return values.T @ values


def _tiles(blocks: list[Block], with_slopes: list[np.ndarray]) -> Tiles:
    """`with_slopes` has each block's modes as (value, x slope, y slope) x mode x sample."""
    modes, spans, first = [], [], 0
    for block, rows in zip(blocks, with_slopes):
        whole = in_whole_tiles(rows)
        count = whole.shape[2] // TILE
        modes.append(whole.reshape(3, len(block.weights), count, TILE).transpose(0, 2, 1, 3).reshape(3, whole[0].size))
        spans.append(np.tile([first, first + len(block.weights)], (count, 1)))
        first += len(block.weights)
    samples = np.concatenate([in_whole_tiles(block.touched) for block in blocks]).reshape(-1, TILE).astype(np.int32)
    return Tiles(np.hstack(modes), np.vstack(spans), samples)
