"""The sender's use of one avatar: tracks it, and draws what the receiver will."""

import copy
from dataclasses import dataclass

import cv2
import numpy as np

from ...codec.model.avatar import Avatar
from ...codec.model.combined import Model, Renderer
from ...codec.picture import Picture, Planes, Size, centred_box, crop_to_fill, pad_to_fit, signed
from ...protocol.errors import LipwireError
from ..rate.shaping import WeightCoder
from .face_points import MESH_POINTS, face_width
from .fit import Fitter
from .fit_quality import FitQuality, measure_fit
from .tracker import Tracker, WeightTracker

MIN_FACE_PIXELS = 4
_UNTRACKABLE = "this avatar can be drawn, but has no face that can be tracked; enrol again, or use voice mode"


def check_trackable(model: Model) -> None:
    """The format allows any mesh, but the tracker needs one that starts with the face's landmarks."""
    layer = model.person.layer
    if len(layer.rest) < len(MESH_POINTS) or not len(layer.shape_modes):
        raise LipwireError(_UNTRACKABLE)
    if min(face_width(layer.rest), face_width(layer.reference)) < MIN_FACE_PIXELS:
        raise LipwireError(_UNTRACKABLE)


@dataclass(frozen=True)
class Fit:
    """Of an avatar to one frame."""

    sent: np.ndarray  # the weights to send, before they are quantised
    weights: np.ndarray  # the person's own, which keep their meaning as the avatar grows
    vertices: np.ndarray
    room_parameters: np.ndarray


class ModelCoder:
    def __init__(self, avatar: Avatar, size: Size, earlier: "ModelCoder | None" = None, careful: bool = False) -> None:
        """`earlier` is a coder of the same avatar before it grew, whose sample points are reused.

        A `careful` one is slower. It is for enrolment, where noise in the tracks would spoil the coding.
        """
        self._careful = careful
        self.avatar, self._model, self.size = avatar, avatar.model, size
        check_trackable(avatar.model)
        try:
            with np.errstate(all="ignore"):  # some Macs set false flags, so the results are checked instead
                self._tracker = WeightTracker(avatar.model, earlier.tracker if earlier else None)
        except (ArithmeticError, ValueError, IndexError, cv2.error) as error:
            raise LipwireError(_UNTRACKABLE) from error
        if not self._tracker.is_finite:
            raise LipwireError(_UNTRACKABLE)
        self.tracker: Tracker = self._tracker.tracker
        # The weights of an avatar from before version 3 do not overlap.
        self.weight_coder = WeightCoder(avatar.model, self.metric if avatar.learned.looks else None)
        self._renderer = Renderer(avatar.model)

    @property
    def fitter(self) -> Fitter:
        return self.tracker.fitter

    @property
    def metric(self) -> np.ndarray:
        return self.tracker.face_metric

    def twin(self) -> "ModelCoder":
        """For another thread."""
        return ModelCoder(self.avatar, self.size, self)

    def track(self, picture: Picture, face: np.ndarray | None) -> Fit:
        sent, tracker = self._tracker.track(*self.in_model_frame(picture, face), self._careful), self.tracker
        vertices = self._model.person.layer.vertices(tracker.parameters)
        return Fit(sent, self._tracker.into_weights @ tracker.parameters, vertices, tracker.room_parameters)

    def fit_afresh(self, picture: Picture, face: np.ndarray | None) -> Fit:
        self.tracker.restart()
        return self.track(picture, face)

    def fit_better(self, picture: Picture, face: np.ndarray, squared_error: float) -> Fit | None:
        """A fresh fit, if it has less error than that. Otherwise the tracker stays where it was."""
        before, fit = copy.copy(self.tracker), self.fit_afresh(picture, face)
        if self.measure(picture, face, fit)[0].squared_error < squared_error:
            return fit
        self.tracker.continue_from(before)
        return None

    def draw(self, sent: np.ndarray) -> Planes:
        return pad_to_fit(self._renderer.draw(self._model.from_sent(sent)), self.size)

    def measure(self, picture: Picture, face: np.ndarray | None, fit: Fit) -> tuple[FitQuality, Planes]:
        """How well a fit draws its picture, and what it draws."""
        drawn = self.draw(fit.sent)
        return measure_fit(signed(picture), drawn, face), drawn

    def in_model_frame(self, picture: Picture, face: np.ndarray | None) -> tuple[Picture, np.ndarray | None]:
        return crop_to_fill(picture, self._model.size), self._face_in_model_frame(face)

    def _face_in_model_frame(self, face: np.ndarray | None) -> np.ndarray | None:
        if self._model.size == self.size or face is None:
            return face
        left, top, right, _ = centred_box(self._model.size, self.size)
        return ((face - [left, top, 0]) * self._model.size[0] / (right - left)).astype(np.float32)
