"""Learns one look of an avatar, a round at a time. It is slow, and runs in a thread beside the encoder.

Each round aligns its shots, as enrolment does, and sends what the receiver's model lacks most.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import cv2
import numpy as np

from ...codec.model.avatar import Avatar
from ...codec.model.derived import fill_in
from ...codec.model.learned import refinement_chunk
from ...codec.model.look import MEAN_PICTURE, OPACITY_PICTURE, ROOM_PICTURE, room_behind
from ...codec.model.refinable import LEVELS_PER_GREY, LEVELS_PER_OPACITY
from ...codec.model.warp import Warp
from ...codec.picture import Picture, Planes, per_plane
from ...protocol import limits
from ...protocol.container import Chunk, Kind
from ..enrolment.shots import Shot
from ..tracking import face_points as points
from ..tracking.importance import importance_map
from ..tracking.model_coder import Fit, ModelCoder
from ..tracking.vision import Segmenter
from .candidates import PRICES, Candidate, Refinement, band_importance, choose, without_noise
from .coding import coding_candidate
from .regions import mode_candidates, regions_of
from .room import RoomPlate
from .shapes import ShapeSpace, shape_candidates
from .shots import Aligner, ShotStore, StoredShot
from .speech_growth import SpokenPacket, speech_chunks

MAX_MODES = 270  # of texture. Each costs time in every frame, at both ends.
MAX_SHAPES = 144
FEW_SHOTS = 16  # up to so many, all are aligned twice in a round
REALIGNED_SHOTS = 4  # in a round, after that
LEAST_CODING_FRAMES = 40
OPACITY_WORTH = 2.0  # each sample stands for four pixels, and half their variance may be its doing


@dataclass(frozen=True)
class Seen:
    picture: Picture
    face: np.ndarray
    fit: Fit | None = None  # of the look that is being learned


@dataclass(frozen=True)
class Lesson:
    """What a round has to learn from."""

    seen: list[Seen]
    runs: list[np.ndarray]  # the person's weights in consecutive frames, lately
    spoken: list[SpokenPacket] | None
    budget_bytes: float
    weight_step: int
    examples: Sequence[Seen] = ()  # that were drawn, and not seen


@dataclass(frozen=True)
class Step:
    """An increment, and a coder for the avatar that it makes."""

    chunks: list[Chunk]
    coder: ModelCoder
    extends_base: bool = True
    replaces_look: bool = False
    price: float | None = None


def _refining(which: int, change: bytes, _: np.ndarray) -> Chunk:
    return refinement_chunk(which, change)


class Learner:
    def __init__(self, coder: ModelCoder, segmenter: Segmenter) -> None:
        self._coder, self._segmenter, model = coder, segmenter, coder.avatar.model
        self._store, self._plate, self._regions = (
            ShotStore(),
            RoomPlate(model.room.layer),
            regions_of(model.person.layer),
        )
        self._mean = coder.avatar.learned.look.soft_person.mean  # as the shots have it
        self._space: ShapeSpace | None = None
        self.rounds = self._modes_when_sampled = 0
        self._price = float(PRICES[len(PRICES) // 3])

    def step(self, lesson: Lesson) -> Step | None:
        """An increment of appearance or, if the lesson has them, of speech."""
        self.rounds += 1
        self._take([*lesson.examples, *lesson.seen])
        if not self._store.shots:
            return None
        if lesson.spoken is not None:
            made = speech_chunks(self._coder.avatar, self._store.shots[0].shot.face, lesson.spoken)
        else:
            made = self._appearance_chunks(lesson)
        if not made:
            return None
        # A coding covers only the modes that were there before this round.
        self._grow(made := sorted(made, key=lambda chunk: chunk.kind != Kind.CODING))
        return Step(made, self._coder, price=self._price)

    def _appearance_chunks(self, lesson: Lesson) -> list[Chunk]:
        """The first round is for the face alone, however much the room would gain."""
        if self.rounds == 1:
            made, self._price = choose([self._mean_candidate()], lesson.budget_bytes, 0)
            if made:
                return made
        made, self._price = choose(self._candidates(lesson), lesson.budget_bytes, self._free_modes)
        return made

    def _take(self, seen: list[Seen]) -> None:
        avatar, room = self._coder.avatar, self._coder.avatar.model.room.layer
        coder = self._coder.twin() if any(each.fit is None for each in seen) else None
        for place, each in enumerate(seen):
            fit = coder.fit_afresh(each.picture, each.face) if coder and each.fit is None else each.fit
            assert fit is not None
            picture, face = self._coder.in_model_frame(each.picture, each.face)
            assert face is not None
            shot = Shot(picture, face, self._segmenter.matte(picture))
            # The room may have gained a camera's motion since.
            parameters = np.pad(fit.room_parameters, (room.parameter_count - len(fit.room_parameters), 0))
            self._store.add(StoredShot(shot, fit.vertices, parameters))
            if place >= len(seen) - 4:
                self._plate.add(room, shot, parameters)
        if not (shots := self._store.shots):
            return
        plate, few = self._plate.layer(room), len(shots) <= FEW_SHOTS
        if self._space is None or not self.rounds & self.rounds - 1 or not self.rounds % 16:
            self._space = ShapeSpace.of(avatar, self._coder.fitter, shots)
        for _ in range(2 if few else 1):
            layer = replace(
                avatar.model.person.layer, mean=self._mean, rest=self._space.rest, shape_modes=self._space.modes
            )
            aligner = Aligner(avatar, layer, plate, self._coder.fitter)
            self._store.align(aligner, self.rounds, len(shots) if few else REALIGNED_SHOTS)
            self._store.forget_other_light(len(seen))
            self._mean, self._noise = self._store.mean()

    def _candidates(self, lesson: Lesson) -> list[Candidate]:
        avatar, shots = self._coder.avatar, self._store.shots
        found: list[Candidate] = [self._room_candidate(), self._mean_candidate(), self._opacity_candidate()]
        for stored in shots:
            stored.regions = stored.regions or [region.coefficients(stored.texture) for region in self._regions]
        for place, region in enumerate(self._regions):
            rows = np.array([stored.regions[place] for stored in shots])
            found += mode_candidates(region, avatar.learned, rows, self._store.signs, self._price / 4)
        if self._space and len(avatar.model.person.layer.shape_modes) < MAX_SHAPES:
            found += shape_candidates(avatar, self._space, shots)
        count = avatar.model.person.weight_count
        if sum(map(len, lesson.runs)) >= LEAST_CODING_FRAMES:
            runs = [np.pad(run, ((0, 0), (0, count - run.shape[1]))) for run in lesson.runs]
            found.append(coding_candidate(avatar.model, self._coder.metric, runs, lesson.weight_step, self._price))
        return found

    def _picture_candidate(
        self, which: int, change: Planes, noise: Planes, importance: np.ndarray, width: float
    ) -> Refinement:
        picture = self._coder.avatar.learned.look.picture(which)
        layout = picture.layout
        wanted = LEVELS_PER_GREY * without_noise(layout, layout.analyse(change), layout.analyse(noise))
        worth = layout.spread(importance / LEVELS_PER_GREY**2) * band_importance(layout, width)
        return Refinement.of(picture, wanted, worth, partial(_refining, which))

    def _room_candidate(self) -> Refinement:
        room = self._coder.avatar.model.room.layer
        recent, scale = self._store.shots[-4:], np.ptp(room.reference[:, 0]) / np.ptp(room.rest[:, 0])
        face = np.mean([each.shot.face[:, :2] for each in self._store.shots], 0)
        face = (face - room.rest[0]) * scale + room.reference[0]
        importance = importance_map(room.canvas, face, room.canvas) * self._plate.seen
        # What the person hides now is seen only now and then.
        hidden = np.array([each.shot.matte for each in recent]).mean(0, np.float32) / 300
        importance *= 1 - Warp(room.rest, room.reference, room.triangles, room.canvas).image(hidden, smooth=True)
        return self._picture_candidate(
            ROOM_PICTURE, *self._plate.change_from(room), importance, float(points.face_width(face))
        )

    def _mean_candidate(self) -> Refinement:
        layer = self._coder.avatar.learned.look.soft_person
        assert layer.opacity is not None
        parts = zip(self._mean, layer.mean, per_plane(layer.opacity))
        change = tuple(fill_in(a * (new - old), a * a, 0.1) for new, old, a in parts)
        importance = importance_map(layer.canvas, layer.reference, layer.canvas) * np.square(layer.opacity)
        return self._picture_candidate(
            MEAN_PICTURE, change, self._noise, importance, float(points.face_width(layer.reference))
        )

    def _opacity_candidate(self) -> Refinement:
        """It changes only where the matte is sure that it is wrong."""
        layer, picture = self._coder.avatar.model.person.layer, self._coder.avatar.learned.look.picture(OPACITY_PICTURE)
        assert layer.opacity is not None
        layout, matte = picture.layout, self._store.matte()
        opacity = cv2.resize(layer.opacity, layout.size, interpolation=cv2.INTER_AREA)
        least, most = (4 * matte - 2.6).clip(0, 1), (cv2.dilate(matte, np.ones((3, 3), np.uint8)) / 0.25).clip(0, 1)
        change = layout.analyse((LEVELS_PER_OPACITY * (opacity.clip(least, most) - opacity),))
        # A wrong opacity does harm only where it makes the shots differ, which a plain wall does not.
        importance = importance_map(layer.canvas, layer.reference, layout.size) * self._store.variance()
        importance *= OPACITY_WORTH / LEVELS_PER_OPACITY**2
        return Refinement.of(picture, change, layout.spread(importance), partial(_refining, OPACITY_PICTURE))

    def _grow(self, made: list[Chunk]) -> None:
        before, avatar = self._coder.avatar.model, Avatar.grown(self._coder.avatar, made)
        layer, old = avatar.model.person.layer, before.person.layer.opacity
        assert layer.opacity is not None and old is not None
        if new_outline := not np.array_equal(layer.opacity, old):
            behind = room_behind(self._plate.layer(before.room.layer), layer, avatar.size)
            self._store.add_to_textures(tuple(a * back for a, back in zip(per_plane(layer.opacity - old), behind)))
            self._mean, self._regions = self._store.mean()[0], regions_of(layer)
        # Sample points are chosen afresh now and then, to follow where the texture has come to vary.
        count = sum(map(len, layer.segments))
        self._modes_when_sampled = self._modes_when_sampled or count
        resample = new_outline or count > 2 * self._modes_when_sampled + 8
        self._modes_when_sampled = count if resample else self._modes_when_sampled
        self._coder = ModelCoder(avatar, self._coder.size, None if resample else self._coder)

    @property
    def _free_modes(self) -> int:
        learned, person = self._coder.avatar.learned, self._coder.avatar.model.person
        return min(
            MAX_MODES - sum(map(len, person.layer.segments)),
            limits.MAX_LEARNED_MODES - len(learned.modes),
            (limits.MAX_LEARNED_SAMPLES - learned.mode_samples) // person.layer.mean[0].size,
        )
