"""Learns what an avatar's texture still lacks, and picks the additions that gain most for their bytes.

The candidates are, for each region, the mean and the principal modes of what the model has lately failed to draw.
"""

from dataclasses import dataclass

import cv2
import numpy as np
import scipy

from ...codec.model import chunks
from ...codec.model.avatar import Avatar
from ...codec.model.chunks import PATCH_GAIN, PERSON, ROOM
from ...codec.model.derived import fill_in
from ...codec.model.layer import Layer, Segment
from ...codec.model.warp import Warp
from ...codec.picture import Picture, Planes, per_plane, plane_sizes, signed
from ...codec.residual.av1 import MAX_QUANTISER
from ...protocol.container import VERSION, Chunk
from ..enrolment.appearance.combine import statistics_of
from ..enrolment.appearance.texture_modes import box_of, person_segments
from ..tracking import face_points as points

KEPT_OBSERVATIONS = 64
LEVELS_PER_GREY = 8  # residuals are kept as integers, to halve their memory
# By how much an error in each region is magnified. Tuned for face VMAF, with the whole frame's kept near AV1's.
IMPORTANCE = {"mouth": 1.4, "left eye": 1.4, "right eye": 1.4, "face": 1.3, "hair": 0.8, "body": 0.55, "room": 0.55}
MODES_PER_REGION = 6  # candidates in one increment
MODE_BYTES, PICTURE_BYTES = 70, 40  # beside their pixels. A mode's include what its weight will cost.
# The quantiser is the one at which all candidates would take this many increments. The best are sent now.
HORIZON = 3.0
# The quantiser steps that are tried, in grey levels. Coarser ones would only have to be sent again.
STEPS = 2.0 ** np.arange(0.5, 2.9, 0.125)
ROOM_MARGIN = 0.008  # of the frame's side. So near the matte's edge, a pixel may still be the person's.
ROOM_MEMORY = 0.95  # per observation of it
MAX_MODE_GAIN = 8.0
SMALL_PICTURE = 40_000  # pixels up to which a slow preset is quick enough
_DCT = scipy.fft.dct(np.eye(8, dtype=np.float32), norm="ortho", axis=0)
_SHIFTS = (0, 1, 1)


@dataclass(frozen=True)
class Observation:
    """What the model failed to draw in one frame, and where its layers lay."""

    picture: Picture
    difference: Planes
    vertices: np.ndarray
    room_vertices: np.ndarray
    avatar: Avatar  # that drew it


@dataclass(frozen=True)
class Region:
    name: str
    left: int
    top: int
    masks: Planes

    @classmethod
    def of(cls, name: str, mask: np.ndarray) -> "Region":
        left, top, right, bottom = box_of(mask > 0.01)
        return cls(name, left, top, per_plane(np.ascontiguousarray(mask[top:bottom, left:right], np.float32)))

    def cut(self, planes: Planes) -> Planes:
        return _windows(planes, self.left, self.top, self.masks[0].shape)


@dataclass(frozen=True)
class Candidate:
    region: Region
    planes: Planes  # the mean, or a mode at one standard deviation
    emphasis: float  # its region's importance, less what is likely to be chance
    is_mode: bool
    sizes: np.ndarray  # bytes, at each of STEPS
    gains: np.ndarray


def _windows(planes: Planes, left: int, top: int, shape: tuple[int, ...]) -> Planes:
    height, width = shape[-2:]
    return tuple(p[..., top >> s : top + height >> s, left >> s : left + width >> s] for p, s in zip(planes, _SHIFTS))


def _subsampled(plane: np.ndarray) -> Planes:
    return plane, plane[::2, ::2], plane[::2, ::2]


