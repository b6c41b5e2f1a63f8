"""Learns the texture modes of each part of the person: new ones, and what the old ones still lack."""

from dataclasses import dataclass
from functools import partial

import cv2
import numpy as np

from ...codec.bitstream import arrays
from ...codec.bitstream.wavelet import Layout, layout_of
from ...codec.model.layer import Layer
from ...codec.model.learned import MAX_SHIFT, Learned, Weight, refinement_chunk, texture_mode_chunk
from ...codec.model.look import PICTURES
from ...codec.model.refinable import ModeBox, Refinable, TextureMode
from ...codec.model.warp import UNCOVERED, Warp
from ...codec.picture import Picture, Planes, crop, per_plane, resize
from ...protocol.container import Chunk
from ..enrolment.appearance.texture_modes import box_of, person_segments
from ..tracking import face_points as points
from ..tracking.importance import importance_map
from .candidates import MODE_BITS, Refinement, band_importance, without_noise
from .coding import sizes_of

# For each region: its importance beside what its place gives, the most samples across the face at which its modes
# are held, and the part of a mode's variance that is new in each packet.
REGIONS = {
    "mouth": (2.0, 260, 0.5),
    "left eye": (2.0, 260, 0.3),
    "right eye": (2.0, 260, 0.3),
    "face": (1.0, 190, 0.15),
    "hair": (0.7, 100, 0.1),
    "body": (0.7, 70, 0.1),
}
NEW_MODES = 3  # of each region, that one increment may hold
SHOTS_PER_MODE = 3
MAX_GAIN, MAX_PEAK = 8.0, 90  # a mode is stored at so many levels to one of standard deviation, up to this level


@dataclass(frozen=True)
class Region:
    box: ModeBox
    layout: Layout
    masks: Planes
    importance: np.ndarray  # of each coefficient
    pace: float

    def coefficients(self, planes: Planes) -> np.ndarray:
        left, top, (width, height) = self.box.left, self.box.top, self.box.size
        cut = Picture(*(p.astype(np.float32) for p in crop(Picture(*planes), (left, top, left + width, top + height))))
        return self.layout.analyse(tuple(p * mask for p, mask in zip(resize(cut, self.box.held_size), self.masks)))


def regions_of(layer: Layer) -> list[Region]:
    """Their boxes depend on the mesh alone, so every call finds the same ones."""
    assert layer.opacity is not None
    width = float(points.face_width(layer.reference))
    covered = Warp(layer.reference, layer.reference, layer.triangles, layer.canvas).map_x != UNCOVERED
    away = cv2.distanceTransform((layer.opacity < 0.3).astype(np.uint8), cv2.DIST_L2, 3)
    support, by_place = (
        (2 - 2 * away / (0.08 * width + 3)).clip(0, 1),
        importance_map(layer.canvas, layer.reference, layer.canvas),
    )
    regions = []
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


def _new_mode(region: Region, left: np.ndarray, change: bytes, coefficients: np.ndarray) -> Chunk:
    """`left` is what the other modes leave of each shot. A unit of the weight is a unit of error."""
    weighted = region.importance * coefficients
    unit = float(np.sqrt(weighted @ coefficients))
    variance = np.square(left @ weighted / unit).mean() * np.array([1, region.pace, 0.1 * region.pace])
    weight = Weight(int(arrays.scale_codes(np.array(unit))), tuple(sizes_of(variance).tolist()))
    return texture_mode_chunk(weight, region.box, change)


def mode_candidates(
    region: Region, learned: Learned, shots: np.ndarray, signs: np.ndarray, price: float
) -> list[Refinement]:
    """`shots` are rows of the region's coefficients. Those under about `price` are not worth working out."""
    count, layout, root = len(shots), region.layout, np.sqrt(region.importance)
    own = {
        n: mode.texture
        for n, mode in enumerate(learned.modes)
        if isinstance(mode, TextureMode) and mode.box == region.box
    }
    modes = np.array([each.coefficients for each in own.values()], np.float32).reshape(len(own), layout.count)
    left, weighted, found = shots - shots.mean(0), modes * region.importance, []
    gram = weighted @ modes.T
    amounts = np.linalg.solve(gram + np.diag(0.01 * np.diag(gram) + 1), weighted @ left.T)
    left -= amounts.T @ modes
    moments = amounts @ amounts.T
    mixes = np.linalg.solve(moments + np.diag(0.1 * np.diag(moments) + 1e-9), amounts)
    changes = mixes @ left
    for (place, texture), change, mix, variance in zip(own.items(), changes, mixes, np.diag(moments) / count):
        if variance * np.square(change) @ region.importance > MODE_BITS * price / 2:
            change = without_noise(layout, change, (mix * signs) @ left)
            found.append(Refinement.of(texture, change, variance * region.importance, partial(_refining, place)))
    # What an old mode could draw once it is refined needs no new one.
    left -= amounts.T @ changes
    scaled = left * root
    values, vectors = np.linalg.eigh(scaled @ scaled.T / count)
    wanted = int(np.clip(count // SHOTS_PER_MODE - len(own), 0, NEW_MODES))
    for value, mix in zip(values[::-1][:wanted], vectors.T[::-1] / np.float32(np.sqrt(count))):
        if value > MODE_BITS * price:
            mode = without_noise(layout, mix @ left, (mix * signs) @ left)
            peak = max(float(np.abs(plane).max()) for plane in layout.synthesise(mode))
            gain, lasting = min(MAX_GAIN, MAX_PEAK / (peak + 1e-6)), float(1 - np.median(values) / value)
            importance, chunk_of = lasting / gain**2 * region.importance, partial(_new_mode, region, left)
            found.append(Refinement.of(Refinable.empty(layout.size), gain * mode, importance, chunk_of, is_mode=True))
    return found
