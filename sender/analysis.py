"""The first step for each packet: finds the face in its frames, fits the model, and measures what the model draws."""

from dataclasses import dataclass, replace

import numpy as np

from ..codec.picture import Picture, signed, unsigned
from ..codec.residual.patches import is_cut
from .distortion import distortion, structure_error
from .drawing_check import Fault, fault_of
from .tracking.face_points import on_mesh
from .tracking.fit_quality import FitQuality
from .tracking.model_coder import Fit, ModelCoder
from .tracking.people import People, Person
from .tracking.skin import SkinMap

SAME_RUN = 0.55  # the least correlation of a face's skin with that in the last look
# A fit is tried afresh when its error is so many times the least since the last try. That bar sinks at each measure,
# since a fit can also drift, or be stuck from the start. The fresh one must be clearly better, since the face jumps.
SUSPECT_ERROR, BAR_DECAY, BETTER_ERROR = 1.6, 0.98, 0.9


@dataclass(frozen=True)
class AnalysedFrame:
    picture: Picture
    hands: np.ndarray | None  # mask cells that hold a signer's hands, and so must be real pixels
    after_cut: bool
    face: np.ndarray | None = None  # the landmarks that are vertices of the mesh
    weights: np.ndarray | None = None  # to send, if the model was fitted to this frame or to those around it
    fit: Fit | None = None
    run: int = 0  # the same for as long as one face is followed with no sudden change
    fault: Fault = Fault.NONE  # of its drawing, which is checked at once if a run ends here


@dataclass(frozen=True)
class Measures:
    """Of the model's drawing of one frame."""

    quality: FitQuality
    distortion: float
    structure_error: float
    shape_error: float
    fault: Fault = Fault.NONE


def frames_between(before: np.ndarray | None, skipped: list[AnalysedFrame], last: AnalysedFrame) -> list[AnalysedFrame]:
    """Gives weights to frames that were not fitted, from the weights `before` them and those of the frame after."""
    end, frames = last.weights, []
    if before is None or end is None:
        return [replace(frame, face=last.face, weights=end) for frame in skipped]
    start = np.concatenate([before[: len(end)], end[len(before) :]])  # the avatar may have grown in between
    cut = max((place for place, frame in enumerate([*skipped, last]) if frame.after_cut), default=None)
    for place, frame in enumerate(skipped):
        fraction = (place + 1) / (len(skipped) + 1) if cut is None else place >= cut
        frames.append(replace(frame, face=last.face, weights=start + (end - start) * fraction))
    return frames


