"""The cap on bytes in every 2 s of the stream's own clock."""

from typing import NamedTuple

import numpy as np

from ...protocol.packet import WINDOW_PACKETS, WINDOW_SECONDS


class Charge(NamedTuple):
    """Bytes that a call sent beside its packets, or later than their packet's time."""

    size: int
    packet: int  # at whose time they went
    moved_from: int | None = None  # the packet at whose time they have been counted


class Budget:
    def __init__(self, bitrate: int, header_bytes: int) -> None:
        self.bitrate = bitrate
        self._sizes: dict[int, int] = {}  # by the packet at whose time they were sent
        self.spare_bytes = 0  # kept out of every window
        self._index = 0
        self._header_bytes = header_bytes  # charged to the first packet

    @property
    def bytes_per_packet(self) -> float:
        return self._window_bytes / WINDOW_PACKETS

    @property
    def used_fraction(self) -> float:
        """Of the last whole window. Before there has been one, it counts as full."""
        return self._spent(-1) / self._window_bytes if self._index >= WINDOW_PACKETS else 1.0

    def change(self, bitrate: int) -> None:
        """What was sent under a higher cap counts as the same fraction of the new one."""
        factor = min(1.0, bitrate / self.bitrate)
        self._sizes = {index: int(size * factor) for index, size in self._sizes.items()}
        self.bitrate = bitrate

    def free_bytes(self, reserve_bytes: float) -> int:
        """The most that this packet can take and still leave `reserve_bytes` for each one to come."""
        ahead = np.arange(WINDOW_PACKETS) * min(reserve_bytes, self.bytes_per_packet)
        return int((self._unspent() - ahead).min())

    def shortfall_bytes(self, slack_bytes: float) -> float:
        """By how much each coming packet must be under the mean, to leave `slack_bytes` in every window."""
        affordable = (self._unspent() - slack_bytes) / np.arange(1, WINDOW_PACKETS + 1)
        return max(0.0, self.bytes_per_packet - float(affordable.min()))

    def deliverable_bytes(self, packets: int) -> np.ndarray:
        """The most that this packet can take, then this and the next together, and so on."""
        rounds, place = np.divmod(np.arange(packets), WINDOW_PACKETS)
        return self._unspent()[place] + rounds * self._window_bytes

    def spend(self, size: int) -> None:
        self.charge(Charge(size + self._header_bytes, self._index))
        self._index, self._header_bytes = self._index + 1, 0
        self._sizes = {index: each for index, each in self._sizes.items() if index >= self._index - WINDOW_PACKETS - 1}

    def charge(self, charge: Charge) -> None:
        index = min(charge.packet, self._index + WINDOW_PACKETS)
        self._sizes[index] = self._sizes.get(index, 0) + charge.size
        if charge.moved_from in self._sizes:
            self._sizes[charge.moved_from] = max(0, self._sizes[charge.moved_from] - charge.size)

    @property
    def _window_bytes(self) -> int:
        return self.bitrate * WINDOW_SECONDS // 8 - self.spare_bytes

    def _spent(self, ahead: int) -> int:
        """In the window that ends so many packets after this one."""
        last = self._index + ahead
        return sum(size for index, size in self._sizes.items() if 0 <= last - index < WINDOW_PACKETS)

    def _unspent(self) -> np.ndarray:
        """Bytes left in each of the windows that will hold this packet, the earliest first."""
        spent = [self._spent(ahead) for ahead in range(WINDOW_PACKETS)]
        return self._window_bytes - np.array(spent) - self._header_bytes
