"""A bounded store of recent shots, aligned to the best model that the sender has."""

from dataclasses import dataclass, field, replace

import cv2
import numpy as np

from ...codec.model.avatar import Avatar
from ...codec.model.layer import Layer
from ...codec.model.warp import UNCOVERED, Warp
from ...codec.picture import Planes, per_plane, signed
from ..enrolment.shots import Shot
from ..tracking.fit import Fitter, Prior, Scene
from ..tracking.samples import pyramid
from ..tracking.tracker import PERSON_SAMPLES, PRIOR_COST, Covariances, Landmarks, strain_stiffness

KEPT_SHOTS = 96
STEPS = ((2, 2), (1, 2), (0, 3))  # pyramid levels, and the Gauss-Newton steps at each
OTHER_LIGHT = 2.0  # times the usual variance between shots
NOISE_BLOCKS = 8  # shots that are near in time are alike, so they count as one in judging what is chance


@dataclass
class StoredShot:
    shot: Shot
    vertices: np.ndarray
    room_parameters: np.ndarray
    texture: Planes = ()  # int8: the mean texture, if this shot were the only one
    matte: np.ndarray = field(default_factory=lambda: np.zeros(0))  # on the canvas, at half size
    regions: list[np.ndarray] = field(default_factory=list)  # the texture's coefficients in each, once they are needed
    aligned_in: int = -1  # the last round


class Aligner:
    """Fits shots with a sharper mean and freer shapes than the receiver has."""

    def __init__(self, avatar: Avatar, layer: Layer, room: Layer, earlier: Fitter) -> None:
        """`layer` and `room` stand in for the avatar's own. `earlier` is a fitter with the same texture modes."""
        person, count = avatar.model.person, len(layer.shape_modes)
        self._layer, self._room, self._size = layer, room, avatar.size
        self._fitter, self._landmarks = Fitter(layer, earlier.emphasis, PERSON_SAMPLES, earlier), Landmarks(layer)
        texture = np.diag(Covariances.of_part(person).spread)[len(person.layer.shape_modes) :]
        stiffness = np.diag(PRIOR_COST / np.r_[np.ones(count), texture])
        self._stiffness = (stiffness + self._landmarks.stiffness + strain_stiffness(layer)).astype(np.float32)
        self._nearest = np.linalg.solve(
            layer.shape_modes @ layer.shape_modes.T + 0.05 * np.eye(count), layer.shape_modes
        )
        base = avatar.learned.base.model.person.layer
        self._base_modes = np.s_[count : count + base.parameter_count - len(base.shape_modes)]
        assert layer.opacity is not None
        self._clear = per_plane(1 - layer.opacity)

    def align(self, stored: StoredShot, round_number: int) -> StoredShot:
        layer, shot, count = self._layer, stored.shot, len(self._layer.shape_modes)
        picture, behind = signed(shot.picture), self._room.draw(stored.room_parameters, self._size)
        scene, prior = Scene(pyramid(picture), pyramid(behind)), Prior(self._stiffness, self._landmarks.pull(shot.face))
        parameters = np.pad(self._nearest @ (stored.vertices - layer.rest).ravel(), (0, layer.parameter_count - count))
        for level, steps in STEPS:
            parameters = self._fitter.fit(scene, parameters, prior, level, steps)
        vertices = layer.vertices(parameters)
        warp = Warp(vertices, layer.reference, layer.triangles, layer.canvas)
        x, y = warp.map_x, warp.map_y
        held = (x > -0.5) & (x < self._size[0] - 0.5) & (y > -0.5) & (y < self._size[1] - 0.5)
        # The learned modes are left in, since they are still to be refined.
        drawn, amounts = tuple(np.zeros_like(plane) for plane in layer.mean), np.zeros_like(parameters)
        amounts[self._base_modes] = parameters[self._base_modes]
        layer.add_modes(drawn, amounts[count:])
        parts = zip(warp.planes(picture, None), warp.planes(behind, None), self._clear, drawn, layer.mean, (1, 2, 2))
        texture = tuple(
            cv2.add(np.where(held[::s, ::s], front - clear * back - modes, mean), 0, dtype=cv2.CV_8S)
            for front, back, clear, modes, mean, s in parts
        )
        matte = warp.image(shot.matte, None, smooth=True) * (x != UNCOVERED)
        small = cv2.resize(matte, None, fx=0.5, fy=0.5, interpolation=cv2.INTER_AREA)
        return replace(stored, vertices=vertices, texture=texture, matte=small, regions=[], aligned_in=round_number)


class ShotStore:
    def __init__(self) -> None:
        self.shots: list[StoredShot] = []  # the oldest first
        self._chance = np.random.default_rng(0)

    def add(self, stored: StoredShot) -> None:
        """Once it is full a random one gives way, so that recent shots count most."""
        if len(self.shots) == KEPT_SHOTS:
            del self.shots[self._chance.integers(KEPT_SHOTS)]
        self.shots.append(stored)

    def align(self, aligner: Aligner, round_number: int, again: int) -> None:
        """The new shots, and `again` of those that were aligned longest ago."""
        order = sorted(range(len(self.shots)), key=lambda place: self.shots[place].aligned_in)
        for place in order[: sum(each.aligned_in < 0 for each in self.shots) + again]:
            self.shots[place] = aligner.align(self.shots[place], round_number)

    def forget_other_light(self, new: int) -> None:
        """If the `new` shots are all alike and unlike the others, the light or the camera has changed."""
        if not NOISE_BLOCKS <= new < len(self.shots):
            return
        rows = np.array([np.concatenate([plane[::4, ::4].ravel() for plane in each.texture]) for each in self.shots])
        groups = rows[:-new], rows[-new:]
        change = np.square(groups[0].mean(0) - groups[1].mean(0)).sum()
        if change > OTHER_LIGHT * sum(group.var(0).sum() for group in groups):
            del self.shots[:-new]

    @property
    def signs(self) -> np.ndarray:
        """Any mixture of shots, times these, gives a sample of the noise in it."""
        blocks = np.arange(len(self.shots)) * min(NOISE_BLOCKS, len(self.shots) & ~1) // len(self.shots)
        return (1 - 2 * (blocks % 2)).astype(np.float32)

    def mean(self) -> tuple[Planes, Planes]:
        """The mean texture, and a sample of the noise in it."""
        signs, halves = (
            self.signs,
            [tuple(np.zeros(p.shape, np.int16) for p in self.shots[0].texture) for _ in range(2)],
        )
        for stored, sign in zip(self.shots, signs):
            for total, plane in zip(halves[int(sign < 0)], stored.texture):
                total += plane
        mean = tuple((a + b) / np.float32(len(signs)) for a, b in zip(*halves))
        return mean, tuple((a - b - signs.sum() * m) / np.float32(len(signs)) for a, b, m in zip(*halves, mean))

    def matte(self) -> np.ndarray:
        return np.array([each.matte for each in self.shots[-KEPT_SHOTS // 2 :]]).mean(0, np.float32) / 255

    def variance(self) -> np.ndarray:
        """Of the luma, at the matte's size."""
        return np.array([each.texture[0][::2, ::2] for each in self.shots[-KEPT_SHOTS // 4 :]]).var(0, np.float32)

    def add_to_textures(self, change: Planes) -> None:
        levels = [cv2.add(plane, 0, dtype=cv2.CV_8S) for plane in change]
        for stored in self.shots:
            stored.texture, stored.regions = tuple(cv2.add(old, new) for old, new in zip(stored.texture, levels)), []