def _candidate(region: Region, planes: Planes, emphasis: float, is_mode: bool) -> Candidate:
    """Its rate and gain are estimated from a block DCT, which is far quicker than coding it."""
    counts: np.ndarray = np.zeros(len(STEPS) + 1)
    for plane, scale in zip(planes, (1.0, 0.6, 0.6)):
        rows, columns = plane.shape[0] // 8, plane.shape[1] // 8
        blocks = plane[: 8 * rows, : 8 * columns].reshape(rows, 8, columns, 8).transpose(0, 2, 1, 3)
        sizes = np.abs(_DCT @ blocks @ _DCT.T).ravel() * (scale * emphasis)
        places = (8 * np.log2(sizes[sizes > 0.9] / 0.9)).astype(np.intp)
        counts = np.pad(counts, (0, max(0, places.max(initial=0) + 1 - len(counts))))
        counts += np.bincount(places, minlength=len(counts))
    magnitudes = 0.9 * 2 ** ((np.arange(len(counts)) + 0.5) / 8)
    levels = magnitudes / STEPS[:, None]
    coded = (levels > 0.65) * counts
    bits = (coded * (5 + 1.6 * np.log2(levels + 0.5))).sum(1)
    gains = (coded * (magnitudes**2 - STEPS[:, None] ** 2 / 12)).sum(1)
    return Candidate(region, planes, emphasis, is_mode, bits / 8, gains)


def _crf(step: float) -> int:
    """AV1's step doubles about every 10 CRFs."""
    return int(np.clip(round(10 * np.log2(step) - 6), 2, MAX_QUANTISER))


def _preset(pixels: int) -> int:
    return 4 if pixels < SMALL_PICTURE else 6


