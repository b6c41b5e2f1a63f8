"""Learns the texture modes of each part of the person: new ones, and what the old ones still lack."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

import cv2
import numpy as np

from ...codec.bitstream import arrays
from ...codec.bitstream.wavelet import Layout, layout_of
from ...codec.model.layer import Layer
from ...codec.model.learned import MAX_SHIFT, Weight, refinement_chunk, replacement_chunk, texture_mode_chunk
from ...codec.model.look import PICTURES
from ...codec.model.refinable import ModeBox, Refinable, TextureMode
from ...codec.model.warp import UNCOVERED, Warp
from ...codec.picture import Picture, Planes, crop, per_plane, resize
from ...protocol.container import Chunk
from ..tracking import face_points as points
from ..tracking.importance import importance_map
from ..tracking.tracker import hull_mask
from .candidates import MODE_BITS, THRESHOLD_BITS, Refinement, band_importance, without_noise
from .coding import sizes_of

# For each region: its importance beside what its place gives, the most samples across the face at which its modes
# are held, and the part of a mode's variance that is new in each packet.
REGIONS = {
    "mouth": (2.0, 260, 0.5),
    "left eye": (2.0, 260, 0.3),
    "right eye": (2.0, 260, 0.3),
    "face": (1.0, 260, 0.15),
    "hair": (0.7, 260, 0.1),
    "body": (0.7, 260, 0.1),
}
BOX_MULTIPLE = 8
SHOTS_PER_MODE = 3
COLUMNS_AT_ONCE = 8192  # of all the shots' coefficients, since a whole copy of them can take 40 MB
INHERITED_SHOTS = 200  # that a mode from other footage counts as
SPREAD_SHOTS = 32  # the most that are looked at to find which coefficients vary
MAX_GAIN, MAX_PEAK = 8.0, 90  # a mode is stored at so many levels to one of standard deviation, up to this level


@dataclass(frozen=True)
class Region:
    box: ModeBox
    layout: Layout
    masks: Planes
    importance: np.ndarray  # of each coefficient
    pace: float

    @cached_property
    def reached(self) -> np.ndarray:
        """The coefficients that its masks do not make zero. Each shot keeps only those."""
        chance = np.random.default_rng(0)
        return np.flatnonzero(self.layout.analyse(tuple(mask * chance.random(mask.shape) for mask in self.masks)))

    def coefficients(self, planes: Planes) -> np.ndarray:
        left, top, (width, height) = self.box.left, self.box.top, self.box.size
        cut = crop(Picture(*planes), (left, top, left + width, top + height))
        masked = tuple(plane * mask for plane, mask in zip(resize(cut, self.box.held_size), self.masks))
        return cv2.add(self.layout.analyse(masked)[self.reached], 0, dtype=cv2.CV_16S).ravel()


def box_of(mask: np.ndarray) -> tuple[int, int, int, int]:
    """Left, top, right and bottom of a mask, grown to whole blocks."""
    x, y, width, height = cv2.boundingRect(mask.astype(np.uint8))
    left, top = x - x % BOX_MULTIPLE, y - y % BOX_MULTIPLE
    right, bottom = (end + -end % BOX_MULTIPLE for end in (x + width, y + height))
    return left, top, min(right, mask.shape[1]), min(bottom, mask.shape[0])


def person_segments(layer: Layer, support: np.ndarray) -> dict[str, np.ndarray]:
    """Soft masks that add up to `support`: the multi-segment model of the AVSP 2001 paper."""
    width = float(points.face_width(layer.reference))
    jaw = layer.reference[points.at([172, 397]), 1].mean()
    above_jaw = (0.5 + (jaw - np.arange(layer.canvas[1], dtype=np.float32)[:, None]) / (0.1 * width)).clip(0, 1)
    claims = {
        "mouth": hull_mask(layer, points.LIPS, 0.08, 0.07),
        "left eye": hull_mask(layer, [33, 133, 226, 29, 28, 244, 22, 24], 0.04, 0.05),
        "right eye": hull_mask(layer, [263, 362, 446, 259, 258, 464, 252, 254], 0.04, 0.05),
        "face": hull_mask(layer, points.OVAL, 0.04, 0.07),
        "hair": above_jaw,
        "body": np.float32(1),
    }
    masks, left_over = {}, support
    for name, claim in claims.items():
        masks[name] = (left_over * claim).astype(np.float32)
        left_over = left_over - masks[name]
    return masks


def regions_of(layer: Layer) -> list[Region]:
    """Their boxes depend on the mesh alone, so every call finds the same ones."""
    assert layer.opacity is not None
    width = float(points.face_width(layer.reference))
    covered = Warp(layer.reference, layer.reference, layer.triangles, layer.canvas).map_x != UNCOVERED
    away = cv2.distanceTransform((layer.opacity < 0.3).astype(np.uint8), cv2.DIST_L2, 3)
    # A mode that reached the mesh's edge would show it.
    inside = cv2.distanceTransform(covered.astype(np.uint8), cv2.DIST_L2, 3) / (0.04 * width)
    support = np.minimum(2 - 2 * away / (0.08 * width + 3), inside).clip(0, 1)
    by_place, regions = importance_map(layer.canvas, layer.reference, layer.canvas), []
    for name, mask in person_segments(layer, covered.astype(np.float32)).items():
        if (mask > 0.5).sum() > 16:
            (left, top, right, bottom), (emphasis, samples, pace) = box_of(mask > 0.01), REGIONS[name]
            shift = int(np.clip(np.ceil(np.log2(width / samples)), 0, MAX_SHIFT))
            box = ModeBox(left, top, (right - left, bottom - top), shift)
            held, place = (
                cv2.resize(each[top:bottom, left:right], box.held_size, interpolation=cv2.INTER_AREA)
                for each in (mask * support, by_place)
            )
            layout = layout_of(box.held_size)
            importance = emphasis * 4**shift * layout.spread(place) * band_importance(layout, width / 2**shift)
            regions.append(Region(box, layout, per_plane(held), importance, pace))
    return regions


def _refining(place: int, change: bytes, _: np.ndarray) -> Chunk:
    return refinement_chunk(len(PICTURES) + place, change)


def _variance(rows: list[np.ndarray]) -> np.ndarray:
    """A row at a time, which is several times quicker than NumPy's."""
    total, squares = np.zeros((2, len(rows[0])), np.float32)
    for row in rows:
        change = np.subtract(row, rows[0], dtype=np.float32)
        total += change
        squares += np.square(change, out=change)
    return (squares - np.square(total) / len(rows)) / len(rows)


