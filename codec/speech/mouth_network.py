"""A small network from the sound's bands to the mouth. It often hears what the recogniser has misheard."""

from dataclasses import dataclass

import numpy as np
import scipy

from .levels import BANDS, lagged

LAGS = (-3, 0, 3, 6, 10)  # ticks into the past
INPUTS = len(LAGS) * BANDS + 1
SILENT_INPUT = -0.5


def inputs_of(levels: np.ndarray) -> np.ndarray:
    return lagged(scipy.ndimage.correlate1d(levels[:, 1:], [0.5, 1, 0.5], 0, mode="nearest") + SILENT_INPUT, LAGS)


@dataclass(frozen=True)
class MouthNetwork:
    hidden: np.ndarray  # input x unit
    output: np.ndarray  # unit x feature

    def mouth(self, levels: np.ndarray) -> np.ndarray:
        """Tick x feature. NaN where the sound was lost or gated, which enrolment never hears."""
        inputs = inputs_of(levels)
        inputs[inputs[:, :-1].max(1) <= SILENT_INPUT] = np.nan
        return np.maximum(inputs @ self.hidden, 0) @ self.output
