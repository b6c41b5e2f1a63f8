"""Chooses each packet's quantiser for the weights."""

import numpy as np

from ...codec.bitstream import weights
from ...codec.model.combined import Model
from ..profile import Profile

STEPS_TO_HALVE = 5.5
DEMAND_MEMORY = 0.88  # per packet, which keeps quality even over about a second
PAYBACK_PACKETS = 10
# A step finer than this fraction of the model's own error per weight would not show.
FINEST_FRACTION = 0.65
LEAST_FRACTION = 0.27  # of their allowance, which weights take however poor the model is
TYPICAL_WEIGHTS = 256
BYTES_TO_HEAL_IN_TWO, BYTES_TO_HEAL_IN_ONE = 130, 260  # per packet
LOSSY = 0.03


def refresh_period(mean_bytes: float, loss: float, profile: Profile) -> int:
    """In how many packets a loss is healed. Healing sooner costs bytes."""
    if mean_bytes < BYTES_TO_HEAL_IN_TWO or (profile.has_feedback and loss < LOSSY):
        return 4
    return 2 if mean_bytes < BYTES_TO_HEAL_IN_ONE and loss < LOSSY else 1


def finest_step(model_error: float) -> float:
    """For a model that misses the picture by this summed squared error."""
    step = FINEST_FRACTION * np.sqrt(model_error / TYPICAL_WEIGHTS)
    return float(6 * np.log2(max(step / weights.STEPS[0], 1)))


class WeightEncoder:
    def __init__(self, model: Model) -> None:
        self._table = model.table
        self._before: np.ndarray = np.zeros(model.weight_count, np.int64)
        self._demand: float | None = None  # bytes per packet at step 0
        self._continues = False
        self._balance = 0.0  # bytes lately left unspent
        self.usual_bytes = 0.0

    def continue_from(self, earlier: "WeightEncoder") -> None:
        """The model has gained weights at its end."""
        self._before = np.pad(earlier._before, (0, len(self._before) - len(earlier._before)))
        self._demand, self._continues, self.usual_bytes = earlier._demand, earlier._continues, earlier.usual_bytes

    def interrupt(self) -> None:
        """A packet goes without weights, so the next must stand alone."""
        self._before, self._continues = np.zeros_like(self._before), False

    def code(
        self, index: int, targets: np.ndarray, mean_bytes: float, free_bytes: int, finest: float, period: int
    ) -> weights.Coded | None:
        """Aim at `mean_bytes` per packet. None if nothing fits in `free_bytes`."""

        def attempt(step: int) -> weights.Coded:
            refresh = period if self._continues else 1
            return weights.encode_weights(self._table, self._before, index, targets, step, refresh)

        if self._demand is None:
            self._demand = 0.6 * (len(attempt(32).data) + 1) * 2 ** (32 / STEPS_TO_HALVE)
        aim = max(mean_bytes + self._balance / PAYBACK_PACKETS, mean_bytes / 2, 1)
        affordable = STEPS_TO_HALVE * np.log2(self._demand / aim)
        wanted = np.clip(finest, affordable, affordable - STEPS_TO_HALVE * np.log2(LEAST_FRACTION))
        first = int(np.clip(round(wanted), 0, weights.STEP_COUNT - 1))
        for step in range(first, weights.STEP_COUNT):
            coded = attempt(step)
            if step == first and self._continues:
                demand = (len(coded.data) + 1) * 2 ** (step / STEPS_TO_HALVE)
                self._demand += (1 - DEMAND_MEMORY) * (min(demand, 4 * self._demand) - self._demand)
            if len(coded.data) <= free_bytes:
                self.usual_bytes = self._demand / 2 ** (wanted / STEPS_TO_HALVE)
                self._balance = min(0.9 * self._balance + mean_bytes - len(coded.data), mean_bytes)
                self._before, self._continues = coded.weights[-1], True
                return coded
        self.interrupt()
        return None
