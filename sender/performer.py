"""An avatar at work in the sender: tracks it, codes its weights, and draws what the receiver will."""

import numpy as np

from ..codec.model import Model, Painter
from ..codec.picture import Picture, Planes, Size, centred_box, contain, cover, signed
from .judge import Verdict, judge
from .tracker import WeightTracker
from .weight_rate import WeightSender


class Performer:
    def __init__(self, model: Model, size: Size) -> None:
        self._model, self._size = model, size
        self._tracker, self._painter = WeightTracker(model), Painter(model)
        self.weights = WeightSender(model)

    def track(self, picture: Picture, face: np.ndarray | None) -> np.ndarray:
        if self._model.size != self._size and face is not None:
            left, top, right, _ = centred_box(self._model.size, self._size)
            face = ((face - [left, top, 0]) * self._model.size[0] / (right - left)).astype(np.float32)
        return self._tracker.track(cover(picture, self._model.size), face)

    def draw(self, weights: np.ndarray) -> Planes:
        return contain(self._painter.draw(weights), self._size)

    def audition(self, picture: Picture, face: np.ndarray | None) -> Verdict:
        """How well it can do on a picture that it has not been following."""
        self._tracker.tracker.restart()
        return judge(signed(picture), self.draw(self.track(picture, face)), face)
