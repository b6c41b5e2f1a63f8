"""The jitter buffer's clock: when each packet is played, given when packets have been arriving."""

from collections import deque

import numpy as np

from ..protocol.packet import PACKET_SECONDS

STEP = float(PACKET_SECONDS)
MEMORY_PACKETS = 50
ON_TIME_PERCENT = 98
MAX_WAIT = 0.6  # beyond the quickest recent packet
# Sound is stretched by this much to move the clock, by more when far out, and by more still in silence.
STRETCH, FAR_STRETCH, SILENT_STRETCH = 0.015, 0.12, 0.4
FAR = 0.03  # seconds
PATH_CHANGE_PACKETS = 5  # this many in a row past MAX_WAIT mean that the path itself is longer now
RECENT_PACKETS, RECENT_MARGIN = 14, 0.03
DEAD_ZONE = 0.004
JUMP = 0.4  # seconds of error that are put right at once


class Playout:
    """Times are the caller's, in seconds. Packet i plays at `i * STEP + offset`."""

    def __init__(self, margin: float = 0.012) -> None:
        self._margin, self._copy_seconds = margin, 0.0
        self._transits: deque[float] = deque(maxlen=MEMORY_PACKETS)
        self._offset: float | None = None

    def arrived(self, index: int, now: float, sound_copies: int = 0) -> None:
        """A packet's copies of earlier sound are of use only if playing waits for them."""
        self._copy_seconds = sound_copies * STEP
        transit = now - index * STEP
        self._transits.append(transit)
        latest = list(self._transits)[-PATH_CHANGE_PACKETS:]
        if min(latest) > min(self._transits) + MAX_WAIT:
            self._transits = deque(latest, MEMORY_PACKETS)
        if self._offset is None:
            self._offset = self.target + 0.03

    def restart(self) -> None:
        self._transits.clear()
        self._offset = None

    @property
    def started(self) -> bool:
        return self._offset is not None

    @property
    def target(self) -> float:
        usual = float(np.percentile(self._transits, ON_TIME_PERCENT))
        # Once a queue has drained, its delay is not waited for any longer.
        usual = min(usual, max(list(self._transits)[-RECENT_PACKETS:]) + RECENT_MARGIN)
        return min(usual, min(self._transits) + MAX_WAIT) + self._margin + self._copy_seconds

    def due(self, index: int) -> float:
        return index * STEP + self._offset_or(0.0)

    def duration(self, silent: bool, missing: bool = False) -> float:
        """How long the packet that starts now should last; 0 if it should be skipped. Moves the clock."""
        error = self.target - self._offset_or(0.0)
        most = STEP * (SILENT_STRETCH if silent else FAR_STRETCH if abs(error) > FAR else STRETCH)
        change = 0.0 if abs(error) < DEAD_ZONE else float(np.clip(error, -most, most))
        # A missing packet has no speech to spoil, and every packet is lost until the clock has moved far enough.
        if abs(error) > JUMP or (missing and error > FAR):
            change = max(error, -STEP)
        self._offset = self._offset_or(0.0) + change
        return STEP + change

    def _offset_or(self, default: float) -> float:
        return default if self._offset is None else self._offset
