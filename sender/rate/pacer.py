"""Holds the cap in real time, where the encoder only holds it on the stream's clock."""

from ...protocol.packet import WINDOW_SECONDS
from ...protocol.sliding_window import SlidingWindow

# How late a busy machine may be in putting a datagram on the wire, without saying so. With 40 ms the window would
# hold one packet more than the encoder plans for.
LATE_SECONDS = 0.035
PACING_SECONDS = WINDOW_SECONDS + LATE_SECONDS


class Pacer:
    def __init__(self, bitrate: int) -> None:
        self._window_bytes = (bitrate * WINDOW_SECONDS - 1) // 8  # under the cap, and not on it
        self._window = SlidingWindow(PACING_SECONDS)

    def send_time(self, size: int, now: float) -> float:
        """The earliest time at which `size` more bytes fit under the cap."""
        return self._window.time_with_at_most(self._window_bytes - size, now)

    def record(self, size: int, now: float) -> None:
        self._window.add(now, size)

    def on_sent(self, since: float, now: float) -> None:
        """All that was recorded since then is on the wire by now."""
        self._window.postpone(since, now - LATE_SECONDS)

    def bitrate(self, now: float) -> float:
        return 8 * self._window.total(now) / PACING_SECONDS
