"""Measures how packets are arriving, for reports to the sender."""

from collections import deque
from typing import NamedTuple

from .playout import STEP

LOSS_PACKETS = 50
RATE_SECONDS = 2.1
BASE_PACKETS = 250  # the path's own delay is the least among this many
OUTAGE_PACKETS = 10  # a longer gap says nothing about the link's rate


class _Arrival(NamedTuple):
    number: int
    time: float
    size: int


class Reception:
    def __init__(self) -> None:
        self._arrivals: deque[_Arrival] = deque(maxlen=BASE_PACKETS)
        self._since_outage = 0

    def arrived(self, index: int, now: float, size: int) -> None:
        outage = self._arrivals and abs(index - self._arrivals[-1].number) > OUTAGE_PACKETS
        self._since_outage = 1 if outage else self._since_outage + 1
        self._arrivals.append(_Arrival(index, now, size))

    @property
    def loss(self) -> float:
        numbers = {arrival.number for arrival in list(self._arrivals)[-min(LOSS_PACKETS, self._since_outage) :]}
        span = max(numbers) - min(numbers) + 1 if numbers else 0
        return (span - len(numbers)) / max(span, LOSS_PACKETS)

    @property
    def queue_delay(self) -> float:
        transits = [arrival.time - arrival.number * STEP for arrival in self._arrivals]
        return min(transits[-4:]) - min(transits) if transits else 0.0

    def bitrate(self, now: float) -> float:
        recent = [arrival for arrival in self._arrivals if now - arrival.time < RATE_SECONDS]
        return 8 * sum(arrival.size for arrival in recent[1:]) / max(now - recent[0].time, STEP) if recent else 0.0
