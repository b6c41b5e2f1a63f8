"""Repeats a call's real pixels in the next packets, since one lost picture spoils all that follow."""

from collections import deque

from ..codec.patches import write_echo
from .pixels import Allowance

MOST_ECHOES = 2
ECHO_LOSSES = (0.01, 0.035)  # at which each echo starts
OPENING_PACKETS = 30  # until the link is known, echoes that fit in half a packet's share are sent anyway


class Echoes:
    def __init__(self) -> None:
        self._recent: deque[tuple[int, bytes]] = deque(maxlen=MOST_ECHOES)
        self._count = 0  # that the link's loss calls for

    def heed(self, loss: float) -> None:
        self._count = sum(loss >= least for least in ECHO_LOSSES)

    def note(self, index: int, section: bytes) -> None:
        self._recent.appendleft((index, section))

    def before(self, index: int, allowance: Allowance) -> tuple[bytes, Allowance]:
        """The pieces that go before this packet's own, and what is left for those and their echoes to come."""
        room, copies = allowance.room, 1 + self._count
        spare, pieces = min(room, allowance.share / 2) if index < OPENING_PACKETS else 0, b""
        for earlier, section in self._recent:
            back = index - earlier
            echo = write_echo(back, section) if back <= MOST_ECHOES else b""
            if len(pieces + echo) <= (room if back <= self._count else spare):
                pieces += echo
        room = min(room - len(pieces), 2 * room // (1 + copies))
        return pieces, Allowance(allowance.share / copies, allowance.steady / copies, room)
