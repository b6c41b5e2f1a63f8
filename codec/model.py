"""The combined model: weights in, a picture of the person in their room out."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from . import weights
from .layer import Layer
from .picture import Planes, Size

POSE_WEIGHTS = 6  # the person's first weights are the head's rigid motion
ROOM_TOLERANCE = 60  # a change of the room's weights far below one grey level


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

    @cached_property
    def table(self) -> np.ndarray:
        return weights.expand(np.hstack([self.room.statistics, self.person.statistics]))

    @property
    def weight_count(self) -> int:
        return self.room.weight_count + self.person.weight_count


class Painter:
    """Draws a model, keeping the room for as long as it does not change."""

    def __init__(self, model: Model) -> None:
        self.model = model
        self._room_weights: np.ndarray | None = None
        self._room: Planes = ()

    def draw(self, combined: np.ndarray) -> Planes:
        size, room, person = self.model.size, self.model.room, self.model.person
        room_weights, person_weights = np.split(combined, [room.weight_count])
        if self._room_weights is None or np.linalg.norm(room_weights - self._room_weights) > ROOM_TOLERANCE:
            self._room_weights, self._room = (
                room_weights.copy(),
                room.layer.draw(room.parameters(room_weights), size),
            )
        return person.layer.draw(person.parameters(person_weights), size, self._room)
