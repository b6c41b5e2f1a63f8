"""The cap on bytes in every 2 s of the stream's own clock."""

import numpy as np

from ...protocol.packet import WINDOW_PACKETS, WINDOW_SECONDS
from ...protocol.sliding_window import SlidingWindow


class Budget:
    def __init__(self, bitrate: int, header_bytes: int) -> None:
        self.bitrate = bitrate
        self._window = SlidingWindow(WINDOW_PACKETS + 1)
        self.window_packets = WINDOW_PACKETS  # one more if packets go in pairs
        self._index = 0
        self._header_bytes = header_bytes  # charged to the first packet

    @property
    def bytes_per_packet(self) -> float:
        return self._window_bytes / self.window_packets

    @property
    def used_fraction(self) -> float:
        """Of the last whole window. Before there has been one, it counts as full."""
        return self._spent(-1) / self._window_bytes if self._index >= self.window_packets else 1.0

    def change(self, bitrate: int) -> None:
        """What was sent under a higher cap counts as the same fraction of the new one."""
        self._window.scale(min(1.0, bitrate / self.bitrate))
        self.bitrate = bitrate

    def free_bytes(self, reserve_bytes: float) -> int:
        """The most that this packet can take and still leave `reserve_bytes` for each one to come."""
        ahead = np.arange(self.window_packets) * min(reserve_bytes, self.bytes_per_packet)
        return int((self._unspent() - ahead).min())

    def shortfall_bytes(self, slack_bytes: float) -> float:
        """By how much each coming packet must be under the mean, to leave `slack_bytes` in every window."""
        affordable = (self._unspent() - slack_bytes) / np.arange(1, self.window_packets + 1)
        return max(0.0, self.bytes_per_packet - float(affordable.min()))

    def deliverable_bytes(self, packets: int) -> np.ndarray:
        """The most that this packet can take, then this and the next together, and so on."""
        rounds, place = np.divmod(np.arange(packets), self.window_packets)
        return self._unspent()[place] + rounds * self._window_bytes

    def spend(self, size: int) -> None:
        self._window.add(self._index, size + self._header_bytes)
        self._index, self._header_bytes = self._index + 1, 0

    @property
    def _window_bytes(self) -> int:
        return self.bitrate * WINDOW_SECONDS // 8

    def _spent(self, ahead: int) -> int:
        """In the window that ends so many packets after this one."""
        return self._window.total(self._index + ahead + WINDOW_PACKETS + 1 - self.window_packets)

    def _unspent(self) -> np.ndarray:
        """Bytes left in each of the windows that will hold this packet, the earliest first."""
        spent = [self._spent(ahead) for ahead in range(self.window_packets)]
        return self._window_bytes - np.array(spent) - self._header_bytes
