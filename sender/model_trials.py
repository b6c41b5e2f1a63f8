"""Fits a model that is not in use, to see whether it should be, and to let it go on learning."""

from dataclasses import replace

import numpy as np

from ..codec.residual.patches import masked
from .analysis import AnalysedFrame
from .avatars.updates import AvatarUpdates
from .mode_decision import Mode, ModeDecision
from .tracking.model_coder import ModelCoder


class ModelTrials:
    def __init__(self, decision: ModeDecision, updates: AvatarUpdates) -> None:
        self._decision, self._updates = decision, updates
        self._last_fitted: ModelCoder | None = None

    def consider(self, delivered: ModelCoder | None, frame: AnalysedFrame, pixels_running: bool) -> AnalysedFrame:
        """For a packet's first frame. It comes back with the model's parameters, if speech is to be learned from it."""
        decision, updates = self._decision, self._updates
        coder = (updates.coming if decision.makes_avatar_wait else None) or delivered
        learns_speech = decision.makes_avatar_wait and decision.mode is Mode.PIXELS and updates.wants_lips
        if coder is None or not (decision.wants_trial or learns_speech):
            return frame
        weights = self._fit(coder, frame, following=learns_speech)
        if decision.wants_trial:
            quality, difference = coder.measure(frame.picture, frame.face, weights, None)
            if coder is delivered:
                decision.after_trial(quality, pixels_running)
            else:
                decision.after_forecast(quality)
            if decision.mode is not Mode.MODEL and decision.is_worth_growing:
                updates.observe([replace(frame, weights=weights)], masked(difference, ~quality.foreign), coder)
        return replace(frame, parameters=coder.tracker.parameters) if learns_speech else frame

    def _fit(self, coder: ModelCoder, frame: AnalysedFrame, following: bool) -> np.ndarray:
        """`following` says that every packet has a fit, so the last is a good start."""
        if not (self._last_fitted and coder.avatar.continues(self._last_fitted.avatar)):
            self._decision.forget_trials()
        if not (following and coder is self._last_fitted):
            coder.tracker.restart()
        self._last_fitted = coder
        return coder.track(frame.picture, frame.face)
