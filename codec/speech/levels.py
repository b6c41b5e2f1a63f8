"""How loud speech is every 10 ms, in all and in each band of pitch."""

import numpy as np

from .sound import TICK_SAMPLES

BAND_EDGES = np.array([2, 5, 8, 11, 14, 18, 23, 29, 36, 44, 56, 72])  # in 50 Hz; thin Opus keeps little above
BANDS = len(BAND_EDGES) - 1
QUIETEST_PEAK, PEAK_FALL = -45.0, 0.005  # dB, and dB per tick
RANGES = np.array([40] + [45] * BANDS)  # dB under the peak at which a level is 0
_WINDOW = np.hanning(2 * TICK_SAMPLES)


class LevelMeter:
    """Levels are 1 at the recent peak, so they do not depend on the microphone's gain."""

    def __init__(self) -> None:
        self._peak = QUIETEST_PEAK
        self._last: np.ndarray = np.zeros((1, TICK_SAMPLES), np.float32)

    def of(self, samples: np.ndarray) -> np.ndarray:
        """Tick x (loudness, then each band)."""
        ticks = samples[: len(samples) // TICK_SAMPLES * TICK_SAMPLES].reshape(-1, TICK_SAMPLES)
        with_last = np.vstack([self._last, ticks])
        self._last = with_last[-1:]
        spectra = np.square(np.abs(np.fft.rfft(np.hstack([with_last[:-1], ticks]) * _WINDOW)))
        bands = np.add.reduceat(spectra, BAND_EDGES, 1)[:, :-1] / (TICK_SAMPLES * _WINDOW @ _WINDOW)
        levels = 10 * np.log10(np.column_stack([ticks.var(1), bands]) + 1e-10)
        for row in levels:
            self._peak = max(self._peak - PEAK_FALL, row[0], QUIETEST_PEAK)
            row -= self._peak
        return (1 + levels / RANGES).clip(0, 1)


def lagged(levels: np.ndarray, lags: tuple[int, ...]) -> np.ndarray:
    """Tick x (the levels at each lag into the past, then 1)."""
    ticks = (np.arange(len(levels))[:, None] - lags).clip(0, len(levels) - 1)
    return np.column_stack([levels[ticks].reshape(len(levels), -1), np.ones(len(levels))])
