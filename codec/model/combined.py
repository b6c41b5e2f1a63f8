"""The combined model: weights in, a picture of the person in their room out."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..bitstream import weights
from ..picture import Planes, Size
from .coding import Coding
from .layer import Layer

POSE_WEIGHTS = 6  # the person's first weights that are sent: the head's rigid motion, or else their largest
ROOM_TOLERANCE = 0.5  # grey levels, RMS, by which the room may be out of date
MODE_TOLERANCE = 0.4  # grey levels, at its worst sample, by which one texture mode may be
WILDEST_TEXTURE = 1e5


@dataclass(frozen=True)
class Part:
    """A layer, with the third PCA that joins its shape and texture parameters into weights."""

    layer: Layer
    basis: np.ndarray  # parameter x weight
    statistics: np.ndarray  # see `weights.expand`

    @property
    def weight_count(self) -> int:
        return self.basis.shape[1]

    def parameters(self, combined: np.ndarray) -> np.ndarray:
        return self.basis @ combined.astype(np.float32)


@dataclass(frozen=True)
class Model:
    """Its weights are the room's, then the person's."""

    size: Size
    room: Part
    person: Part
    coding: Coding | None = None

    @cached_property
    def table(self) -> np.ndarray:
        """Of the weights that are sent."""
        return weights.expand(np.hstack([self.room.statistics, self.sent_person.statistics]))

    @property
    def weight_count(self) -> int:
        return self.room.weight_count + self.person.weight_count

    @cached_property
    def sent_person(self) -> Part:
        """In terms of the weights that are sent. Its parameters are relative to `centre`."""
        if self.coding is None:
            return self.person
        count, basis = len(self.coding.centre), self.person.basis
        return Part(
            self.person.layer,
            np.hstack([basis[:, :count] @ self.coding.transform, basis[:, count:]]),
            np.hstack([self.coding.statistics, self.person.statistics[:, count:]]),
        )

    @cached_property
    def centre(self) -> np.ndarray:
        """The person's parameters when the weights that are sent are all zero."""
        centre = np.zeros(0, np.float32) if self.coding is None else self.coding.centre
        return self.person.basis[:, : len(centre)] @ centre

    def from_sent(self, sent: np.ndarray) -> np.ndarray:
        """Its weights, for one frame or for rows of frames."""
        if self.coding is None:
            return sent
        room, first, later = np.split(sent, np.cumsum([self.room.weight_count, self.coding.transform.shape[1]]), -1)
        moved = first.astype(np.float32) @ self.coding.transform.T  # or the whole transform would be converted
        return np.concatenate([room, self.coding.centre + moved.astype(np.result_type(first, moved)), later], -1)


class Renderer:
    """Draws a model. It keeps the room and the person's texture, and changes only what would show."""

    def __init__(self, model: Model) -> None:
        # A layer that has been drawn holds a second copy of its modes, which must not stay with the avatar.
        self.model = model
        self._layer = layer = replace(model.person.layer)
        self._tolerance = ROOM_TOLERANCE * (model.size[0] * model.size[1]) ** 0.5
        self._room_weights: np.ndarray | None = None
        self._room: Planes = ()
        self._texture = tuple(plane.copy() for plane in layer.mean)
        self._peaks = np.concatenate([segment.peaks for segment in layer.texture_modes])
        self._texture_weights = np.zeros(len(self._peaks), np.float32)

    def draw(self, combined: np.ndarray) -> Planes:
        person, first = self.model.person, self.model.room.weight_count
        parameters = person.parameters(combined[first:])
        self._update_texture(parameters[len(person.layer.shape_modes) :])
        return self._layer.draw(parameters, self.model.size, self._draw_room(combined[:first]), self._texture)

    def _update_texture(self, weights: np.ndarray) -> None:
        layer, change = self._layer, weights - self._texture_weights
        if not np.abs(self._texture_weights) @ self._peaks < WILDEST_TEXTURE:  # its rounding errors would stay
            self._texture, self._texture_weights[:], change = tuple(plane.copy() for plane in layer.mean), 0, weights
        change = change * (np.abs(change) * self._peaks > MODE_TOLERANCE)
        layer.add_modes(self._texture, change)
        self._texture_weights += change

    def _draw_room(self, weights: np.ndarray) -> Planes:
        room = self.model.room
        if self._room_weights is None or np.linalg.norm(weights - self._room_weights) > self._tolerance:
            self._room_weights, self._room = weights.copy(), room.layer.draw(room.parameters(weights), self.model.size)
        return self._room
