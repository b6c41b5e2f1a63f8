"""Mode decision: whether the picture is coded with the model or in real pixels.

Each has a cost for every packet: its distortion, less the worth of the bytes that it leaves for the avatar. The mode
changes once the other's savings add up to what a change costs.
"""

from enum import Enum, auto

import numpy as np

from .distortion import PIXEL_WEIGHTS, USUAL_MOTION, pixel_features
from .tracking.fit_quality import FitQuality

CHANGE_COST = 0.6  # what a key picture adds to the distortion of the packets after it, in all
FIRST_CHOICE_PACKETS = 6  # over which a stream's first frame is taken to stand for what follows
# DISTS forgives a sharp face in the wrong shape, and sees only the face, so these faults have costs of their own.
SHAPE_COST = 100.0  # of a squared error in the landmarks
STRUCTURE_COST = 20.0  # of a squared error in the face's structure
PIXEL_SHAPE_ERROR = 0.13  # that real pixels have, for each unit of their distortion
WRONG_COST = 4.0  # of a picture that is wrong all over
LOSS_COST = 1.0  # of real pixels, which a lost packet breaks, for each unit of loss
MEMORY_PACKETS = 16
# A model that has failed may well fail again, so going back to it costs this much more, which then fades.
FAILURE_COST, FAILURE_FADE = 2.0, 0.99


class Mode(Enum):
    PIXELS = auto()  # the AV1 layer is the whole picture
    MODEL = auto()  # weights are sent, and the AV1 layer corrects what they draw
    HANDOVER = auto()  # the model is given up, but drawn until the first whole picture has been sent


def model_cost(distortion: float, shape_error: float, structure_error: float, quality: FitQuality) -> float:
    return (
        distortion + SHAPE_COST * shape_error**2 + STRUCTURE_COST * structure_error**2 + WRONG_COST * quality.wrong**2
    )


class PixelForecast:
    """The distortion that real pixels would settle at. It is corrected by what they give while they are in use."""

    def __init__(self) -> None:
        self._motion, self._count = USUAL_MOTION, 0
        self._log_expected = self._log_bias = 0.0

    def add(self, mean_bytes: float, motion: float | None, face: np.ndarray | None) -> None:
        if motion is not None:
            self._count = min(self._count + 1, MEMORY_PACKETS)
            self._motion += (motion - self._motion) / self._count
        self._log_expected = float(PIXEL_WEIGHTS @ pixel_features(mean_bytes, self._motion, face))

    def correct(self, distortion: float, fraction: float) -> None:
        """With what they gave in this fraction of the picture's bytes."""
        expected = self._log_expected + PIXEL_WEIGHTS[1] * np.log(fraction)
        self._log_bias += (np.log(max(distortion, 0.01)) - expected - self._log_bias) / MEMORY_PACKETS

    @property
    def distortion(self) -> float:
        return float(np.exp(self._log_expected + self._log_bias))

    def cost(self, loss: float) -> float:
        return self.distortion + SHAPE_COST * (PIXEL_SHAPE_ERROR * self.distortion) ** 2 + LOSS_COST * loss


class ModeDecision:
    def __init__(self) -> None:
        self.mode, self._savings = Mode.PIXELS, 0.0  # what the other mode would lately have saved
        self._distrust = 0.0

    @property
    def in_doubt(self) -> bool:
        """Whether the model is drawn although real pixels would now cost less."""
        return self.mode is Mode.HANDOVER or (self.mode is Mode.MODEL and self._savings > 0)

    def choose(self, model: float, pixels: float, pixels_running: bool) -> None:
        """From this packet's two costs."""
        in_model = self.mode is Mode.MODEL
        self._savings = max(0.0, self._savings + (model - pixels if in_model else pixels - model))
        needs_key_anyway = self.mode is Mode.PIXELS and not pixels_running
        at_once = needs_key_anyway and FIRST_CHOICE_PACKETS * (model - pixels) < CHANGE_COST
        self._distrust *= FAILURE_FADE
        if in_model and self._savings > CHANGE_COST:
            self.mode, self._savings, self._distrust = Mode.HANDOVER, 0.0, self._distrust + FAILURE_COST
        elif at_once or (not in_model and self._savings > CHANGE_COST + self._distrust):
            self.mode, self._savings = Mode.MODEL, 0.0

    def pixels_sent(self) -> None:
        self.mode = Mode.PIXELS if self.mode is Mode.HANDOVER else self.mode

    def forgive(self) -> None:
        """The model that failed is about to change, so that says little of the next."""
        self._distrust = 0.0

    def avatar_replaced(self) -> None:
        """It was sent in order to be used, so it needs only to be ahead."""
        self.mode, self._savings, self._distrust = Mode.PIXELS, CHANGE_COST, 0.0
