"""Chooses the steadiest quantiser at which every picture still arrives before its frame."""

from collections import deque

import numpy as np

STEPS_TO_HALVE = 10.0
MIN_QUANTISER, FIRST_QUANTISER = 8, 46
# In pictures: how long the usual and the recent cost are remembered, and how long a busy spell is expected to last.
USUAL_MEMORY, RECENT_MEMORY, SPELL = 120, 8, 40
FIRST_MEMORY, MAX_PULL = 8, 8.0
MARGIN = 4  # pictures' worth of bytes, kept back for a wrong forecast
# Below the usual quantiser, and from one picture to the next. Bytes spent on a quiet moment are missed in a busy one.
MAX_BELOW_USUAL, MAX_FALL = 2.0, 0.5


class LookaheadRate:
    """A picture's cost is its bytes at quantiser 0. It is taken to follow how much the picture has changed."""

    def __init__(self, picture_bytes: float) -> None:
        self._picture_bytes = picture_bytes
        self.quantiser = self.usual_quantiser = float(FIRST_QUANTISER)
        self._coding = deque[tuple[float, float]]()  # activity and quantiser of those whose size is not yet known
        self._cost = picture_bytes * 2 ** (FIRST_QUANTISER / STEPS_TO_HALVE)
        self._coded_activity = self._usual_activity = self._recent_activity = 0.0
        self._seen = self._measured = 0

    def choose(self, activity: float, free_bytes: np.ndarray, pictures_apart: float) -> float:
        """`free_bytes` is what can still arrive by this picture's packet, and by each one after it."""
        self._seen += 1
        self._usual_activity += (activity - self._usual_activity) / min(self._seen, USUAL_MEMORY)
        self._recent_activity += (activity - self._recent_activity) / min(self._seen, RECENT_MEMORY)
        per_activity = self._cost / (self._coded_activity or self._usual_activity)
        coding = per_activity * sum(each * 2 ** (-at / STEPS_TO_HALVE) for each, at in self._coding)
        pictures = pictures_apart * np.arange(1, len(free_bytes) + 1)
        spell = SPELL * (1 - np.exp(-pictures / SPELL))
        costs = per_activity * (self._usual_activity * (pictures - spell) + self._recent_activity * spell)
        room = np.maximum(free_bytes - coding - MARGIN * self._picture_bytes, 0.1 * pictures * self._picture_bytes)
        needed = STEPS_TO_HALVE * float(np.log2(costs / room).max())
        self.quantiser = max(needed, self.quantiser - MAX_FALL, self.usual_quantiser - MAX_BELOW_USUAL, MIN_QUANTISER)
        # At first the usual quantiser is only a guess, so it gives way sooner.
        memory = min(FIRST_MEMORY + self._seen, USUAL_MEMORY)
        self.usual_quantiser += max(needed - self.usual_quantiser, -MAX_PULL) / memory
        return self.quantiser

    def sent(self, activity: float, quantiser: float) -> None:
        self._coding.append((activity, quantiser))

    def coded(self, sizes: list[int]) -> None:
        """Of the oldest pictures that were sent. They come as a group, since one of them carries the others' frames."""
        group = [self._coding.popleft() for _ in sizes]
        self._measured += len(sizes)
        weight = min(1.0, len(sizes) / min(self._measured + len(sizes), USUAL_MEMORY / 2))
        activity, quantiser = np.mean(group, axis=0)
        self._cost += weight * (np.mean(sizes) * 2 ** (quantiser / STEPS_TO_HALVE) - self._cost)
        known = self._coded_activity or self._usual_activity
        self._coded_activity = known + weight * (activity - known)

    def rescale(self, steps: float) -> None:
        """For a change of size, after which the same bytes need a quantiser this much higher."""
        self._cost *= 2 ** (steps / STEPS_TO_HALVE)
        self.quantiser, self.usual_quantiser = self.quantiser + steps, self.usual_quantiser + steps
