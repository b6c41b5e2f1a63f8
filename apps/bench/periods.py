"""The parts of a call that are scored apart."""

import math
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

MINUTE, SHORTEST_SECONDS = 60, 10
LONG_CALL_SECONDS = 30
Samples = dict[str, list[tuple[float, float]]]  # for each measure: times, and its value at each


@dataclass(frozen=True)
class Period:
    name: str = "whole"
    start: float = 0.0
    end: float = math.inf

    def holds(self, time: float) -> bool:
        return self.start <= time < self.end

    def score(self, samples: Samples, measure: str) -> float | None:
        values = [value for time, value in samples.get(measure, ()) if self.holds(time)]
        if not values:
            return None
        return float(np.percentile(values, 95) if measure == "landmark_error" else np.mean(values))


def periods_of(seconds: float, asked: list[tuple[float, float]]) -> list[Period]:
    """The whole call, each minute, the call after its start, and those that were asked for."""
    starts = [float(start) for start in range(0, math.ceil(seconds - SHORTEST_SECONDS), MINUTE)]
    minutes = [Period(f"minute {n}", *edges) for n, edges in enumerate(pairwise([*starts, seconds]), 1)]
    settled = 10.0 if seconds >= LONG_CALL_SECONDS else 5.0
    others = [Period(f"from {settled:g} s", settled, seconds)]
    others += [Period(f"{start:g} to {min(end, seconds):.4g} s", start, min(end, seconds)) for start, end in asked]
    long_enough = [period for period in others if period.end - period.start >= 1]
    return [Period(end=seconds), *(minutes if len(minutes) > 1 else ()), *long_enough]
