"""Learns the room as it is now."""

from dataclasses import replace

import cv2
import numpy as np

from ...codec.model.derived import fill_in
from ...codec.model.layer import Layer
from ...codec.model.warp import Warp
from ...codec.picture import Planes, signed
from ..enrolment.shots import Shot

MARGIN = 0.025  # of the frame's side. So near the matte's edge, a pixel may still be the person's.
MEMORY = 0.85  # per shot
CHANGE_LEVEL = 20.0  # grey levels of difference, seen from afar, at which what was there before is forgotten


def _subsampled(plane: np.ndarray) -> Planes:
    return plane, plane[::2, ::2], plane[::2, ::2]


class RoomPlate:
    """Two running means, of alternate shots. Where they differ, the room is not to be believed."""

    def __init__(self, room: Layer) -> None:
        self._means = [tuple(plane.copy() for plane in room.mean) for _ in range(2)]
        self._weights = np.zeros((2, *room.canvas[::-1]), np.float32)
        self._count = 0

    def add(self, room: Layer, shot: Shot, parameters: np.ndarray) -> None:
        away = cv2.distanceTransform((shot.matte < 64).astype(np.uint8), cv2.DIST_L1, 3)
        away[:2] = away[-2:] = away[:, :2] = away[:, -2:] = 0  # a camera's outermost pixels are often false
        warp = Warp(room.vertices(parameters), room.reference, room.triangles, room.canvas)
        sureness = warp.image((2 * away / (MARGIN * min(shot.matte.shape)) - 1.5).clip(0, 1), smooth=True)
        means, weight = self._means[self._count % 2], self._weights[self._count % 2]
        parts = zip(warp.planes(signed(shot.picture), None), room.texture(parameters), room.mean, means)
        changes = [seen - (lit - unlit) - mean for seen, lit, unlit, mean in parts]
        surprise = np.square(cv2.blur(changes[0], (15, 15)) / CHANGE_LEVEL)
        weight *= 1 - sureness * (1 - MEMORY / (1 + surprise))  # what is hidden is not forgotten
        weight += sureness
        for mean, change, fraction in zip(means, changes, _subsampled(sureness / (weight + 1e-6))):
            mean += change * fraction
        self._count += 1

    @property
    def seen(self) -> np.ndarray:
        """From 0 to 1 over the canvas."""
        return self._weights.sum(0).clip(0, 1)

    def change_from(self, room: Layer) -> tuple[Planes, Planes]:
        """What the room lacks, and the noise in that. What is hidden is continued from what is not."""
        first, second = (_subsampled(weight.clip(0, 1)) for weight in self._weights)
        parts = list(zip(*self._means, room.mean, first, second))
        change = tuple(fill_in((a - old) * u + (b - old) * v, u + v, 0.3) for a, b, old, u, v in parts)
        return change, tuple((a - b) * np.minimum(u, v) / 2 for a, b, _, u, v in parts)

    def layer(self, room: Layer) -> Layer:
        return replace(room, mean=tuple(old + new for old, new in zip(room.mean, self.change_from(room)[0])))
