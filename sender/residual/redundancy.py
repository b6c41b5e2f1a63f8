"""Repeats a call's AV1 pieces in the next packets, since one lost picture spoils all that follow."""

from collections import deque
from dataclasses import replace

from ...codec.residual.patches import write_redundant
from ..allocation import Allocation

LOSS_FOR_EACH_COPY = (0.01, 0.035)  # the loss from which a first copy is sent, and a second


class Redundancy:
    def __init__(self) -> None:
        self._recent: deque[tuple[int, bytes]] = deque(maxlen=len(LOSS_FOR_EACH_COPY))
        self._copies = 0

    def set_loss(self, loss: float) -> None:
        self._copies = len([least for least in LOSS_FOR_EACH_COPY if loss >= least])

    def remember(self, index: int, section: bytes) -> None:
        self._recent.appendleft((index, section))

    def pieces_for(self, index: int, allocation: Allocation) -> tuple[bytes, Allocation]:
        """The pieces that go before this packet's own, and what is left for those and their later copies."""
        most, sendings, pieces = allocation.max_bytes, 1 + self._copies, b""
        for earlier, section in self._recent:
            back = index - earlier
            copy = write_redundant(back, section) if back <= self._copies else b""
            if len(pieces + copy) <= most:
                pieces += copy
        most = min(most - len(pieces), 2 * most // (1 + sendings))
        mean, steady = allocation.mean_bytes / sendings, allocation.steady_bytes / sendings
        return pieces, replace(allocation, mean_bytes=mean, steady_bytes=steady, max_bytes=most)
