"""Which packets' weights are exactly the sender's. Each follows from the last, so a late one mends all after it."""

from typing import NamedTuple

import numpy as np

from ..codec.bitstream import weights
from ..codec.model.avatar import Avatar
from ..protocol.limits import MAX_WAITING_PACKETS


class Sent(NamedTuple):
    table: np.ndarray  # of the avatar that it is for
    section: bytes
    frames: int
    version: int


class ExactWeights:
    def __init__(self) -> None:
        self._anchors: dict[int, np.ndarray] = {}  # each packet's last frame
        self._waiting: dict[int, Sent] = {}  # for the packet before them
        self._newest: tuple[int, np.ndarray] | None = None  # the last anchor's packet, and its table

    def before(self, index: int, table: np.ndarray) -> np.ndarray | None:
        """What this packet's weights are predicted from. An avatar may have gained weights since."""
        anchor, count = self._anchors.get(index - 1), table.shape[1]
        return None if anchor is None else np.pad(anchor[:count], (0, max(0, count - len(anchor))))

    def newest(self, avatar: Avatar) -> tuple[int, np.ndarray] | None:
        """The last packet that is exact and its anchor, if it is for this avatar."""
        if self._newest is None or self._newest[1] is not avatar.model.table:
            return None
        return self._newest[0], self._anchors[self._newest[0]]

    def add(self, index: int, table: np.ndarray, anchor: np.ndarray) -> None:
        self._anchors[index] = anchor
        if self._newest is None or index >= self._newest[0]:
            self._newest = index, table
        if len(self._anchors) > MAX_WAITING_PACKETS:
            del self._anchors[min(self._anchors)]

    def add_unsettled(self, index: int, sent: Sent) -> None:
        """Weights that came too late to be shown, or that follow a packet which has not come."""
        self._waiting[index] = sent
        if len(self._waiting) > MAX_WAITING_PACKETS:
            del self._waiting[min(self._waiting)]
        for at, (table, section, frames, version) in sorted(self._waiting.items(), key=lambda each: each[0]):
            before = self.before(at, table)
            if before is None and at != index:
                continue
            start = np.zeros(table.shape[1], np.int64) if before is None else before
            decoded, fresh = weights.decode_weights(table, start, at, section, frames, version)
            if before is not None or fresh.all():  # weights that stand alone need no packet before them
                self.add(at, table, decoded[-1])
                del self._waiting[at]
