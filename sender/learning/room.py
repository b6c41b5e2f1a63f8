"""Learns the room as it is now."""

from dataclasses import replace

import cv2
import numpy as np

from ...codec.model.derived import fill_in
from ...codec.model.layer import Layer
from ...codec.model.warp import Warp
from ...codec.picture import Planes, Size, per_plane, signed
from .mesh import canvas_of, margin_of, snap, triangulate
from .shots import Shot

MARGIN = 0.02  # of the frame's side. So near the matte's edge, a pixel may still be the person's.
SURE = 0.05  # the weight from which a pixel is believed, and not continued from its neighbours
FADE = 0.5  # of what earlier rounds saw, in each round
CHANGE_LEVEL = 20.0  # grey levels of difference, seen from afar, at which what was there before is forgotten


def bare_room(size: Size) -> Layer:
    """A mesh far larger than the canvas, so that no camera move uncovers the frame."""
    rest = snap(np.array([(-0.5, -0.5), (1.5, -0.5), (-0.5, 1.5), (1.5, 1.5)]) * size)
    blank = per_plane(np.zeros(canvas_of(size)[::-1], np.float32))
    return Layer(rest + margin_of(size), rest, triangulate(rest), camera_shapes(rest, size), blank, None)


def camera_shapes(vertices: np.ndarray, size: Size) -> np.ndarray:
    """What a moved camera does to the room: two shifts, zoom and roll."""
    side = max(size)
    x, y = ((vertices - np.array(size) / 2) / side).T
    one, zero = np.ones_like(x), np.zeros_like(x)
    fields = [(one, zero), (zero, one), (x, y), (-y / 2, x / 2)]
    return (0.02 * side * np.array([np.stack(field, 1).ravel() for field in fields])).astype(np.float32)


def _subsampled(plane: np.ndarray) -> Planes:
    return plane, plane[::2, ::2], plane[::2, ::2]


def _view(room: Layer, shot: Shot, parameters: np.ndarray) -> tuple[Planes, np.ndarray]:
    """A shot on the canvas, in the room's own light, and how surely each pixel of it is the room."""
    away = cv2.distanceTransform((shot.matte < 128).astype(np.uint8), cv2.DIST_L2, 3)
    vertices = room.vertices(parameters)
    if np.abs(vertices - room.rest).max() > 1:  # a camera's outermost pixels are often false, and move with it
        away[:2] = away[-2:] = away[:, :2] = away[:, -2:] = 0
    warp = Warp(vertices, room.reference, room.triangles, room.canvas)
    clear = (away / (MARGIN * min(shot.matte.shape))).clip(0, 1) * (1 - shot.matte / np.float32(255))
    parts = zip(warp.planes(signed(shot.picture), None), room.texture(parameters), room.mean)
    return tuple(seen - lit + unlit for seen, lit, unlit in parts), warp.image(np.square(np.square(clear)), smooth=True)


class RoomPlate:
    """Two running means, of alternate shots. Where they differ, the room is not to be believed."""

    def __init__(self, room: Layer) -> None:
        self._means = [tuple(plane.copy() for plane in room.mean) for _ in range(2)]
        self._weights = np.zeros((2, *room.canvas[::-1]), np.float32)

    def add(self, room: Layer, shots: list[tuple[Shot, np.ndarray]]) -> None:
        """A round's shots, each with the room's parameters in it."""
        for half, (means, weight) in enumerate(zip(self._means, self._weights)):
            changes, added = tuple(np.zeros_like(plane) for plane in means), np.zeros_like(weight)
            for planes, sureness in (_view(room, *each) for each in shots[half::2]):
                added += sureness
                for change, plane, mean, part in zip(changes, planes, means, _subsampled(sureness)):
                    change += part * (plane - mean)
            surprise = np.square(cv2.blur(changes[0] / (added + 1), (15, 15)) / CHANGE_LEVEL)
            weight *= 1 - added.clip(0, 1) * (1 - FADE / (1 + 10 * surprise))  # what is hidden is not forgotten
            weight += added
            for mean, change, total in zip(means, changes, _subsampled(weight + 1e-6)):
                mean += change / total

    @property
    def seen(self) -> np.ndarray:
        """From 0 to 1 over the canvas."""
        return (self._weights.sum(0) / SURE / 4).clip(0, 1)

    def change_from(self, room: Layer) -> tuple[Planes, Planes]:
        """What the room lacks, and the noise in that. What is hidden is continued from what is not."""
        first, second = (_subsampled(weight.clip(0, 1)) for weight in self._weights)
        parts = list(zip(*self._means, room.mean, first, second))
        change = tuple(fill_in((a - old) * u + (b - old) * v, u + v, SURE) for a, b, old, u, v in parts)
        return change, tuple((a - b) * np.minimum(u, v) / 2 for a, b, _, u, v in parts)

    def layer(self, room: Layer) -> Layer:
        return replace(room, mean=tuple(old + new for old, new in zip(room.mean, self.change_from(room)[0])))
