"""Codes AV1 pictures with a key picture every 2 s, for receivers that cannot ask for one."""

import cv2
import numpy as np

from ...codec.picture import Picture, Planes, Size, resize, unsigned
from ...codec.residual.patches import KEY_PERIOD
from ..allocation import SLACK_PACKETS, Allocation
from ..profile import Profile
from ..rate.residual_rate import CORRECTION, PICTURE, SIZE_EXPONENT, ResidualRate
from .svt import SvtEncoder, preset_for

REAL_TIME_WORK = 3  # beside a tracker or in real time, each pixel counts this many times in the choice of a preset
SIGNER_WORK = 0.25  # a signer is mostly flat backdrop, which is quick to code
KEY_ATTEMPTS = 3
LARGEST_KEY_FRACTION = 0.65  # of a period's bytes


class PeriodicCoder:
    key_period = KEY_PERIOD

    def __init__(self, size: Size, correcting: bool, profile: Profile) -> None:
        self._profile, self._rate = profile, ResidualRate(size, CORRECTION if correcting else PICTURE, profile)
        self.encoder: SvtEncoder | None = None

    def wants_key(self, age: int, allocation: Allocation) -> bool:
        return self._rate.wants_restart(age, allocation.mean_bytes, KEY_PERIOD, allocation.max_bytes)

    def pictures(self, allocation: Allocation, frames: int, key: bool) -> float:
        """How many to code in this packet."""
        return (
            self._rate.pictures if key else self._rate.pace(allocation.mean_bytes, allocation.steady_bytes, KEY_PERIOD)
        )

    def key(self, planes: Planes, mean_bytes: float, free_bytes: int, haste: int) -> bytes:
        level, aim = self._rate.plan(mean_bytes, KEY_PERIOD)
        # A key picture that overflows its packet comes late, which is worse than a little blur.
        usual = LARGEST_KEY_FRACTION * mean_bytes * KEY_PERIOD
        most = min(usual, max(free_bytes - SLACK_PACKETS * mean_bytes, 2 * mean_bytes))
        attempts = KEY_ATTEMPTS - (1 if self._profile.real_time else 0)
        for attempt in range(1, attempts + 1):
            data, wanted = self._start(planes, level, haste), min(aim or most, 0.92 * most)
            better = self._rate.bounded(level + float(np.clip(np.log2(wanted / len(data)), -3, 2)))
            fits = len(data) <= most and (aim is None or 0.8 < len(data) / wanted < 1.25)
            if fits or attempt == attempts or better == level:
                break
            level = better
        self._rate.key_coded(level, len(data))
        return data

    def next(self, planes: Planes, activity: float, free_bytes: float, reference: np.ndarray | None) -> bytes:
        assert self.encoder is not None
        self._rate.guard_overflow(activity, free_bytes)
        planes = resize(Picture(*planes), self.encoder.size)
        if (softness := self._rate.softness) > 0.1:
            sigma = 0.7 * np.sqrt(4 ** (softness / SIZE_EXPONENT) - 1)
            planes = (cv2.GaussianBlur(planes[0], (0, 0), sigma), *planes[1:])
        return self.encoder.encode(unsigned(planes), self._rate.quantiser)

    def record(self, size: int) -> None:
        """Of the last picture from `next`, as it is sent."""
        self._rate.next_coded(size)

    def _start(self, planes: Planes, level: float, haste: int) -> bytes:
        if self.encoder is not None:
            self.encoder.close()
        size, quantiser = self._rate.settings(level)
        work = size[0] * size[1] * self._rate.pictures * (SIGNER_WORK if self._profile.signer else 1)
        work *= REAL_TIME_WORK if self._profile.real_time or self._rate.tuning is CORRECTION else 1
        self.encoder = SvtEncoder(size, preset_for(haste * work))
        picture = unsigned(resize(Picture(*planes), size))
        return self.encoder.encode(picture, round(quantiser - self._rate.tuning.key_boost))
