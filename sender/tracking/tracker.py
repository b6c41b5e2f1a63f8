"""Follows the room and the person from frame to frame, causally."""

from dataclasses import dataclass
from functools import cached_property, partial

import cv2
import numpy as np

from ...codec.bitstream import weights
from ...codec.model.combined import Model, Part
from ...codec.model.layer import Layer
from ...codec.model.warp import Warp, areas
from ...codec.picture import Picture, Size, signed
from . import face_points as points
from .fit import VISIBILITY_SCALE, Fitter, Prior, Scene
from .importance import importance_at
from .samples import Pyramid, pyramid

# The squared pixel error that a parameter one standard deviation from its mean must save.
PRIOR_COST = 60.0
STEADINESS = 0.3  # the same for a usual change between frames, as a fraction of PRIOR_COST
OLD_HABITS = 0.1  # a coding knows only recent motion, so this much of the avatar's own covariances is added
CODING_NOISE = 0.1
TANGLED_FRACTION = 0.015  # of the mesh's area
STRAIN_COST = 80.0  # of an edge stretched by its own length, in PRIOR_COSTs
LANDMARK_ERROR = 0.01  # in face widths
# Each frame's lips start this much of the way back to the landmarks, or an upper lip that has slipped onto the lower
# one would stay there. The rest of the face must not: the hair would follow each push, and drift away.
LIP_RETURN = 0.7 * np.isin(points.MESH_POINTS, points.LIPS).repeat(2).astype(np.float32)
FEATURE_EMPHASIS = 0.7  # errors in the mouth and eyes count this much more
PERSON_SAMPLES = {3: 1200, 2: 2000, 1: 5000, 0: 10000}
# Pyramid levels, and the Gauss-Newton steps at each.
USUAL_STEPS, STEPS_AFTER_A_JUMP = ((2, 2), (1, 2), (0, 2)), ((3, 4), (2, 3), (1, 3), (0, 3))
LEAST_GAIN = 0.03  # of the error, for a step to be followed by another
HESSIAN_FRAMES, COARSE_HESSIAN_FRAMES = 3, 6  # for which one is used
ROOM_FRAMES = 3  # between looks at a still room, whose light changes slowly
CAMERA_STEPS, CAMERA_STEPS_AFTER_A_JUMP = ((3, 1), (1, 1), (0, 1)), ((3, 3), (3, 3), (1, 3), (0, 2))
# The camera is still until letting it move explains this fraction of the room's misfit, within these limits. It is then
# followed for so many frames.
CAMERA_GAIN, CAMERA_GAIN_LIMITS, CAMERA_FRAMES = 0.3, (1.0, 6.0), 25
FIXED = 1e9  # a stiffness
ROOM_SAMPLES = {3: 600, 1: 1500, 0: 2500}
ROOM_REDRAW_ERROR = 20000.0


def hull_mask(layer: Layer, landmarks: list[int], grow: float, soften: float) -> np.ndarray:
    """1 within `grow` face widths of these points on the canvas, fading over `soften`."""
    width = float(points.face_width(layer.reference))
    outside = np.ones(layer.canvas[::-1], np.uint8)
    cv2.fillConvexPoly(outside, cv2.convexHull(np.rint(layer.reference[points.at(landmarks)]).astype(np.int32)), 0)
    distance = cv2.distanceTransform(outside, cv2.DIST_L2, 5) / width
    return (0.5 + (grow - distance) / soften).clip(0, 1)


def person_fitter(layer: Layer, counts: dict[int, int] = PERSON_SAMPLES) -> Fitter:
    assert layer.opacity is not None
    reach = int(0.12 * points.face_width(layer.reference)) + 4
    near = cv2.distanceTransform((layer.opacity < 0.3).astype(np.uint8), cv2.DIST_L2, 3) < reach
    features = np.maximum(hull_mask(layer, points.LIPS, 0.04, 0.04), hull_mask(layer, points.EYES, 0.04, 0.04))
    return Fitter(layer, (near * (1 + FEATURE_EMPHASIS * features)).astype(np.float32), counts)


def room_fitter(layer: Layer, known: np.ndarray | None = None) -> Fitter:
    return Fitter(layer, np.ones(layer.canvas[::-1], np.float32) if known is None else known, ROOM_SAMPLES)


