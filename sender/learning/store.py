"""A bounded store of recent shots, aligned to the best model that the sender has."""

from collections.abc import Callable
from dataclasses import dataclass, field

import cv2
import numpy as np

from ...codec.model.avatar import Avatar
from ...codec.model.layer import Layer
from ...codec.model.warp import UNCOVERED, Warp, areas
from ...codec.picture import Planes, per_plane, signed
from ..tracking.fit import Fitter, Prior, Scene
from ..tracking.samples import pyramid
from ..tracking.tracker import PERSON_SAMPLES, PRIOR_COST, Covariances, Landmarks, strain_stiffness
from .shots import Shot

STEPS = ((2, 2), (1, 2), (0, 3))  # pyramid levels, and the Gauss-Newton steps at each
WELL_SEEN = 0.6  # of a triangle's usual size
OTHER_LIGHT = 2.0  # times the usual variance between shots
NOISE_BLOCKS = 8  # shots that are near in time are alike, so they count as one in judging what is chance


@dataclass
class StoredShot:
    shot: Shot
    vertices: np.ndarray
    room_parameters: np.ndarray
    # On the canvas, as int8: the shot less the modes that it needed, and the room behind it.
    front: Planes = ()
    behind: Planes = ()
    matte: np.ndarray = field(default_factory=lambda: np.zeros(0))  # on the canvas, at half size, if it has one
    amounts: np.ndarray = field(default_factory=lambda: np.zeros(0))  # of the texture modes from earlier footage
    thumbnail: np.ndarray = field(default_factory=lambda: np.zeros(0))  # of what those leave
    regions: list[np.ndarray] = field(default_factory=list)  # the texture's coefficients in each, once they are needed
    aligned_in: int = -1  # the last round

    def texture(self, clear: Planes) -> Planes:
        """The mean texture, if this shot were the only one. `clear` is how much of the room shows through."""
        return tuple(front - part * back for front, part, back in zip(self.front, clear, self.behind))


def _in_view(layer: Layer, vertices: np.ndarray) -> np.ndarray:
    """From 0 to 1 over the canvas. A squeezed triangle, such as a far cheek or a shut mouth, shows little of itself."""
    stretch = areas(vertices, layer.triangles) / areas(layer.reference, layer.triangles)
    shown = (stretch / (WELL_SEEN * np.median(stretch))).clip(0, 1)
    view = np.ones(layer.canvas[::-1], np.float32)
    for place in np.flatnonzero(shown < 1):
        cv2.fillConvexPoly(view, np.rint(layer.reference[layer.triangles[place]]).astype(np.int32), float(shown[place]))
    return cv2.blur(view, (3, 3))


class Aligner:
    """Fits shots with a sharper mean and freer shapes than the receiver has."""

    def __init__(self, avatar: Avatar, layer: Layer, room: Layer, earlier: Fitter, inherited: int) -> None:
        """`layer` and `room` stand in for the avatar's own. `earlier` is a fitter with the same texture modes.

        The first `inherited` of the learned ones are from earlier footage.
        """
        person, count = avatar.model.person, len(layer.shape_modes)
        self._layer, self._room, self._size = layer, room, avatar.size
        self._fitter, self._landmarks = Fitter(layer, earlier.emphasis, PERSON_SAMPLES, earlier), Landmarks(layer)
        texture = np.diag(Covariances.of_person(avatar.model).spread)[len(person.layer.shape_modes) :]
        stiffness = np.diag(PRIOR_COST / np.r_[np.ones(count), texture])
        self._stiffness = (stiffness + self._landmarks.stiffness + strain_stiffness(layer)).astype(np.float32)
        self._nearest = np.linalg.solve(
            layer.shape_modes @ layer.shape_modes.T + 0.05 * np.eye(count), layer.shape_modes
        )
        base = avatar.learned.base.model.person.layer
        self._base_modes = np.s_[count : count + base.parameter_count - len(base.shape_modes)]
        self._inherited = np.s_[self._base_modes.stop : self._base_modes.stop + inherited]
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
        held = held * _in_view(layer, vertices)
        # The learned modes are left in, since they are still to be refined.
        drawn, amounts = tuple(np.zeros_like(plane) for plane in layer.mean), np.zeros_like(parameters)
        amounts[self._base_modes] = parameters[self._base_modes]
        layer.add_modes(drawn, amounts[count:])
        behind = warp.planes(behind, None, smooth=True)
        parts = zip(warp.planes(picture, None), behind, self._clear, drawn, layer.mean, (1, 2, 2))
        front = [
            (usual := mean + clear * back) + held[::s, ::s] * (seen - modes - usual)
            for seen, back, clear, modes, mean, s in parts
        ]
        small = shot.matte
        if small.size:
            matte = warp.image(shot.matte, None, smooth=True) * (x != UNCOVERED)
            small = cv2.resize(matte, None, fx=0.5, fy=0.5, interpolation=cv2.INTER_AREA)
        fronts, backs = (tuple(cv2.add(plane, 0, dtype=cv2.CV_8S) for plane in planes) for planes in (front, behind))
        amounts[self._base_modes], amounts[self._inherited] = 0, -parameters[self._inherited]
        layer.add_modes(tuple(front), amounts[count:])
        left = zip(front, self._clear, behind)
        thumbnail = np.concatenate([(a[::4, ::4] - clear[::4, ::4] * b[::4, ::4]).ravel() for a, clear, b in left])
        kept = fronts, backs, small, parameters[self._inherited], thumbnail
        return StoredShot(shot, vertices, stored.room_parameters, *kept, aligned_in=round_number)


