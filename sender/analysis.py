"""The first step for each frame: what the later steps need to know about it."""

from dataclasses import dataclass

import numpy as np

from ..codec.picture import Picture, Planes, unsigned
from ..codec.residual.patches import is_cut
from .tracking.face_points import on_mesh
from .tracking.model_coder import Fit
from .tracking.vision import FaceFinder


@dataclass(frozen=True)
class AnalysedFrame:
    picture: Picture
    face: np.ndarray | None  # the landmarks that are vertices of the mesh
    hands: np.ndarray | None  # mask cells that hold a signer's hands, and so must be real pixels
    after_cut: bool
    weights: np.ndarray | None = None  # to send, if the model was fitted to this frame or to those around it
    fit: Fit | None = None


def frames_between(before: AnalysedFrame, after: AnalysedFrame, pictures: list[Picture]) -> list[AnalysedFrame]:
    """For pictures that were not analysed, from the frames on either side of them."""
    frames, start, end = [], before.weights, after.weights
    for place, picture in enumerate(pictures, 1):
        weights = end
        if start is not None and end is not None and not after.after_cut:
            # The avatar may have grown in between.
            shared = np.concatenate([start[: len(end)], end[len(start) :]])
            weights = shared + (end - shared) * place / (len(pictures) + 1)
        frames.append(AnalysedFrame(picture, after.face, after.hands, False, weights))
    return frames


class Analyser:
    def __init__(self, find_faces: bool) -> None:
        self._finder = FaceFinder() if find_faces else None
        self._last: Picture | None = None
        self._face: np.ndarray | None = None

    def find_face(self, picture: Picture, afresh: bool) -> np.ndarray | None:
        finder = self._finder
        return on_mesh(finder.find_afresh(picture) if afresh else finder.find(picture)) if finder else None

    def shape_error(self, drawn: Planes) -> float:
        """Of a drawing of the last frame whose face was looked for."""
        return self._finder.shape_error(unsigned(drawn)) if self._finder else 0.0

    def analyse(self, picture: Picture, hands: np.ndarray | None, afresh: bool, roughly: bool) -> AnalysedFrame:
        """With `roughly`, the face is taken to be where it last was."""
        self._face = self._face if roughly else self.find_face(picture, afresh)
        after_cut, self._last = is_cut((self._last or picture).y, picture.y), picture
        return AnalysedFrame(picture, self._face, hands, after_cut)
