"""The cap on bytes in every 2 s."""

from collections import deque

import numpy as np

from ..protocol.packet import WINDOW_PACKETS, WINDOW_SECONDS


class Budget:
    def __init__(self, bitrate: int, spent_at_start: int) -> None:
        self.bitrate = bitrate
        self._recent = deque([0] * (WINDOW_PACKETS - 1), WINDOW_PACKETS - 1)
        self._carried = spent_at_start

    @property
    def per_packet(self) -> float:
        return self.bitrate * WINDOW_SECONDS // 8 / WINDOW_PACKETS

    def change(self, bitrate: int) -> None:
        """What was sent under a higher cap counts as the same share of the new one."""
        scale = min(1.0, bitrate / self.bitrate)
        self._recent = deque((int(size * scale) for size in self._recent), WINDOW_PACKETS - 1)
        self.bitrate = bitrate

    def room(self, reserve: float) -> int:
        """The most that this packet can take and still leave `reserve` for each one to come."""
        ahead = np.arange(WINDOW_PACKETS) * min(reserve, self.per_packet)
        return int((self._left() - ahead).min())

    def shortfall(self, slack: float) -> float:
        """By how much each coming packet must be under `per_packet` to leave `slack` in every window."""
        return max(0.0, self.per_packet - float(((self._left() - slack) / np.arange(1, WINDOW_PACKETS + 1)).min()))

    def _left(self) -> np.ndarray:
        """Bytes unspent in each of the windows that will hold this packet, the earliest first."""
        behind = np.append(np.cumsum(np.array(self._recent)[::-1])[::-1], 0)
        return self.bitrate * WINDOW_SECONDS // 8 - behind - self._carried

    def spend(self, size: int) -> None:
        self._recent.append(size + self._carried)
        self._carried = 0
