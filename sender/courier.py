"""Sends avatars inside the stream, a tier to a parcel."""

from dataclasses import dataclass

from ..codec.avatar import Avatar
from ..protocol.limits import MAX_PARCEL_BYTES
from ..protocol.parcel import MAX_SECTION_OVERHEAD, SYMBOL_BYTES, OutgoingParcel
from ..protocol.wire import varint

REPAIR_SHARE = 0.16  # with no back channel, enough for a tenth of the packets to be lost
REPAIR_FLOOR = 12
# After that, repair symbols keep coming slowly, for heavier loss and for those who join late.
TRICKLE_SHARE = 0.03


@dataclass
class _Job:
    parcel: OutgoingParcel
    completes: bytes | None  # the avatar file so far, if this parcel ends a tier


class Courier:
    def __init__(self, acknowledged: bool) -> None:
        """When `acknowledged`, a parcel is sent until the receiver confirms it."""
        self._acknowledged = acknowledged
        self._jobs: list[_Job] = []
        self._in_use: list[OutgoingParcel] = []
        self._last_number = 0
        self._credit = 0.0
        self.confirmed = 0

    @property
    def busy(self) -> bool:
        return bool(self._jobs)

    def post(self, avatar: Avatar, held: int = 0) -> None:
        """The receiver has the first `held` bytes already, as the avatar that the header names."""
        data, start, extends = bytes(avatar), held, 1 if held else 0
        for end in avatar._tier_ends[: avatar._tier_count]:
            while start < end:
                stop = min(end, start + MAX_PARCEL_BYTES - 8)
                self._last_number += 1
                parcel = OutgoingParcel(self._last_number, varint(extends) + data[start:stop])
                self._jobs.append(_Job(parcel, data[:stop] if stop == end else None))
                start, extends = stop, self._last_number + 1

    def section(self, share: float, whole_share: float, room: int) -> bytes | None:
        parcel = self._jobs[0].parcel if self._jobs else None
        if parcel is None and self._in_use and not self._acknowledged:
            parcel, share = min(self._in_use, key=lambda p: p.sent / p.count), TRICKLE_SHARE * whole_share
        if parcel is None:
            return None
        self._credit = min(self._credit + share, 3 * share + 4 * SYMBOL_BYTES)
        symbols = int(min(self._credit, room) - MAX_SECTION_OVERHEAD) // SYMBOL_BYTES
        if symbols < (1 if self._jobs else 2):
            return None
        section = parcel.section(symbols)
        self._credit -= len(section)
        return section

    def delivered(self) -> tuple[int, bytes] | None:
        """An avatar that the receiver can now be taken to have, with its number."""
        if not self._jobs:
            return None
        parcel = self._jobs[0].parcel
        enough = parcel.count * (1 + REPAIR_SHARE) + REPAIR_FLOOR
        if not (self.confirmed >= parcel.number if self._acknowledged else parcel.sent >= enough):
            return None
        job = self._jobs.pop(0)
        self._in_use = [*self._in_use[-3:], parcel] if self._jobs or job.completes is None else [parcel]
        return None if job.completes is None else (parcel.number, job.completes)
