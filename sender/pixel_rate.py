"""Rate control for the pixel layer.

SVT-AV1 cannot change quality inside a sequence. So each key picture starts a new one, at the size and
CRF that the last showed would fit, and between keys the rate is held by softening what is coded.
A level is log2 of the bytes that some settings take, from 0 at full size and the base CRF.
"""

from dataclasses import dataclass

import numpy as np

from ..codec.picture import Size, scaled_size

CRF_STEPS_TO_HALVE = 11
SIZE_EXPONENT = 1.25  # bytes grow as this power of the side
SMALLEST_SIDE = 64
MAX_CRF, MIN_CRF = 63, 4
FILL = 0.97  # of the budget, aimed for
BYTES_FOR_A_PICTURE = 300  # a packet: with fewer, interpolating is better than coding another
FLUID_PICTURES = 3
MAX_SOFTNESS = 1.5  # in levels
SOFTNESS_YIELD = 0.6  # softening saves less than coding smaller would
SETTLING_PACKETS = 3


@dataclass(frozen=True)
class Signal:
    base_crf: int  # below it, coding larger pays better than coding finer
    key_cost: float  # in later pictures
    restart_ratios: tuple[float, float]  # of need to budget, outside which an early key picture pays


PICTURE = Signal(60, 11.0, (0.3, 2.2))
CORRECTION = Signal(48, 6.0, (0.55, 1.7))


class PixelRate:
    def __init__(self, size: Size, signal: Signal, fluid: bool) -> None:
        self.signal, self._size, self._fluid = signal, size, fluid
        self._least_scale = 1.0 if fluid else min(1.0, SMALLEST_SIDE / min(size))
        self._lowest = SIZE_EXPONENT * np.log2(self._least_scale) - (MAX_CRF - signal.base_crf) / CRF_STEPS_TO_HALVE
        self._highest = (signal.base_crf - MIN_CRF) / CRF_STEPS_TO_HALVE
        self.level: float | None = None
        self.pictures = 1  # a packet
        self.softness = 0.0
        self._key = self._recent = self._total = 0.0  # bytes; later pictures' as if they were not softened
        self._count = 0

    def settings(self, level: float) -> tuple[Size, int]:
        scale = float(np.clip(2 ** (level / SIZE_EXPONENT), self._least_scale, 1))
        crf = self.signal.base_crf - CRF_STEPS_TO_HALVE * (level - SIZE_EXPONENT * np.log2(scale))
        size = self._size if scale > 0.92 else scaled_size(self._size, scale, 8)
        return size, int(np.clip(round(crf), MIN_CRF, MAX_CRF))

    def bounded(self, level: float) -> float:
        return float(np.clip(level, self._lowest, self._highest))

    def plan(self, share: float, period: int) -> tuple[float, float | None]:
        """The next key picture's level and, if that is only a guess, the bytes that it should take."""
        pictures = FLUID_PICTURES if self._fluid else int(np.clip(share / BYTES_FOR_A_PICTURE, 1, 4))
        change = FILL * share / (self._needed(period) + 1) * (self.pictures / pictures) ** 0.4
        self.pictures, cost = pictures, self.signal.key_cost
        if self.level is not None:
            return self.bounded(self.level + 0.85 * float(np.clip(np.log2(change), -2, 1.5))), None
        guess = np.log2(110 * share / (self._size[0] * self._size[1]) ** 0.8)
        return self.bounded(guess), FILL * share * period * cost / (cost + (period - 1) * pictures**0.5)

    def key_coded(self, level: float, size: int) -> None:
        expected = size / self.signal.key_cost / self.pictures**0.5
        self._recent = expected if self.level is None else self._recent * 2 ** (level - self.level)
        self.level, self.softness, self._key, self._total, self._count = level, 0.0, size, 0.0, 0

    def next_coded(self, size: int) -> None:
        unsoftened = size * 2 ** (SOFTNESS_YIELD * self.softness)
        self._recent += 0.4 / self.pictures**0.5 * (unsoftened - self._recent)
        self._total, self._count = self._total + unsoftened, self._count + 1

    def pace(self, steady: float) -> int:
        """How many pictures to code in a packet, when `steady` bytes can be kept up. Sets the softness."""
        count = self.pictures if self._fluid else int(np.clip(1.25 * steady / self._recent, 1, self.pictures))
        excess = np.log2(count * self._recent / max(1.2 * steady, 1))
        self.softness = float(np.clip(excess / SOFTNESS_YIELD, max(0, self.softness - 0.5), MAX_SOFTNESS))
        return count

    def wants_restart(self, age: int, share: float, period: int, room: int) -> bool:
        if self.level is None or age < SETTLING_PACKETS:
            return False
        low, high = self.signal.restart_ratios
        if self._needed(period) < low * share:
            return self.level < self._highest and room > 2 * self._key + share
        starving = (self._key + self._recent * (period - 1)) / period > high * share
        return starving and self.level > self._lowest + 0.3 and room > 0.5 * self._key

    def _needed(self, period: int) -> float:
        """Bytes a packet that the present settings take."""
        each = (self._recent + self._total / self._count) / 2 if self._count else self._recent
        return (self._key + each * (self.pictures * period - 1)) / period