class Analyser:
    """Frames may be fitted as they come. Any that are not are interpolated once a later one is."""

    def __init__(self, find_faces: bool, whole_picture: bool) -> None:
        """With `whole_picture`, the drawing is measured all over, and not only on the face."""
        self._people, self._whole_picture = People() if find_faces else None, whole_picture
        self._person: Person | None = None
        self._skin_map: SkinMap | None = None
        self._skin: np.ndarray | None = None
        self.run = 0
        self._sound_run: int | None = None  # of the last frame whose drawing had no fault
        self._frames: list[AnalysedFrame] = []
        self._waiting: list[AnalysedFrame] = []
        self._last: Picture | None = None
        self._weights: np.ndarray | None = None  # of the last frame that was fitted
        self._error_bar = np.inf

    def add(self, picture: Picture, hands: np.ndarray | None) -> None:
        self._waiting.append(AnalysedFrame(picture, hands, is_cut((self._last or picture).y, picture.y)))
        self._last = picture

    def fit(self, model: ModelCoder | None, afresh: bool = False) -> AnalysedFrame:
        """The newest frame. `afresh` searches all of it for a face."""
        *skipped, frame = self._waiting or [self._frames.pop()]
        run, frame = self.run, self._fitted(frame, model, afresh)
        if model and (run != self.run or frame.after_cut or frame.fault):
            frame = self._checked(frame, model)
            # After a jump, the landmarks were sought where the face used to be. A second look may mend the fit.
            if frame.fault and frame.face is not None and not afresh:
                model.tracker.restart()
                second = self._checked(self._fitted(frame, model, afresh=False), model)
                frame = replace(second, fault=min(frame.fault, second.fault))
        self._frames += [*frames_between(self._weights, skipped, frame), frame]
        self._waiting, self._weights = [], frame.weights
        return frame

    def _fitted(self, frame: AnalysedFrame, model: ModelCoder | None, afresh: bool) -> AnalysedFrame:
        face = self.find_face(frame.picture, afresh)
        fit = model.track(frame.picture, face) if model else None
        return replace(frame, face=face, weights=fit.sent if fit else None, fit=fit, run=self.run)

    def _checked(self, frame: AnalysedFrame, model: ModelCoder) -> AnalysedFrame:
        measures = self.measure(frame, model)
        return replace(frame, fault=measures.fault) if measures else frame

    def take(self, model: ModelCoder | None, fit_last: bool = True) -> list[AnalysedFrame]:
        """The packet's frames."""
        if self._waiting and fit_last:
            self.fit(model)
        self._weights = None if self._waiting else self._weights
        frames, self._frames, self._waiting = self._frames + self._waiting, [], []
        return frames

    def forget_weights(self) -> None:
        """The next ones will mean something else."""
        self._weights = None

    def find_face(self, picture: Picture, afresh: bool) -> np.ndarray | None:
        found = (self._people.find_afresh if afresh else self._people.find)(picture) if self._people else []
        self._person = next(iter(found), None)
        face, before, self._skin = on_mesh(self._person.face) if self._person else None, self._skin, None
        if face is not None:
            self._skin_map = self._skin_map or SkinMap(face)
            self._skin = self._skin_map.of(picture.y, face)
        self.run += before is not self._skin and (
            before is None or self._skin is None or before @ self._skin < SAME_RUN
        )
        return face

    def best_fit(self, frame: AnalysedFrame, model: ModelCoder | None) -> tuple[AnalysedFrame, Measures | None]:
        """The frame that was fitted last, and its measures. A fit that has slipped, say off a collar, would stay so."""
        if (measures := self.measure(frame, model)) is None or model is None or frame.face is None:
            return frame, measures
        error = measures.quality.squared_error
        if error > self._error_bar:
            self._error_bar = SUSPECT_ERROR * error
            if fit := model.fit_better(frame.picture, frame.face, BETTER_ERROR * error):
                self._weights = fit.sent
                return (frame := replace(frame, weights=fit.sent, fit=fit)), self.measure(frame, model)
        self._error_bar = min(BAR_DECAY * self._error_bar, SUSPECT_ERROR * error)
        return frame, measures

    def measure(self, frame: AnalysedFrame, model: ModelCoder | None) -> Measures | None:
        """Of the frame that was fitted last."""
        if model is None or frame.fit is None:
            return None
        quality, drawn = model.measure(frame.picture, frame.face, frame.fit)
        compared = signed(frame.picture)[0], drawn[0], None if self._whole_picture else frame.face
        shown, people, seen = unsigned(drawn), self._people, self._person
        shape_error = people.models.shape_error(shown, seen.square, seen.landmarks) if people and seen else 0.0
        fault = Fault.NONE
        if not (self._whole_picture and _is_behind_hands(frame)):
            judged, followed = None if self._whole_picture else quality, frame.run == self._sound_run
            fault = fault_of(frame.picture, shown, frame.face, shape_error, judged, followed)
            self._sound_run = frame.run if fault is Fault.NONE else self._sound_run
        return Measures(quality, distortion(*compared), structure_error(*compared), shape_error, fault)


def _is_behind_hands(frame: AnalysedFrame) -> bool:
    """A signer's hands are sent as real pixels over the drawing."""
    if frame.face is None or frame.hands is None:
        return frame.face is None
    x, y = (
        (frame.face[:, :2] / frame.picture.size * frame.hands.shape[::-1])
        .clip(0, np.array(frame.hands.shape[::-1]) - 1)
        .astype(int)
        .T
    )
    return bool(frame.hands[y, x].any())
