"""Which picture of the signer belongs at a time, and how far faded."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from .viewer import Sign

HOLD_SECONDS = 0.2  # for which a picture may stand in for those after it
FADE_SECONDS = 0.25
RESTART_SECONDS = 1  # a feed whose clock goes back this far was started again, and goes on from now


class Timeline:
    def __init__(self, fetch: Callable[[], Sign | None]) -> None:
        """`fetch` gives the next picture, or None if there is none to be had now."""
        self._fetch = fetch
        self._current: Sign | None = None
        self._coming: Sign | None = None
        self._shift = 0.0

    def at(self, time: float) -> np.ndarray | None:
        """RGBA, or None when no signer shows. Times must not go back."""
        while coming := self._coming or self._next(time):
            self._coming = coming
            if coming.time > time + coming.interval / 2:
                break
            self._current, self._coming = coming, None
        if self._current is None:
            return None
        opacity = 1 - (time - self._current.time - max(HOLD_SECONDS, self._current.interval)) / FADE_SECONDS
        if opacity >= 1:
            return self._current.rgba
        return (self._current.rgba * [1, 1, 1, opacity]).astype(np.uint8) if opacity > 0 else None

    def _next(self, time: float) -> Sign | None:
        if (sign := self._fetch()) is None:
            return None
        if self._current and sign.time + self._shift < self._current.time - RESTART_SECONDS:
            self._shift = time - sign.time
        return replace(sign, time=sign.time + self._shift)