def clear_of(coverage: np.ndarray) -> np.ndarray:
    """Where the room can be trusted, from the person's coverage at 1 / VISIBILITY_SCALE of the frame."""
    return (cv2.dilate(coverage, np.ones((5, 5), np.uint8)) < 0.2).astype(np.float32)


def small_size(size: Size) -> Size:
    return size[0] // VISIBILITY_SCALE + 1, size[1] // VISIBILITY_SCALE + 1


def strain_stiffness(layer: Layer) -> np.ndarray:
    """The cost of stretching the mesh below the neck, which on plain clothes nothing else keeps from folding."""
    edges = np.unique(np.sort(layer.triangles[:, [0, 1, 1, 2, 2, 0]].reshape(-1, 2)), axis=0)
    below = layer.rest[:, 1] > layer.rest[points.at([152])[0], 1] + 0.3 * points.face_width(layer.rest)
    first, second = edges[below[edges].all(1)].T
    modes = layer.shape_modes.reshape(len(layer.shape_modes), -1, 2)
    lengths = np.linalg.norm(layer.rest[first] - layer.rest[second], axis=1, keepdims=True) + 1
    strains = ((modes[:, first] - modes[:, second]) / lengths).reshape(len(modes), 2 * len(first))
    return np.pad(STRAIN_COST * PRIOR_COST * strains @ strains.T, (0, layer.parameter_count - len(modes)))


class Landmarks:
    """The cost of a layer's face vertices straying from the detector's points."""

    def __init__(self, layer: Layer) -> None:
        count = len(points.MESH_POINTS)
        trust = np.ones((count, 2), np.float32) * PRIOR_COST / (LANDMARK_ERROR * points.face_width(layer.rest)) ** 2
        trust[points.at(points.OVAL)] *= 0.3
        self.rest = layer.rest[:count]
        self.modes = np.pad(
            layer.shape_modes[:, : 2 * count], ((0, layer.parameter_count - len(layer.shape_modes)), (0, 0))
        )
        self.weighted = self.modes * trust.ravel()
        self.stiffness = self.weighted @ self.modes.T

    def pull(self, face: np.ndarray) -> np.ndarray:
        return self.weighted @ (face[:, :2] - self.rest).ravel()


@dataclass(frozen=True)
class Covariances:
    """Covariances of a layer's parameters, and of their change from one frame to the next."""

    spread: np.ndarray
    change: np.ndarray
    centre: np.ndarray | None = None  # the parameters' mean, if it is not zero

    @classmethod
    def of_part(cls, part: Part) -> "Covariances":
        table, basis = weights.expand(part.statistics) / 16, part.basis.astype(np.float64)
        spread, change = ((basis * table[row] ** 2) @ basis.T for row in (weights.SPREAD, weights.CHANGE))
        # The floor keeps directions that no weight reaches from being infinitely stiff.
        spread, change = (1.6 * c + np.diag(0.02 * np.diag(c) + 1e-12) for c in (spread, change))
        return cls(spread, change)

    @classmethod
    def of_person(cls, model: Model) -> "Covariances":
        person = cls.of_part(model.person)
        if model.coding is None:
            return person
        lately = cls.of_part(model.sent_person)
        return cls(lately.spread + OLD_HABITS * person.spread, lately.change + OLD_HABITS * person.change, model.centre)

    def stiffnesses(self) -> tuple[np.ndarray, np.ndarray]:
        """Toward the mean, and toward the last frame."""
        spread, change = (PRIOR_COST * np.linalg.inv(c) for c in (self.spread, self.change))
        return spread.astype(np.float32), (STEADINESS * change).astype(np.float32)


