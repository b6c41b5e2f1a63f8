"""The receiver's record of recent phones and levels, a value for each 10 ms."""

import copy

import numpy as np

from ..codec.speech.levels import BANDS, LevelMeter
from ..codec.speech.phones import PACKET_TICKS, read_phones
from ..codec.speech.visemes import SILENCE
from ..protocol.errors import BadData

PAST_TICKS = 4 * PACKET_TICKS
UNKNOWN = -1


class SpeechHistory:
    """Covers PAST_TICKS, then the packet being played, then the one after it."""

    def __init__(self) -> None:
        self._phones: np.ndarray = np.full(PAST_TICKS + 2 * PACKET_TICKS, UNKNOWN)
        self._levels = np.zeros((PAST_TICKS + PACKET_TICKS, 1 + BANDS))
        self._coming_levels = self._levels[:0]
        self._meter = LevelMeter()

    def advance(
        self, samples: np.ndarray | None, sections: list[bytes | None], coming: np.ndarray | None = None
    ) -> None:
        """`sections` are the phones of this packet and of any after it, and `coming` is the next one's sound."""
        self._phones = np.append(self._phones[PACKET_TICKS:], [UNKNOWN] * PACKET_TICKS)
        heard = np.full((PACKET_TICKS, 1 + BANDS), np.nan) if samples is None else self._meter.of(samples)
        self._levels = np.vstack([self._levels[PACKET_TICKS:], heard])
        self._coming_levels = heard[:0] if coming is None else copy.copy(self._meter).of(coming)
        for ahead, section in enumerate(sections, 1):
            try:
                phones = None if section is None else read_phones(section)
            except BadData:
                continue
            if phones is not None:
                end = PAST_TICKS + ahead * PACKET_TICKS
                part = self._phones[end - len(phones) : end]
                part[:] = phones[: len(part)]

    @property
    def knows_now(self) -> bool:
        """Whether most of the packet being played has phones."""
        return bool((self._phones[PAST_TICKS : PAST_TICKS + PACKET_TICKS] != UNKNOWN).mean() > 0.5)

    @property
    def ticks_ahead(self) -> int:
        """For which phones are known, past the packet being played."""
        return PACKET_TICKS if self._phones[-1] != UNKNOWN else 0

    def recent(self) -> tuple[np.ndarray, np.ndarray]:
        """Phones and levels of equal length, from PAST_TICKS ago. A gap repeats the phone before it."""
        known = self._phones != UNKNOWN
        length = PAST_TICKS + PACKET_TICKS * (2 if known[-1] else 1)
        last_known = np.maximum.accumulate(np.where(known, np.arange(len(known)), 0))
        phones = np.where(known[last_known], self._phones[last_known], SILENCE)[:length]
        levels = np.vstack([self._levels, self._coming_levels])[:length]
        return phones, np.pad(levels, ((0, length - len(levels)), (0, 0)), mode="edge")