class TextureGrowth:
    def __init__(self, avatar: Avatar) -> None:
        self._avatar, person, room = avatar, avatar.model.person.layer, avatar.model.room.layer
        assert person.opacity is not None
        reach = 0.08 * float(points.face_width(person.reference)) + 3
        away = cv2.distanceTransform((person.opacity < 0.3).astype(np.uint8), cv2.DIST_L2, 3)
        masks = person_segments(person, (2 - 2 * away / reach).clip(0, 1))
        self._regions = [Region.of(name, mask) for name, mask in masks.items() if (mask > 0.5).sum() > 16]
        whole_face = np.sum([masks[name] for name in ("mouth", "left eye", "right eye", "face")], 0)
        self._mean_regions = [Region.of("face", whole_face), *(r for r in self._regions if r.name in ("hair", "body"))]
        self._stacks = tuple(np.zeros((KEPT_OBSERVATIONS, h, w), np.int16) for w, h in plane_sizes(person.canvas))
        self._transparency = (1 - 4 * person.opacity).clip(0, 1)
        self._count, self._chance = 0, np.random.default_rng(0)
        self._room_sums = tuple(np.zeros_like(plane) for plane in room.mean)
        self._room_weight = np.zeros_like(room.mean[0])
        self._bytes_per_estimate = 1.0
        self.step = float("inf")  # of the last increment

    def observe(self, observation: Observation, matte: np.ndarray) -> None:
        person, drawn = self._avatar.model.person.layer, observation.avatar.model.person.layer
        warp = Warp(observation.vertices, person.reference, person.triangles, person.canvas)
        away = cv2.distanceTransform((matte < 64).astype(np.uint8), cv2.DIST_L1, 3)
        clear = (away / (ROOM_MARGIN * min(matte.shape)) - 0.5).clip(0, 1)
        # What the room lacks is the room's to learn, or it would move with the person.
        own = per_plane(1 - warp.image(clear, smooth=True) * self._transparency)
        residual = tuple((plane * part)[None] for plane, part in zip(warp.planes(observation.difference), own))
        if observation.avatar is not self._avatar:
            _remove_additions(residual, drawn, person, 1)
        # Once the store is full, a random older one gives way, so that recent frames count most.
        place = self._count if self._count < KEPT_OBSERVATIONS else self._chance.integers(KEPT_OBSERVATIONS)
        for stack, plane in zip(self._stacks, residual):
            stack[place] = cv2.multiply(plane[0], LEVELS_PER_GREY, dtype=cv2.CV_16S)
        if self._count % 2 == 0:
            self._observe_room(observation, clear)
        self._count += 1

    def grow(self, budget_bytes: int, max_modes: int) -> list[Chunk]:
        """The next increment. Pass the avatar that it makes to `grown`."""
        stacks = tuple(stack[: self._count] for stack in self._stacks)
        candidates = [self._room_candidate(), *(self._mean_candidate(stacks, region) for region in self._mean_regions)]
        if max_modes > 0:
            candidates += [mode for region in self._regions for mode in _mode_candidates(stacks, region)]
        chosen, place = self._choose(candidates, budget_bytes, max_modes)
        self.step = step = float(STEPS[place])
        made = [_patch_chunk(each, step) for each in chosen if not each.is_mode]
        for region in self._regions:
            if modes := [each for each in chosen if each.is_mode and each.region is region]:
                made.append(_modes_chunk(modes, step))
        if made:
            estimate = sum(each.sizes[place] + PICTURE_BYTES for each in chosen)
            self._bytes_per_estimate += 0.5 * (sum(len(c.body) for c in made) / estimate - self._bytes_per_estimate)
        return made + self._weights_for(made, stacks)

    def grown(self, avatar: Avatar) -> None:
        self._avatar = avatar

    def _observe_room(self, observation: Observation, clear: np.ndarray) -> None:
        room = self._avatar.model.room.layer
        warp = Warp(observation.room_vertices, room.reference, room.triangles, room.canvas)
        weight = warp.image(clear, smooth=True)
        memory = 1 - (1 - ROOM_MEMORY) * weight  # what is hidden is not forgotten
        planes = zip(
            self._room_sums, warp.planes(signed(observation.picture), None), _subsampled(weight), _subsampled(memory)
        )
        for total, plane, sureness, kept in planes:
            total *= kept
            total += plane * sureness
        self._room_weight = memory * self._room_weight + weight

    def _room_candidate(self) -> Candidate:
        """What has not been seen is continued from what has, which costs least."""
        parts = zip(self._room_sums, self._avatar.model.room.layer.mean, _subsampled(self._room_weight))
        planes = tuple(fill_in(total - mean * weight, weight, 0.3) for total, mean, weight in parts)
        seen = (self._room_weight > 0.2).astype(np.float32)
        region = Region.of("room", seen if seen.sum() > 64 else np.ones_like(seen))
        return _candidate(region, region.cut(planes), IMPORTANCE["room"], is_mode=False)

    def _mean_candidate(self, stacks: Planes, region: Region) -> Candidate:
        count = len(stacks[0])
        planes = (
            s.sum(0, np.float32) * mask / (count * LEVELS_PER_GREY) for s, mask in zip(region.cut(stacks), region.masks)
        )
        return _candidate(region, tuple(planes), IMPORTANCE[region.name], is_mode=False)

    def _choose(self, candidates: list[Candidate], budget_bytes: int, max_modes: int) -> tuple[list[Candidate], int]:
        overheads = np.array([[MODE_BYTES if each.is_mode else PICTURE_BYTES] for each in candidates])
        sizes = self._bytes_per_estimate * np.array([each.sizes for each in candidates]) + overheads
        gains = np.array([each.gains for each in candidates])
        # At a step's own trade of error against bytes, a candidate may not repay its overhead.
        worthwhile = gains > 0.5 * STEPS**2 * sizes
        place = min(int(((sizes * worthwhile).sum(0) > HORIZON * budget_bytes).sum()), len(STEPS) - 1)
        ranked = [k for k in np.argsort(-gains[:, place] / sizes[:, place]) if worthwhile[k, place]]
        chosen, spent = list[Candidate](), 0.0
        for k in ranked:
            allowed = not candidates[k].is_mode or sum(each.is_mode for each in chosen) < max_modes
            if allowed and (not chosen or spent + sizes[k, place] / 2 < budget_bytes):
                chosen.append(candidates[k])
                spent += sizes[k, place]
        return chosen, place

    def _weights_for(self, made: list[Chunk], stacks: Planes) -> list[Chunk]:
        """Takes the decoded additions out of the stored residuals, and gives each new mode a weight of its own."""
        before = self._avatar.model.person
        after = self._avatar.reader.extended(made, VERSION).layers[PERSON].layer()
        amounts = _remove_additions(stacks, before.layer, after, LEVELS_PER_GREY)
        if not amounts.size:
            return []
        added = after.segments[len(before.layer.segments) :]
        units = np.concatenate([np.sqrt(np.square(s.modes[0], dtype=np.float32).sum((1, 2))) for s in added]) * 0.8 + 1
        value = np.square(amounts * units[:, None]).mean(1) + 1
        rows = np.pad(np.diag(1 / units), ((0, 0), (before.weight_count, 0)))
        return [
            chunks.weights_chunk(PERSON, statistics_of(value, 0.5 * value, 0.05 * value)),
            chunks.basis_chunk(PERSON, 0, rows, 1 / units, np.ones(rows.shape[1])),
        ]