class Tracker:
    """Gives each frame's parameters for the two layers."""

    def __init__(
        self,
        size: Size,
        room: Layer,
        person: Layer,
        room_covariances: Covariances,
        person_covariances: Covariances,
        earlier: "Tracker | None" = None,
    ) -> None:
        """`earlier` is a tracker of the same layers before they grew. Reusing its samples is much quicker."""
        self._size = size
        self._room: Fitter
        self._person: Fitter
        if earlier:
            self._room = Fitter(room, earlier._room.emphasis, ROOM_SAMPLES, earlier._room)
            self._person = Fitter(person, earlier._person.emphasis, PERSON_SAMPLES, earlier._person)
        else:
            self._room, self._person = room_fitter(room), person_fitter(person)
        self._room_home, self._room_steady = room_covariances.stiffnesses()
        self._home, self._steady = person_covariances.stiffnesses()
        centre = person_covariances.centre
        self._homeward = np.zeros(len(self._home), np.float32) if centre is None else self._home @ centre
        self._home += strain_stiffness(person)
        self._landmarks = Landmarks(person)
        with_landmarks = self._landmarks.stiffness.astype(np.float64)
        self._guess = np.linalg.inv(self._home + with_landmarks).astype(np.float32)
        follow = np.linalg.solve(self._steady / STEADINESS + with_landmarks, self._landmarks.weighted)
        self._follow = follow.astype(np.float32)
        self._stiffness = self._home + self._steady
        self._stiffness_with_face = self._stiffness + self._landmarks.stiffness
        self.room_parameters = np.zeros(room.parameter_count, np.float32)
        self.parameters: np.ndarray = np.zeros(person.parameter_count, np.float32)
        plate = room.draw(self.room_parameters, size)
        self.room_metric, self.metric = self._room.metric(size, None), self._person.metric(size, plate)
        self._plate = plate
        self._drawn_room: tuple[np.ndarray, Pyramid] = self.room_parameters, pyramid(plate)
        self._face: np.ndarray | None = None
        self._frames = self._steady_frames = self._camera_frames = 0

    @classmethod
    def of_model(cls, model: Model, earlier: "Tracker | None" = None) -> "Tracker":
        person = Covariances.of_person(model)
        return cls(model.size, model.room.layer, model.person.layer, Covariances.of_part(model.room), person, earlier)

    @property
    def fitter(self) -> Fitter:
        return self._person

    @property
    def is_finite(self) -> bool:
        matrices = self._room_home, self._room_steady, self._stiffness_with_face, self._guess, self._follow, self.metric
        return all(np.isfinite(each).all() for each in matrices)

    @cached_property
    def face_metric(self) -> np.ndarray:
        """`metric`, with the face counting most."""
        importance = partial(importance_at, face=self._person.layer.reference)
        return self._person.weighted_metric(self._size, self._plate, importance)

    def continue_from(self, earlier: "Tracker") -> None:
        """Goes on from where a tracker of the same layers, with fewer modes, had got to."""
        self.parameters = self._person.layer.extended(earlier.parameters, earlier._person.layer)
        self.room_parameters = self._room.layer.extended(earlier.room_parameters, earlier._room.layer)
        self._face, self._frames, self._camera_frames = earlier._face, earlier._frames, earlier._camera_frames
        self._steady_frames = -1  # so that the next frame has Hessians of its own

    def restart(self, room_too: bool = False) -> None:
        """The next picture has nothing to do with the last."""
        if room_too:
            self.room_parameters = np.zeros_like(self.room_parameters)
        self._face, self._frames = None, 0

    def track(self, picture: Picture, face: np.ndarray | None, careful: bool = False) -> None:
        stacks = pyramid(signed(picture))
        start, jumped = self._start(face)
        if jumped or careful or self._camera_frames or not self._frames % ROOM_FRAMES:
            self._track_room(stacks, start, jumped)
        scene = Scene(stacks, self._room_pyramid())
        pull = self._steady @ start
        prior = Prior(self._stiffness, self._homeward + pull)
        if face is not None:
            prior = Prior(self._stiffness_with_face, prior.pull + self._landmarks.pull(face))
        steady = not (jumped or careful) and (face is None) == (self._face is None)
        self._steady_frames = self._steady_frames + 1 if steady else 0
        for level, steps in STEPS_AFTER_A_JUMP if jumped else USUAL_STEPS:
            reuse = self._steady_frames % (COARSE_HESSIAN_FRAMES if level else HESSIAN_FRAMES) > 0
            start = self._person.fit(scene, start, prior, level, steps, reuse, LEAST_GAIN if steady else 0)
            if jumped:
                prior = Prior(prior.stiffness, prior.pull - pull + self._steady @ start)
                pull = self._steady @ start
        self.parameters, self._face = start, face
        self._frames += 1

    def _start(self, face: np.ndarray | None) -> tuple[np.ndarray, bool]:
        """A first guess, and whether it may be far off."""
        if face is None:
            return self.parameters, not self._frames
        if self._face is not None and not self._tangled():
            moved = face[:, :2] - self._face[:, :2]
            strayed = (self._face[:, :2] - self._landmarks.rest).ravel() - self.parameters @ self._landmarks.modes
            start = self.parameters + self._follow @ (moved.ravel() + LIP_RETURN * strayed)
            return start, bool(np.abs(moved).mean() > 0.03 * points.face_width(face))
        return self._guess @ (self._homeward + self._landmarks.pull(face)), True

    def _tangled(self) -> bool:
        """Folded triangles show nothing and so pull at nothing: a fit cannot get out of this by itself."""
        layer = self._person.layer
        signed_areas = areas(layer.vertices(self.parameters), layer.triangles)
        return bool(-signed_areas.clip(max=0).sum() > TANGLED_FRACTION * np.abs(signed_areas).sum())

    def _track_room(self, stacks: Pyramid, person_parameters: np.ndarray, jumped: bool) -> None:
        layer = self._person.layer
        assert layer.opacity is not None
        vertices = layer.vertices(person_parameters) / VISIBILITY_SCALE
        coverage = Warp(layer.reference, vertices, layer.triangles, small_size(self._size), layer.canvas).image(
            layer.opacity, smooth=True
        )
        scene, held = Scene(stacks, visible=clear_of(coverage)), self.room_parameters
        camera = np.arange(len(held)) < len(self._room.layer.shape_modes)
        still = self._fit_room(scene, held, ((1, 3 if jumped else 1),), FIXED * camera)
        self.room_parameters, self._camera_frames = still, 0 if jumped else self._camera_frames
        if camera.any():
            # A shadow on a plain wall also pulls at the camera, but letting it move explains little of that.
            moved = self._fit_room(scene, still, CAMERA_STEPS_AFTER_A_JUMP if jumped else CAMERA_STEPS, 0 * camera)
            before, after = (self._room.misfit(scene, each, 1) for each in (still, moved))
            if before - after > np.clip(CAMERA_GAIN * before, *CAMERA_GAIN_LIMITS):
                self._camera_frames = CAMERA_FRAMES
            self.room_parameters = moved if self._camera_frames else still
            self._camera_frames = max(0, self._camera_frames - 1)

    def _fit_room(self, scene: Scene, start: np.ndarray, schedule: tuple, fixed: np.ndarray) -> np.ndarray:
        steady = self._room_steady + np.diag(fixed).astype(np.float32)
        for level, steps in schedule:
            start = self._room.fit(scene, start, Prior(self._room_home + steady, steady @ start), level, steps)
        return start

    def _room_pyramid(self) -> Pyramid:
        change = self.room_parameters - self._drawn_room[0]
        if change @ self.room_metric @ change > ROOM_REDRAW_ERROR:
            self._drawn_room = (
                self.room_parameters,
                pyramid(self._room.layer.draw(self.room_parameters, self._size)),
            )
        return self._drawn_room[1]


