"""Chooses each packet's quantiser for the weights."""

import numpy as np

from ..codec import weights
from ..codec.model import Model

STEPS_TO_HALVE = 5.5
DEMAND_MEMORY = 0.88  # a packet: quality stays even over about a second
PAYBACK_PACKETS = 10
# Steps finer than this share of the model's own error, a weight, would not show.
FINEST_SHARE = 0.52
LEAST_SHARE = 0.27  # of their allowance, which weights take however poor the model is
TYPICAL_WEIGHTS = 256


def finest_step(model_error: float) -> float:
    """For a model that misses the picture by this summed squared error."""
    step = FINEST_SHARE * np.sqrt(model_error / TYPICAL_WEIGHTS)
    return float(6 * np.log2(max(step / weights.STEPS[0], 1)))


class WeightSender:
    def __init__(self, model: Model) -> None:
        self._table = model.table
        self._before = np.zeros(model.weight_count, np.int64)
        self._demand: float | None = None  # bytes a packet at step 0
        self._continues = False
        self._balance = 0.0  # bytes lately left unspent
        self.usual_bytes = 0.0

    def interrupt(self) -> None:
        """A packet goes without weights, so the next must stand alone."""
        self._before, self._continues = np.zeros_like(self._before), False

    def code(
        self, index: int, targets: np.ndarray, share: float, room: int, finest: float, period: int
    ) -> weights.Coded | None:
        """Aim at `share` bytes a packet. None if nothing fits in `room`."""

        def attempt(step: int) -> weights.Coded:
            refresh = period if self._continues else 1
            return weights.encode_weights(self._table, self._before, index, targets, step, refresh)

        if self._demand is None:
            self._demand = 0.6 * (len(attempt(32).data) + 1) * 2 ** (32 / STEPS_TO_HALVE)
        aim = max(share + self._balance / PAYBACK_PACKETS, share / 2, 1)
        affordable = STEPS_TO_HALVE * np.log2(self._demand / aim)
        wanted = np.clip(finest, affordable, affordable - STEPS_TO_HALVE * np.log2(LEAST_SHARE))
        first = int(np.clip(round(wanted), 0, weights.STEP_COUNT - 1))
        for step in range(first, weights.STEP_COUNT):
            coded = attempt(step)
            if step == first and self._continues:
                demand = (len(coded.data) + 1) * 2 ** (step / STEPS_TO_HALVE)
                self._demand += (1 - DEMAND_MEMORY) * (min(demand, 4 * self._demand) - self._demand)
            if len(coded.data) <= room:
                self.usual_bytes = self._demand / 2 ** (wanted / STEPS_TO_HALVE)
                self._balance = min(0.9 * self._balance + share - len(coded.data), share)
                self._before, self._continues = coded.weights[-1], True
                return coded
        self.interrupt()
        return None
