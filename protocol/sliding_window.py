"""Counts bytes over a moving stretch of time. Every rate cap and rate meter is built on it."""

from collections import deque


class SlidingWindow:
    """Times may be in any unit, such as seconds or packets, and must not go back."""

    def __init__(self, length: float) -> None:
        self._length = length
        self._entries: deque[tuple[float, int]] = deque()

    def add(self, time: float, size: int) -> None:
        self._entries.append((time, size))
        while self._entries[0][0] + self._length <= time:
            self._entries.popleft()

    def postpone(self, since: float, until: float) -> None:
        """What was added between these times counts from the second."""
        self._entries = deque((until if since <= time < until else time, size) for time, size in self._entries)

    def total(self, end: float) -> int:
        """The bytes in the window that ends at this time."""
        return sum(size for time, size in list(self._entries) if time + self._length > end)

    def time_with_at_most(self, limit: int, now: float) -> float:
        """The earliest time, from now on, at which the window holds no more than `limit` bytes."""
        expiries = (time + self._length for time, _ in self._entries if time + self._length > now)
        return next((end for end in (now, *expiries) if self.total(end) <= limit), now + self._length)