def _mode_candidates(stacks: Planes, region: Region) -> list[Candidate]:
    count, windows = len(stacks[0]), region.cut(stacks)
    if count < 4:
        return []
    stride = 1 if region.masks[0].size < 8000 else 2 if region.masks[0].size < 60_000 else 3
    rows = (windows[0][:, ::stride, ::stride] * region.masks[0][::stride, ::stride]).reshape(count, -1)
    rows -= rows.mean(0)
    values, vectors = np.linalg.eigh((rows @ rows.T).astype(np.float64))
    wanted = min(MODES_PER_REGION, count // 3)
    mix = (vectors.T[::-1][:wanted] / (np.sqrt(count) * LEVELS_PER_GREY)).astype(np.float32)
    mix -= mix.mean(1, keepdims=True)
    planes = [np.tensordot(mix, window.astype(np.float32), 1) * mask for window, mask in zip(windows, region.masks)]
    # A mode that stands little above the rest is mostly these frames' own noise, and will not come again.
    lasting = (1 - np.median(values) / (values[::-1][:wanted] + 1e-9)).clip(0.01, 1) * count / (count + 6)
    return [
        _candidate(region, mode, IMPORTANCE[region.name] * float(np.sqrt(fraction)), is_mode=True)
        for mode, fraction in zip(zip(*planes), lasting)
    ]


def _patch_chunk(mean: Candidate, step: float) -> Chunk:
    region, crf = mean.region, _crf(PATCH_GAIN * step / mean.emphasis)
    which = ROOM if region.name == "room" else PERSON
    return chunks.patch_chunk(which, region.left, region.top, mean.planes, crf, _preset(mean.planes[0].size))


def _modes_chunk(modes: list[Candidate], step: float) -> Chunk:
    """Each mode is stored in proportion to its emphasis, so that one quantiser suits them all."""
    peak = max(mode.emphasis * np.abs(plane).max() for mode in modes for plane in mode.planes)
    gain, region = min(MAX_MODE_GAIN, 120 / (peak + 1e-6)), modes[0].region
    stored = tuple(np.rint([gain * m.emphasis * m.planes[plane] for m in modes]).astype(np.int8) for plane in range(3))
    return chunks.texture_chunk(
        PERSON, Segment(region.left, region.top, stored), _crf(gain * step), _preset(stored[0].size)
    )


def _remove_additions(stacks: Planes, before: Layer, after: Layer, levels: int) -> np.ndarray:
    """From residuals of `before`, in place, what `after` can draw. Returns new mode x frame: the amounts taken."""
    if after.mean is not before.mean:
        for stack, new, old in zip(stacks, after.mean, before.mean):
            stack -= np.rint(levels * (new - old)).astype(stack.dtype)
    amounts: list[np.ndarray] = [np.zeros((0, len(stacks[0])))]
    for segment in after.segments[len(before.segments) :]:
        windows = _windows(stacks, segment.left, segment.top, segment.modes[0].shape)
        modes = [plane.reshape(len(segment), -1).astype(np.float32) for plane in segment.modes]
        rows = windows[0].astype(np.float32).reshape(len(windows[0]), -1)
        found = np.linalg.solve(modes[0] @ modes[0].T + np.eye(len(segment), dtype=np.float32), modes[0] @ rows.T)
        for window, plane in zip(windows, modes):
            window -= np.rint(found.T @ plane).reshape(window.shape).astype(window.dtype)
        amounts.append(found / levels)
    return np.concatenate(amounts)