def mode_candidates(
    region: Region,
    learned: Sequence[object],
    inherited: int,
    shots: list[np.ndarray],
    signs: np.ndarray,
    price: float,
    most: int,
    is_full: bool,
) -> list[Refinement]:
    """`shots` are the region's coefficients in each. Modes under about `price` are not worth working out.

    The first `inherited` of the `learned` modes are from other footage, which these shots must outweigh. If the avatar
    `is_full`, a new mode can only take the place of the one that draws least of them.
    """
    count, layout, found = len(shots), region.layout, []
    own = {
        n: mode.texture for n, mode in enumerate(learned) if isinstance(mode, TextureMode) and mode.box == region.box
    }
    # Most coefficients vary too little for any mode to send them.
    spread = _variance(shots[:: count // SPREAD_SHOTS + 1])
    varies = np.flatnonzero(spread * region.importance[region.reached] > THRESHOLD_BITS * price)
    live = region.reached[varies]
    left, importance = np.empty((count, len(live)), np.float32), region.importance[live]
    for row, shot in zip(left, shots):
        row[:] = shot[varies]
    left -= left.mean(0)
    parts = [np.s_[start : start + COLUMNS_AT_ONCE] for start in range(0, max(len(live), 1), COLUMNS_AT_ONCE)]

    def subtract(amounts: np.ndarray, modes: np.ndarray) -> None:
        for part in parts:
            left[:, part] -= amounts.T @ modes[:, part]

    def mixed(mix: np.ndarray) -> np.ndarray:
        signal, noise = whole = np.zeros((2, layout.count), np.float32)
        whole[:, live] = np.array([mix, mix * signs], np.float32) @ left
        return without_noise(layout, signal, noise)

    def new_mode(change: bytes, coefficients: np.ndarray) -> Chunk:
        """A unit of its weight is a unit of error."""
        weighted = region.importance * coefficients
        unit = float(np.sqrt(weighted @ coefficients))
        variance = np.square(left @ weighted[live] / unit).mean() * np.array([1, region.pace, 0.1 * region.pace])
        weight = Weight(int(arrays.scale_codes(np.array(unit))), tuple(sizes_of(variance).tolist()))
        chunk = texture_mode_chunk(weight, region.box, change)
        return chunk if retired is None else replacement_chunk(retired, chunk)

    modes = np.array([each.coefficients[live] for each in own.values()], np.float32).reshape(len(own), len(live))
    gram = (weighted := modes * importance) @ modes.T
    inverse = np.linalg.inv(gram + np.diag(0.01 * np.diag(gram) + 1))
    amounts = inverse @ (weighted @ left.T)
    subtract(amounts, modes)
    del modes, weighted
    moments = amounts @ amounts.T
    # What would be lost without each one, once the others had made up for it.
    uses = dict(zip(own, np.diag(moments) / count / np.diag(inverse)))
    retired = min(uses, key=uses.__getitem__) if is_full and uses else None
    earlier = np.array([place < inherited for place in own], np.float32)
    stiffness = (0.1 + earlier * INHERITED_SHOTS / count) * np.diag(moments)
    mixes = np.linalg.solve(moments + np.diag(stiffness + 1e-9), amounts)
    changes = mixes @ left
    for (place, texture), change, mix, variance in zip(own.items(), changes, mixes, np.diag(moments) / count):
        if place != retired and variance * np.square(change) @ importance > MODE_BITS * price / 2:
            found.append(Refinement.of(texture, mixed(mix), region.importance, partial(_refining, place), variance))
    # What an old mode could draw once it is refined needs no new one.
    subtract(amounts, changes)
    scaled = (left[:, part] * np.sqrt(importance[part]) for part in parts)
    values, vectors = np.linalg.eigh(np.sum([each @ each.T for each in scaled], 0) / count)
    wanted = int(np.clip(count // SHOTS_PER_MODE - len(own) + earlier.sum(), 0, most if retired is None else 1))
    for value, mix in zip(values[::-1][:wanted], vectors.T[::-1] / np.float32(np.sqrt(count))):
        if value > MODE_BITS * price:
            mode = mixed(mix)
            peak = max(float(np.abs(plane).max()) for plane in layout.synthesise(mode))
            gain, lasting = min(MAX_GAIN, MAX_PEAK / (peak + 1e-6)), float(1 - np.median(values) / value)
            empty, emphasis = Refinable.empty(layout.size), lasting / gain**2
            new = Refinement.of(empty, gain * mode, region.importance, new_mode, emphasis, is_mode=True)
            found.append(new if retired is None else replace(new, gains=new.gains - uses[retired], is_mode=False))
    return found
