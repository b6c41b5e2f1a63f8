"""Codes the pixel layer, and cuts its pictures into the pieces that each packet has room for."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import cv2
import numpy as np

from ..codec.av1_headers import HeaderModel
from ..codec.patches import KEY_PERIOD, Cover, Piece, Unit, cover_of, write_mask, write_pieces
from ..codec.picture import Picture, Planes, Size, resize, unsigned
from .pixel_rate import CORRECTION, PICTURE, SIZE_EXPONENT, PixelRate
from .svt import SvtEncoder

# Pixels a packet up to which each preset is quick enough.
PRESETS = ((40_000, 3), (135_000, 4), (340_000, 6), (600_000, 7), (1 << 30, 9))
HURRY = 3  # a live call counts its pixels this many times
FLUID_HASTE = 0.25  # and a signer, mostly flat backdrop, this many
PIECE_OVERHEAD = 3
KEY_ANSWER_PACKETS = 5  # a request this soon after a key picture crossed it on the way
KEY_ATTEMPTS = 3
NOISE_LEVEL = 0.3
SLACK_PACKETS = 1.0  # of the cap, kept unspent for pictures that turn out larger than expected
REPEATED_KEY_SHARE = 0.65
LARGEST_KEY_SHARE = 0.65  # of a period's bytes

Source = Callable[[int], tuple[Planes, np.ndarray]]  # a frame's signal and its mask


@dataclass(frozen=True)
class Allowance:
    """In bytes."""

    share: float  # a packet, over time
    steady: float  # a packet, from now until the cap has room again
    room: int  # in this packet


class PixelSender:
    def __init__(self, size: Size, fluid: bool = False, hurry: bool = False) -> None:
        """`fluid` keeps 288 lines and 20 pictures a second, as signing needs."""
        self._size, self._fluid, self._hurry = size, fluid, hurry
        self._encoder: SvtEncoder | None = None
        self._rate = PixelRate(size, PICTURE, fluid)
        self._headers = HeaderModel()
        self._unsent: Piece | None = None
        self._last_small: np.ndarray | None = None
        self._owed = 0.0  # pictures
        self._age = 0  # packets since the key picture
        self._asked_soon = False
        self.key_period = KEY_PERIOD
        self.rare_key_bytes = 0.0  # that a key picture may take in any case, if it sets the size for a long time
        self.shown = Cover.NONE  # by the last picture that was sent in full

    @property
    def running(self) -> bool:
        return self._encoder is not None

    @property
    def key_is_next(self) -> bool:
        return self._age + 1 >= self.key_period

    def stop(self) -> None:
        if self._encoder is not None:
            self._encoder.close()
        self._encoder, self._unsent, self.shown = None, None, Cover.NONE

    def switch(self, correcting: bool) -> None:
        """Start afresh, on corrections to a model or on whole pictures."""
        self.stop()
        self._rate = PixelRate(self._size, CORRECTION if correcting else PICTURE, self._fluid)

    def want_key(self) -> None:
        if self._age >= KEY_ANSWER_PACKETS:
            self._asked_soon, self._age = self._asked_soon or self._age < KEY_PERIOD, self.key_period

    def section(self, frames: int, source: Source, allowance: Allowance, cut: int | None = None) -> bytes:
        """`cut` is the first frame of a new scene. Coding that one keeps the cut in step with the sound."""
        pieces: list[Piece] = []
        self._age += 1
        room = allowance.room - self._send(pieces, allowance.room)
        due = self._encoder is None or self._age >= self.key_period
        due = due or self._rate.wants_restart(self._age, allowance.share, self.key_period, self.rare_key_bytes or room)
        self._owed += (
            self._rate.pictures if due else self._rate.pace(allowance.share, allowance.steady, self.key_period)
        )
        count = min(frames, int(self._owed))
        self._owed = min(self._owed - count, 1.0 * self._fluid)
        for place in range(count):
            if self._unsent is not None or room < 3 * PIECE_OVERHEAD:
                break
            frame = -(-frames * (place + 1) // count) - 1
            frame = cut if cut is not None and -(-frames * place // count) <= cut <= frame else frame
            planes, cells = source(frame)
            activity = self._activity(planes[0])
            if not due:
                self._rate.brace(activity, room / (count - place) ** 0.7)
            data = self._key(planes, allowance.share, room) if due else self._next(planes)
            cover = cover_of(cells)
            mask = write_mask(cells) if cover == Cover.CELLS else b""
            self._unsent, due = Piece(Unit.KEY if due else Unit.NEXT, cover, frame, False, mask + data), False
            room -= self._send(pieces, room)
        return write_pieces(pieces)

    def _activity(self, luma: np.ndarray) -> float:
        """How much a picture differs from the one before."""
        small, last = cv2.pyrDown(cv2.pyrDown(luma)), self._last_small
        self._last_small = small
        return NOISE_LEVEL + (0 if last is None else cv2.norm(small, last, cv2.NORM_L1) / small.size)

    def _send(self, pieces: list[Piece], room: int) -> int:
        piece, room = self._unsent, room - PIECE_OVERHEAD
        if piece is None or room <= 0:
            return 0
        unfinished = len(piece.data) > room
        pieces.append(replace(piece, unfinished=unfinished, data=piece.data[:room]))
        self._unsent = replace(piece, unit=Unit.REST, data=piece.data[room:]) if unfinished else None
        if not unfinished:
            self.shown = piece.cover
        return len(pieces[-1].data) + PIECE_OVERHEAD

    def _key(self, planes: Planes, share: float, room: int) -> bytes:
        level, aim = self._rate.plan(share, self.key_period)
        # A key picture that overflows its packet comes late, which is worse than a little blur.
        most = min(LARGEST_KEY_SHARE * share * self.key_period, max(room - SLACK_PACKETS * share, 2 * share))
        # One that is asked for soon after the last shares the cap's window with it.
        most = max(most, self.rare_key_bytes * (REPEATED_KEY_SHARE if self._asked_soon else 1))
        attempts = KEY_ATTEMPTS + 1 if self.rare_key_bytes else KEY_ATTEMPTS - self._hurry
        for attempt in range(1, attempts + 1):
            data, wanted = self._start(planes, level), min(aim or most, 0.92 * most)
            better = self._rate.bounded(level + float(np.clip(np.log2(wanted / len(data)), -3, 2)))
            fits = len(data) <= most and (aim is None or 0.8 < len(data) / wanted < 1.25)
            if fits or attempt == attempts or better == level:
                break
            level = better
        self._rate.key_coded(level, len(data))
        self._headers, self._age, self._asked_soon = HeaderModel(), 0, False
        return data

    def _start(self, planes: Planes, level: float) -> bytes:
        if self._encoder is not None:
            self._encoder.close()
        size, quantiser = self._rate.settings(level)
        haste = (HURRY if self._hurry or self._rate.signal is CORRECTION else 1) * (FLUID_HASTE if self._fluid else 1)
        work = size[0] * size[1] * self._rate.pictures * haste
        self._encoder = SvtEncoder(size, next(preset for most, preset in PRESETS if work <= most))
        picture = unsigned(resize(Picture(*planes), size))
        return self._encoder.encode(picture, round(quantiser - self._rate.signal.key_boost))

    def _next(self, planes: Planes) -> bytes:
        assert self._encoder is not None
        planes = resize(Picture(*planes), self._encoder.size)
        if (softness := self._rate.softness) > 0.1:
            sigma = 0.7 * np.sqrt(4 ** (softness / SIZE_EXPONENT) - 1)
            planes = (cv2.GaussianBlur(planes[0], (0, 0), sigma), *planes[1:])
        data = self._headers.pack(self._encoder.encode(unsigned(planes), self._rate.quantiser))
        self._rate.next_coded(len(data) + PIECE_OVERHEAD)
        return data
