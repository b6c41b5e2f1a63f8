"""Learns one look of an avatar, a round at a time. It is slow, so in a stream it runs in a thread of its own.

Each round aligns its shots, and sends what the receiver's model lacks most.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ...codec.model.avatar import Avatar
from ...codec.model.learned import sharpness_chunk
from ...codec.model.refinable import TextureMode
from ...codec.picture import Picture, Size, per_plane
from ...protocol import limits
from ...protocol.container import Chunk, Kind
from ..tracking.model_coder import Fit, ModelCoder
from ..tracking.vision import Segmenter
from .candidates import PRICES, Candidate, Refinement, choose
from .coding import coding_candidate
from .pictures import mean_refinement, opacity_refinement, room_refinement
from .regions import Region, mode_candidates, regions_of
from .room import RoomPlate
from .shapes import ShapeSpace, shape_candidates
from .sharpness import sharpness_for
from .shots import Shot
from .speech.record import SpokenPacket, learned_speech
from .store import Aligner, ShotStore, StoredShot

MAX_MODES = 270  # of texture. Each costs time in every frame, at both ends.
MAX_SHAPES = 144
MAX_KEPT_SHOTS, MAX_KEPT_PIXELS = 96, 20_000_000  # in a stream. Each pixel takes about 12 bytes.
FEW_SHOTS = 16  # up to so many, all are aligned twice in a round
REALIGNED_SHOTS = 4  # in a stream's round, after that
SHOTS_PER_MATTE = 3  # once there are many. The room and the outline need fewer than the face does.
BYTES_PER_NEW_MODE = 5000  # of an increment, for each further mode of a region that is worked out
LEAST_CODING_FRAMES = 40
INHERITED_MEAN_SHOTS = 36  # that the detail of a mean from earlier footage counts as


@dataclass(frozen=True)
class Seen:
    picture: Picture
    face: np.ndarray
    fit: Fit | None = None  # of the look that is being learned
    misfit: float = 0.0  # how badly that drew it


@dataclass(frozen=True)
class Lesson:
    """What a round has to learn from."""

    seen: list[Seen]
    runs: list[np.ndarray]  # the person's weights in consecutive frames, lately
    spoken: list[SpokenPacket] | None
    budget_bytes: float
    weight_step: int
    examples: Sequence[Seen] = ()  # that were drawn, and not seen
    aligned_again: int = REALIGNED_SHOTS
    youth: float = 0.0  # of the look. The younger it is, the less all but the face counts.


@dataclass(frozen=True)
class Step:
    """An increment, and a coder for the avatar that it makes."""

    chunks: list[Chunk]
    coder: ModelCoder
    extends_base: bool = True
    replaces_look: bool = False
    price: float | None = None
    # If its first chunk holds AV1 pictures that the receiver has: their key picture's packet, and their count.
    sequence: tuple[int, int] | None = None


def kept_shots(size: Size) -> int:
    return min(MAX_KEPT_SHOTS, MAX_KEPT_PIXELS // (size[0] * size[1]))


def _textures_in(modes: Sequence[object]) -> int:
    return sum(isinstance(mode, TextureMode) for mode in modes)


class Learner:
    def __init__(self, coder: ModelCoder, segmenter: Segmenter, capacity: int, pause: Callable = lambda: None) -> None:
        """`pause` is called between the parts of a round, where it can wait for more urgent work."""
        self.coder, self._segmenter, self._pause, model = coder, segmenter, pause, coder.avatar.model
        self._store, self._plate = ShotStore(capacity), RoomPlate(model.room.layer)
        self._mean = coder.avatar.learned.look.soft_person.mean  # as the shots have it
        self._inherited, self._light_changed = coder.avatar.learned.modes, False
        self._space: ShapeSpace | None = None
        self._regions: list[Region]
        self.rounds = self._modes_when_sampled = 0
        self.price = float(PRICES[len(PRICES) // 2])

    def step(self, lesson: Lesson) -> Step | None:
        """An increment of appearance or, if the lesson has them, of speech."""
        self.rounds += 1
        self._take([*lesson.examples, *lesson.seen], lesson.aligned_again)
        if not self._store.shots:
            return None
        if lesson.spoken is not None:
            made = learned_speech(self.coder.avatar, self._store.shots[0].shot.face, lesson.spoken, lesson.budget_bytes)
        else:
            made = self._appearance_chunks(lesson)
        if not made:
            return None
        # A coding covers only the modes that were there before this round.
        made = sorted(made, key=lambda chunk: chunk.kind != Kind.CODING)
        self._pause()
        avatar = Avatar.grown(self.coder.avatar, made)
        look, lumas = avatar.learned.look, [each.front[0] for each in self._store.shots[-REALIGNED_SHOTS:]]
        if (sharpness := sharpness_for(look, lumas)) != look.sharpness:
            made.append(sharpness_chunk(sharpness))
            avatar = Avatar.grown(avatar, made[-1:])
        self._adopt(avatar)
        return Step(made, self.coder, price=self.price)

    def return_to(self, coder: ModelCoder) -> None:
        """The increments since then were withdrawn. Not while a round is running."""
        self.coder, self._space = coder, None

    def _appearance_chunks(self, lesson: Lesson) -> list[Chunk]:
        """The first round is for the face alone, however much the room would gain."""
        if self.rounds == 1:
            made, self.price = choose([self._mean_candidate(lesson)], lesson.budget_bytes, 0, horizon=1.2)
            if made:
                return made
        made, self.price = choose(self._candidates(lesson), lesson.budget_bytes, self._free_modes)
        return made

    def _take(self, seen: list[Seen], again: int) -> None:
        avatar, room = self.coder.avatar, self.coder.avatar.model.room.layer
        coder = self.coder.twin() if any(each.fit is None for each in seen) else None
        views = []
        for place, each in enumerate(seen):
            self._pause()
            fit = coder.fit_afresh(each.picture, each.face) if coder and each.fit is None else each.fit
            assert fit is not None
            picture, face = self.coder.in_model_frame(each.picture, each.face)
            assert face is not None
            matted = len(self._store.shots) < 2 * FEW_SHOTS or not place % SHOTS_PER_MATTE
            shot = Shot(picture, face, self._segmenter.matte(picture) if matted else np.zeros(0, np.uint8))
            # The room may have gained a camera's motion since.
            parameters = np.pad(fit.room_parameters, (room.parameter_count - len(fit.room_parameters), 0))
            self._store.add(StoredShot(shot, fit.vertices, parameters))
            views += [(shot, parameters)] * matted
        self._plate.add(room, views)
        if not (shots := self._store.shots) or not (seen or again):
            return
        plate, few = self._plate.layer(room), len(shots) <= FEW_SHOTS
        if self._space is None or not self.rounds & self.rounds - 1 or not self.rounds % 16 or again >= len(shots):
            # These change slowly, and every shot's coefficients must follow them.
            self._space = ShapeSpace.of(avatar, self.coder.fitter, shots)
            self._regions, self._clear = regions_of(avatar.model.person.layer), per_plane(1 - self._opacity)
            for stored in shots:
                stored.regions = []
        for _ in range(2 if few else 1):
            layer = replace(
                avatar.model.person.layer, mean=self._mean, rest=self._space.rest, shape_modes=self._space.modes
            )
            aligner = Aligner(avatar, layer, plate, self.coder.fitter, _textures_in(self._inherited))
            self._store.align(aligner, self.rounds, len(shots) if few else again, self._pause)
            self._light_changed |= self._store.forget_other_light(len(seen))
            self._find_mean(avatar)

    def _find_mean(self, avatar: Avatar) -> None:
        """Unless the light has changed, what earlier footage's modes can draw, such as a turn, is left to them."""
        layer, earlier = avatar.model.person.layer, _textures_in(self._inherited)
        assert layer.opacity is not None
        self._mean, self._noise = self._store.mean(layer.opacity)
        if self._light_changed:
            return
        amounts = np.zeros(layer.parameter_count - len(layer.shape_modes), np.float32)
        first = len(amounts) - _textures_in(avatar.learned.modes)
        amounts[first : first + earlier] = np.mean([each.amounts for each in self._store.shots], 0)
        layer.add_modes(self._mean, -amounts)

    def _candidates(self, lesson: Lesson) -> list[Candidate]:
        avatar, shots = self.coder.avatar, self._store.shots
        found: list[Candidate] = [
            room_refinement(look := avatar.learned.look, self._plate, self._store, lesson.youth),
            self._mean_candidate(lesson),
            opacity_refinement(look, self._store, self._mean[0]),
        ]
        most = 3 + int(lesson.budget_bytes // BYTES_PER_NEW_MODE)
        modes, signs, is_full = avatar.learned.modes, self._store.signs, self._free_modes <= 0
        for stored in (each for each in shots if not each.regions):
            self._pause()
            texture = stored.texture(self._clear)
            stored.regions = [region.coefficients(texture) for region in self._regions]
        for place, region in enumerate(self._regions):
            self._pause()
            rows = [stored.regions[place] for stored in shots]
            found += mode_candidates(region, modes, len(self._inherited), rows, signs, self.price / 3, most, is_full)
        if self._space and len(avatar.model.person.layer.shape_modes) < MAX_SHAPES:
            found += shape_candidates(avatar, self._space, shots, most + 1)
        count = avatar.model.person.weight_count
        if sum(map(len, lesson.runs)) >= LEAST_CODING_FRAMES:
            runs = [np.pad(run, ((0, 0), (0, count - run.shape[1]))) for run in lesson.runs]
            found.append(coding_candidate(avatar.model, self.coder.metric, runs, lesson.weight_step, self.price))
        return found

    def _mean_candidate(self, lesson: Lesson) -> Refinement:
        count = len(self._store.shots)
        trust = count / (count + INHERITED_MEAN_SHOTS) if self._inherited and not lesson.youth else 1
        return mean_refinement(self.coder.avatar.learned.look, self._mean, self._noise, lesson.youth, trust)

    def _adopt(self, avatar: Avatar) -> None:
        layer = avatar.model.person.layer
        assert layer.opacity is not None
        if not np.array_equal(layer.opacity, self._opacity):
            self._find_mean(avatar)
        # Sample points are chosen afresh now and then, to follow where the texture has come to vary.
        count = sum(map(len, layer.segments))
        self._modes_when_sampled = self._modes_when_sampled or count
        resample = count > 2 * self._modes_when_sampled + 8
        self._modes_when_sampled = count if resample else self._modes_when_sampled
        self._pause()
        self.coder = ModelCoder(avatar, self.coder.size, None if resample else self.coder)

    @property
    def _opacity(self) -> np.ndarray:
        opacity = self.coder.avatar.model.person.layer.opacity
        assert opacity is not None
        return opacity

    @property
    def _free_modes(self) -> int:
        learned, person = self.coder.avatar.learned, self.coder.avatar.model.person
        return min(
            MAX_MODES - sum(map(len, person.layer.segments)),
            limits.MAX_LEARNED_MODES - len(learned.modes),
            (limits.MAX_LEARNED_SAMPLES - learned.mode_samples) // person.layer.mean[0].size,
        )