class ShotStore:
    def __init__(self, capacity: int) -> None:
        self._capacity = capacity
        self.shots: list[StoredShot] = []  # the oldest first
        self._chance = np.random.default_rng(0)

    def add(self, stored: StoredShot) -> None:
        """Once it is full a random one gives way, so that recent shots count most."""
        if len(self.shots) == self._capacity:
            del self.shots[self._chance.integers(self._capacity)]
        self.shots.append(stored)

    def align(self, aligner: Aligner, round_number: int, again: int, pause: Callable[[], None]) -> None:
        """The new shots, and `again` of those that were aligned longest ago."""
        order = sorted(range(len(self.shots)), key=lambda place: self.shots[place].aligned_in)
        for place in order[: sum(each.aligned_in < 0 for each in self.shots) + again]:
            pause()
            self.shots[place] = aligner.align(self.shots[place], round_number)

    def forget_other_light(self, new: int) -> bool:
        """If the `new` shots are all alike and unlike the others, the light or the camera has changed."""
        if not NOISE_BLOCKS <= new < len(self.shots):
            return False
        rows = np.array([each.thumbnail for each in self.shots])
        groups = rows[:-new], rows[-new:]
        change = np.square(groups[0].mean(0) - groups[1].mean(0)).sum()
        if changed := bool(change > OTHER_LIGHT * sum(group.var(0).sum() for group in groups)):
            del self.shots[:-new]
        return changed

    @property
    def signs(self) -> np.ndarray:
        """Any mixture of shots, times these, gives a sample of the noise in it."""
        blocks = np.arange(len(self.shots)) * min(NOISE_BLOCKS, len(self.shots) & ~1) // len(self.shots)
        return (1 - 2 * (blocks % 2)).astype(np.float32)

    def mean(self, opacity: np.ndarray) -> tuple[Planes, Planes]:
        """The mean texture, and a sample of the noise in it."""
        signs, means, noises = self.signs, [], []
        for plane, clear in enumerate(per_plane(1 - opacity)):
            fronts, backs = np.zeros((2, 2, *clear.shape), np.int16)  # half of the shots, of at most 128 each
            for stored, half in zip(self.shots, (signs < 0).astype(int)):
                fronts[half] += stored.front[plane]
                backs[half] += stored.behind[plane]
            first, second = (fronts - clear * backs).astype(np.float32) / len(signs)
            means.append(first + second)
            noises.append(first - second - signs.mean() * means[-1])
        return tuple(means), tuple(noises)

    @property
    def matted(self) -> list[StoredShot]:
        return [each for each in self.shots if each.matte.size]

    def matte(self) -> np.ndarray:
        return np.array([each.matte for each in self.matted[-self._capacity // 4 :]]).mean(0, np.float32) / 255

    def room_moments(self) -> tuple[np.ndarray, ...]:
        """At the matte's size: the mean luma of the room behind, its variance, and its covariance with the shots'."""
        recent = self.shots[-self._capacity // 3 :]
        luma = np.array([each.front[0][::2, ::2] for each in recent], np.float32)
        room = np.array([each.behind[0][::2, ::2] for each in recent], np.float32)
        room -= (mean := room.mean(0))
        return mean, *(cv2.blur(np.einsum("ijk,ijk->jk", a, room), (3, 3)) / len(recent) for a in (room, luma))
