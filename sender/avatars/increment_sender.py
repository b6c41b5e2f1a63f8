"""Puts increments into packets, repairs what is lost, and says when each can be used."""

from collections import deque
from math import inf
from typing import NamedTuple

from ...protocol.container import Chunk
from ...protocol.datagram import INDEX_MODULUS, Receipt
from ...protocol.increments import SYMBOL_BYTES, Increment, OutgoingLog
from ..allocation import size_of
from ..profile import Profile

SECTION_BYTES = 6  # of lengths and numbers
# With no feedback: repair symbols as a fraction of new ones, and of the picture's bytes when there are none.
REPAIR_FRACTION, IDLE_REPAIR_FRACTION = 0.14, 0.03
KNOWN_SENDINGS = 4
REPAIR_PACKETS = 6  # and for how long repairs follow an increment before it is used


class _Sent(NamedTuple):
    packet: int
    source_end: int
    repairs: int


class _Unfinished(NamedTuple):
    number: int
    start: int  # in the log
    end: int


class IncrementSender:
    def __init__(self, profile: Profile) -> None:
        self._profile, self._log = profile, OutgoingLog()
        self._unfinished: deque[_Unfinished] = deque()
        self._finished: deque[tuple[int, int]] = deque()  # each one's number, and the packet that ended it
        self._sent: deque[_Sent] = deque(maxlen=INDEX_MODULUS)
        self._restart_at: int | None = None
        self._repairs_owed, self._is_cut_short = 0.0, False
        self._known: list[bytes] = []
        self.usable = 0  # the number of the last increment that the receiver can be taken to have
        self._last_finished, self.refused = 0, False

    @property
    def unsent_bytes(self) -> int:
        return (self._log.end - self._log.sent) * SYMBOL_BYTES

    @property
    def busy(self) -> bool:
        """Whether the receiver waits for anything that has not gone yet."""
        return self.unsent_bytes > 0 or (self._profile.has_feedback and self._repairs_owed >= 1)

    @property
    def wasted_by_withdrawing(self) -> float:
        """The bytes that have gone of the oldest unfinished increment. Infinite while an earlier one is unconfirmed."""
        if not self._unfinished or self.usable != self._last_finished or not self._profile.has_feedback:
            return inf
        return (self._log.sent - self._unfinished[0].start) * SYMBOL_BYTES

    def withdraw(self) -> None:
        """The unfinished increments will never be whole."""
        self._log.drop_unsent()
        self._unfinished.clear()
        self._is_cut_short = True

    def send(self, increment: Increment) -> None:
        self._resume()
        if increment.base in (None, 0) and not self._profile.has_feedback:
            self._restart_at = self._log.end
        start = self._log.end
        self._log.append(increment)
        self._unfinished.append(_Unfinished(increment.number, start, self._log.end))

    def send_known(self, chunk: Chunk, key_index: int, count: int) -> None:
        """The first chunk of the next increment, which the receiver can make from AV1 pictures that it has."""
        self._resume()
        self._known = [self._log.append_known(chunk, key_index, count)] * KNOWN_SENDINGS

    def on_receipt(self, receipt: Receipt) -> None:
        self.refused = self.refused or receipt.refused
        self.usable = self.usable if self.refused else max(self.usable, receipt.avatar)
        self._log.forget_before(receipt.solved)
        later = 0
        for age, sent in enumerate(reversed(self._sent), 1):
            if sent.packet % INDEX_MODULUS == receipt.newest_index:
                missing = sent.source_end - receipt.solved - receipt.unsolved
                # A random mixture may add nothing. Each spare one halves the chance of waiting another round trip.
                self._repairs_owed = max(0, missing + age.bit_length() - later) if missing > 0 else 0
                return
            later += sent.repairs

    def sections(self, index: int, max_bytes: float, picture_bytes: float) -> dict[str, bytes]:
        log, bodies = self._log, {"known": self._known.pop()} if self._known and max_bytes > 16 else {}
        if self._restart_at is not None and log.sent >= self._restart_at:
            log.forget_before(self._restart_at)
            self._restart_at = None
        repairs = min(int(self._repairs_owed), int(max_bytes - size_of(bodies) - SECTION_BYTES) // SYMBOL_BYTES)
        if repairs >= (1 if self._profile.has_feedback else 2) and (repair := log.repair_section(index, repairs)):
            bodies["repair"] = repair
        repairs, before = len(bodies.get("repair", b"")) // SYMBOL_BYTES, log.sent
        count = int(max_bytes - size_of(bodies) - SECTION_BYTES) // SYMBOL_BYTES
        if self.unsent_bytes and count > 0:
            bodies["symbols"] = log.source_section(count)
        self._sent.append(_Sent(index, 0 if self._known else log.sent, repairs))
        self._repairs_owed -= repairs
        if not self._profile.has_feedback and log.sent:
            idle = IDLE_REPAIR_FRACTION * picture_bytes / SYMBOL_BYTES
            self._repairs_owed = min(self._repairs_owed + max(REPAIR_FRACTION * (log.sent - before), idle), 64)
        while self._unfinished and self._unfinished[0].end <= log.sent:
            self._last_finished = self._unfinished.popleft().number
            self._finished.append((self._last_finished, index))
        while self._finished and self._finished[0][1] + REPAIR_PACKETS <= index:
            number = self._finished.popleft()[0]
            self.usable = self.usable if self._profile.has_feedback else number
        return bodies

    def _resume(self) -> None:
        if self._is_cut_short:
            self._log.start_afresh()
            self._repairs_owed, self._is_cut_short = 1, False
