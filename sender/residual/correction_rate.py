"""What correcting the model's picture would take, at each of the weights' steps."""

import cv2
import numpy as np

from ...codec.bitstream.weights import STEPS
from ..tracking.fit_quality import FitQuality

# A correction serves several frames and is inherited by the next, so its error counts this many times a weight's.
WORTH = 6.0
FADE = 0.8  # per packet, so that a correction is not stopped and started with every gesture


class CorrectionRate:
    def __init__(self) -> None:
        self._energies: np.ndarray = np.zeros((1, 1, 1), np.float32)
        self._counts: np.ndarray = np.zeros(1)

    def add(self, quality: FitQuality) -> None:
        energies = WORTH * quality.energies * quality.importance
        self._energies, self._counts = np.maximum(energies, FADE * self._energies), quality.counts

    def bytes_by_step(self) -> np.ndarray:
        """Per packet. A Gaussian coefficient takes half a bit for each doubling of its energy over a squared step."""
        logs = np.log2(self._energies.reshape(len(self._counts), -1) + 1e-6)
        return (logs - 2 * np.log2(STEPS[:, None, None])).clip(0).sum(2) @ self._counts / 16

    def cells(self, step: int) -> np.ndarray:
        """Those that are worth correcting, and their neighbours."""
        worthwhile = (self._energies.max(0) > STEPS[step] ** 2).astype(np.uint8)
        return cv2.dilate(worthwhile, np.ones((3, 3), np.uint8)).astype(bool)
