"""Holds the cap in real time, where the encoder only holds it on the stream's clock."""

import asyncio
import time
from collections import deque

from ..protocol.packet import WINDOW_SECONDS

WINDOW = WINDOW_SECONDS + 0.015  # allows for the time between our clock and the wire


class Pacer:
    def __init__(self, bitrate: int) -> None:
        self._most = bitrate * WINDOW_SECONDS // 8
        self._sent: deque[tuple[float, int]] = deque()

    def wait_for(self, size: int, now: float) -> float:
        while self._sent and self._sent[0][0] < now - WINDOW:
            self._sent.popleft()
        excess, until = sum(sent for _, sent in self._sent) + size - self._most, now
        for sent_at, sent in self._sent:
            if excess > 0:
                excess, until = excess - sent, sent_at + WINDOW
        return until - now

    async def admit(self, size: int, patience: float) -> bool:
        """Wait until `size` more bytes fit. False if that would take longer than `patience`."""
        wait = self.wait_for(size, time.monotonic())
        if wait > patience:
            return False
        if wait > 0:
            await asyncio.sleep(wait)
        self._sent.append((time.monotonic(), size))
        return True

    @property
    def bitrate(self) -> float:
        return 8 * sum(size for at, size in self._sent if at > time.monotonic() - WINDOW) / WINDOW
