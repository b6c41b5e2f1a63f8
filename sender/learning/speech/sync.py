"""Finds the steady offset between a recording's sound and its picture. Most webcams have one."""

import numpy as np
import scipy

from ....codec.speech.trajectory import by_dominance, heard_opening
from .templates import viseme_amounts

OFFSETS = np.arange(-25, 41)  # ticks by which the picture is ahead
MIN_CORRELATION, MIN_GAIN = 0.3, 0.03  # at the best offset, and over none; with less, it may be chance
MIN_TICKS = 400
SYLLABLE_TICKS = 40  # slower changes, such as a smile, say nothing of the offset


def picture_lead(recordings: list[tuple[np.ndarray, np.ndarray, np.ndarray]]) -> int:
    """Each recording has the lips' gap, the phones and the levels, by the tick."""
    pause, seen, heard = np.zeros(np.abs(OFFSETS).max()), [], []
    for gap, phones, levels in recordings:
        guess = 0.6 * by_dominance(viseme_amounts()[:, :1], phones)[:, 0] + heard_opening(levels)
        seen += [gap - scipy.ndimage.gaussian_filter1d(gap, SYLLABLE_TICKS), pause]
        heard += [guess - scipy.ndimage.gaussian_filter1d(guess, SYLLABLE_TICKS), pause]
    if sum(len(phones) for _, phones, _ in recordings) < MIN_TICKS:
        return 0
    first, second = np.concatenate(seen), np.concatenate(heard)
    products = np.array([first @ np.roll(second, -offset) for offset in OFFSETS])
    correlations = products / (np.linalg.norm(first) * np.linalg.norm(second) + 1e-12)
    clear = correlations.max() > max(MIN_CORRELATION, correlations[OFFSETS == 0][0] + MIN_GAIN)
    return int(OFFSETS[correlations.argmax()]) if clear else 0
