"""Chooses the steadiest quantiser at which every picture still arrives before its frame."""

from collections import deque

import numpy as np

STEPS_TO_HALVE = 10.0
MIN_QUANTISER, FIRST_QUANTISER, HIGHEST_QUANTISER = 8, 46, 71  # at the highest, every layer is at AV1's coarsest
STILL_ACTIVITY = 0.35  # a picture's activity is this, plus its mean change in grey levels
SIGNING_CHANGE = 0.4  # with less the signer is at rest, which tells little of what signs will cost
# At the first quantiser, for each pixel and unit of activity: about what signers take, and the least that is expected.
USUAL_BYTES, LEAST_BYTES = 1.5e-3, 0.8e-3
# In pictures: how long the usual and the recent cost are remembered, and how long a busy spell is expected to last.
USUAL_MEMORY, RECENT_MEMORY, SPELL = 120, 5, 40
FIRST_MEMORY = 8  # at first the usual quantiser is only a guess, so it gives way sooner
MAX_PULL = 8.0  # of one picture on the usual quantiser, in steps
MARGIN = 4  # pictures' worth of bytes, kept back for a wrong forecast
# Below the usual quantiser, and from one picture to the next. Bytes spent on a quiet moment are missed in a busy one.
MAX_BELOW_USUAL, MAX_FALL = 2.0, 0.25


class LookaheadRate:
    """A picture's cost is its bytes at quantiser 0. It is taken to follow how much the picture has changed."""

    def __init__(self, picture_bytes: float) -> None:
        self._picture_bytes = picture_bytes
        self.quantiser = self.usual_quantiser = float(FIRST_QUANTISER)
        self._coding = deque[tuple[float, float]]()  # activity and quantiser of those whose size is not yet known
        self._cost, self._least_cost = picture_bytes * 2 ** (FIRST_QUANTISER / STEPS_TO_HALVE), 0.0
        self._coded_activity = self._usual_activity = self._recent_activity = 0.0
        self._seen = self._measured = 0

    def choose(self, activity: float, free_bytes: np.ndarray, pictures_apart: float) -> float:
        """`free_bytes` is what can still arrive by this picture's packet, and by each one after it."""
        self._seen += 1
        self._usual_activity += (activity - self._usual_activity) / min(self._seen, USUAL_MEMORY)
        self._recent_activity += (activity - self._recent_activity) / min(self._seen, RECENT_MEMORY)
        needed = self._needed(free_bytes, pictures_apart)
        lowest = max(self.quantiser - MAX_FALL, self.usual_quantiser - MAX_BELOW_USUAL, MIN_QUANTISER)
        self.quantiser = min(max(needed, lowest), HIGHEST_QUANTISER)
        pull = float(np.clip(needed - self.usual_quantiser, -MAX_PULL, MAX_PULL))
        pull *= _signing(activity) if pull < 0 else 1
        self.usual_quantiser += pull / min(FIRST_MEMORY + self._seen, USUAL_MEMORY)
        self.usual_quantiser = min(max(self.usual_quantiser, MIN_QUANTISER), HIGHEST_QUANTISER)
        return self.quantiser

    def _needed(self, free_bytes: np.ndarray, pictures_apart: float) -> float:
        per_activity = max(self._cost / self._coded_activity, self._least_cost)
        coding = per_activity * sum(each * 2 ** (-at / STEPS_TO_HALVE) for each, at in self._coding)
        pictures = pictures_apart * np.arange(1, len(free_bytes) + 1)
        spell = SPELL * (1 - np.exp(-pictures / SPELL))
        costs = per_activity * (self._usual_activity * (pictures - spell) + self._recent_activity * spell)
        room = np.maximum(free_bytes - coding - MARGIN * self._picture_bytes, 0.1 * pictures * self._picture_bytes)
        return STEPS_TO_HALVE * float(np.log2(costs / room).max())

    def sent(self, activity: float, quantiser: float) -> None:
        self._coding.append((activity, quantiser))

    def coded(self, sizes: list[int]) -> None:
        """Of the oldest pictures that were sent. They come as a group, since one of them carries the others' frames."""
        group = [self._coding.popleft() for _ in sizes]
        self._measured += len(sizes)
        weight = min(1.0, len(sizes) / min(self._measured + len(sizes), USUAL_MEMORY / 2))
        activity, quantiser = np.mean(group, axis=0)
        weight *= _signing(activity)
        self._cost += weight * (np.mean(sizes) * 2 ** (quantiser / STEPS_TO_HALVE) - self._cost)
        self._coded_activity += weight * (activity - self._coded_activity)

    def resize(self, pixels: int, steps: float) -> None:
        """At the new size, the same bytes need a quantiser that is `steps` higher."""
        self._least_cost = LEAST_BYTES * pixels * 2 ** (FIRST_QUANTISER / STEPS_TO_HALVE)
        self._coded_activity = self._coded_activity or self._picture_bytes / (USUAL_BYTES * pixels)
        self._cost *= 2 ** (steps / STEPS_TO_HALVE)
        self.quantiser, self.usual_quantiser = self.quantiser + steps, self.usual_quantiser + steps


def _signing(activity: float) -> float:
    """From 0, at rest, to 1."""
    return min(1.0, (activity - STILL_ACTIVITY) / SIGNING_CHANGE) ** 2
