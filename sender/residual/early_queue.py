"""Coded pictures that wait for space in a packet."""

from collections import deque
from dataclasses import dataclass

from ...codec.residual.early import write_section

SECTION_OVERHEAD = 2
BURST = 1.02  # times a packet's share, which is passed only for pictures that are due. A thin link is slow with more.


@dataclass
class _Waiting:
    frame: int
    starts_run: bool
    data: bytes


class EarlyQueue:
    def __init__(self) -> None:
        self._waiting = deque[_Waiting]()

    @property
    def size(self) -> int:
        return sum(len(each.data) for each in self._waiting)

    def add(self, frame: int, starts_run: bool, data: bytes) -> None:
        self._waiting.append(_Waiting(frame, starts_run, data))

    def section(self, free_bytes: int, share_bytes: float, due_before: int) -> bytes | None:
        due = sum(len(each.data) for each in self._waiting if each.frame < due_before)
        left = min(free_bytes - SECTION_OVERHEAD, max(due, int(BURST * share_bytes)))
        parts = [b""]
        while self._waiting and left > 0:
            first = self._waiting[0]
            if first.starts_run and len(parts) == 2:
                break
            parts += [b""] * first.starts_run
            taken, first.data, first.starts_run = first.data[:left], first.data[left:], False
            parts[-1] += taken
            left -= len(taken)
            if not first.data:
                self._waiting.popleft()
        return write_section(parts[0], b"".join(parts[1:])) if any(parts) else None