def likeliest_weights(
    basis: np.ndarray, spread: np.ndarray, metric: np.ndarray, noise: float = PRIOR_COST
) -> np.ndarray:
    """The matrix from parameters to the likeliest weights that draw the same picture, to within `noise`."""
    weighted = basis.T.astype(np.float64) @ metric
    return np.linalg.solve(weighted @ basis + np.diag(noise / spread**2 + 1e-3), weighted).astype(np.float32)


def projection(part: Part, metric: np.ndarray, noise: float = 0.1 * PRIOR_COST) -> np.ndarray:
    return likeliest_weights(part.basis, weights.expand(part.statistics)[weights.SPREAD] / 16, metric, noise)


class WeightTracker:
    """Gives each frame's weights, as they are sent."""

    def __init__(self, model: Model, earlier: Tracker | None = None) -> None:
        self.tracker, self._centre = Tracker.of_model(model, earlier), model.centre
        self._room = projection(model.room, self.tracker.room_metric)
        self._person = self.into_weights = projection(model.person, self.tracker.metric)
        if model.coding:
            self._person = projection(model.sent_person, self.tracker.face_metric, CODING_NOISE * PRIOR_COST)

    @property
    def is_finite(self) -> bool:
        return self.tracker.is_finite and all(np.isfinite(each).all() for each in (self._room, self._person))

    def track(self, picture: Picture, face: np.ndarray | None, careful: bool = False) -> np.ndarray:
        self.tracker.track(picture, face, careful)
        person = self._person @ (self.tracker.parameters - self._centre)
        return np.concatenate([self._room @ self.tracker.room_parameters, person])
