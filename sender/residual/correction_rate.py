"""What correcting the model's picture would take, at each of the weights' steps."""

from dataclasses import dataclass, field

import cv2
import numpy as np

from ...codec.bitstream.weights import STEPS
from ..tracking.fit_quality import FitQuality

# A correction serves several frames and is inherited by the next, so its error counts this many times a weight's.
WORTH = 4.0
FADE = 0.8  # per packet, so that a correction is not stopped and started with every gesture


@dataclass(frozen=True)
class Corrections:
    """What the model has lately got wrong. The fields are as in `FitQuality`."""

    energies: np.ndarray = field(default_factory=lambda: np.zeros((1, 1, 1), np.float32))
    counts: np.ndarray = field(default_factory=lambda: np.zeros(1))
    replaced_cells: np.ndarray = field(default_factory=lambda: np.zeros((1, 1), bool))

    def after(self, quality: FitQuality, youth: float) -> "Corrections":
        """Most of a young look's errors are about to be mended for good, so they count for less."""
        energies = np.maximum(WORTH ** (1 - youth) * quality.energies * quality.importance, FADE * self.energies)
        return Corrections(energies, quality.counts, quality.cells)

    def bytes_by_step(self) -> np.ndarray:
        """Per packet. A Gaussian coefficient takes half a bit for each doubling of its energy over a squared step."""
        logs = np.log2(self.energies.reshape(len(self.counts), -1) + 1e-6)
        return (logs - 2 * np.log2(STEPS[:, None, None])).clip(0).sum(2) @ self.counts / 16

    def worthwhile_cells(self, step: int) -> np.ndarray:
        """Those that are worth correcting, and their neighbours."""
        worthwhile = (self.energies.max(0) > STEPS[step] ** 2).astype(np.uint8)
        return cv2.dilate(worthwhile, np.ones((3, 3), np.uint8)).astype(bool)
