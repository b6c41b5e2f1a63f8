"""Which picture of the signer belongs at a time, and how far faded."""

from collections.abc import Callable

import numpy as np

from .viewer import Sign

HOLD_SECONDS = 0.2  # for which a picture may stand in for those after it
FADE_SECONDS = 0.25


class Timeline:
    def __init__(self, fetch: Callable[[], Sign | None]) -> None:
        """`fetch` gives the next picture, or None if there is none to be had now."""
        self._fetch = fetch
        self._current: Sign | None = None
        self._coming: Sign | None = None

    def at(self, time: float) -> np.ndarray | None:
        """RGBA, or None when no signer shows. Times must not go back."""
        while coming := self._coming or self._fetch():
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
