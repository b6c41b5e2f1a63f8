"""Brings new avatars to the receiver: learns them when they are needed, sends them, and makes them ready."""

from concurrent.futures import Future, ThreadPoolExecutor
from fractions import Fraction

import numpy as np

from ..codec.avatar import Avatar
from ..codec.picture import Size
from ..protocol.packet import PACKET_SECONDS
from .courier import Courier
from .judge import IMPROVABLE, TAKE_UP, Verdict
from .learner import Learner
from .performer import Performer

PARCEL_SHARES = (0.22, 0.6)  # of the picture's bytes: beside a working avatar, and the most with none
TIER_SHARE = 0.7  # of what the weights leave, for a better tier of an enrolled avatar
WATCHABLE_BYTES = 70  # a packet, of real pixels, which a parcel leaves if it can
# Seconds of a face before a build: with no working avatar, with a poor one, and with a small learned one.
FIRST_SECONDS, UPDATE_SECONDS, REFINE_SECONDS = 8, 15, 40
SENDING_SECONDS = 24  # a learned avatar is made small enough to arrive in about this long
LEAST_AVATAR_BYTES = 14_000
WORTH_SENDING = 0.85  # of the present avatar's `left_to_code`


def _worth_sending(verdict: Verdict, share: float, present: float | None) -> bool:
    if present is None:
        return verdict.left_to_follow < TAKE_UP * verdict.break_even(share)
    return verdict.left_to_code < WORTH_SENDING * present


class Casting:
    def __init__(self, size: Size, frame_rate: Fraction, learns: bool, live: bool) -> None:
        self._size, self._live = size, live
        self.learner = Learner(frame_rate, live) if learns else None
        self.courier = Courier(acknowledged=live)
        self.learned: Avatar | None = None
        self._prepared: tuple[bytes, Performer] | None = None
        self._coming: tuple[int, Future[Performer]] | None = None
        self._beside = ThreadPoolExecutor(1)

    def parcel_share(self, share: float, weight_bytes: float | None) -> float:
        """Of `share` bytes a packet. `weight_bytes` is None when no avatar is working."""
        least, most = (part * share for part in PARCEL_SHARES)
        if not self.courier.busy:
            return 0.0
        if weight_bytes is None:
            return float(np.clip(share - WATCHABLE_BYTES, least, most))
        return least if self.learned else max(least, TIER_SHARE * (share - weight_bytes))

    def learn(self, share: float, left_to_code: float | None) -> None:
        """`left_to_code` is the working avatar's, if there is one."""
        if self.learner is None or self.courier.busy or self._coming:
            return
        budget = max(LEAST_AVATAR_BYTES, int(share * PARCEL_SHARES[1] * SENDING_SECONDS / PACKET_SECONDS))
        lesson = self.learner.lesson()
        if lesson and _worth_sending(lesson.verdict, share, left_to_code):
            self.learned, self._prepared = lesson.avatar, (bytes(lesson.avatar), lesson.performer)
            self.courier.post(lesson.avatar)
        elif left_to_code is None:
            self.learner.consider(FIRST_SECONDS, budget)
        elif left_to_code > IMPROVABLE:
            self.learner.consider(UPDATE_SECONDS, budget)
        elif self.learned:
            self.learner.consider(REFINE_SECONDS, 3 * budget)

    def arrival(self) -> tuple[int, Performer] | None:
        """An avatar that the receiver now has, with its number; once."""
        if self._coming is None and (delivery := self.courier.delivered()):
            self._coming = delivery[0], self._beside.submit(self._cast, delivery[1])
        if self._coming is None or (self._live and not self._coming[1].done()):
            return None
        (number, performer), self._coming = self._coming, None
        return number, performer.result()

    def close(self) -> None:
        if self.learner:
            self.learner.close()

    def _cast(self, data: bytes) -> Performer:
        """This takes a second, so a live stream does not wait for it."""
        prepared, self._prepared = self._prepared, None
        return prepared[1] if prepared and prepared[0] == data else Performer(Avatar(data)._model, self._size)
