"""Codes the pixel layer within a byte budget.

SVT-AV1 cannot change quality inside a sequence, so each key picture starts a new one, at the size
and CRF that the last one showed would fit. Between keys the rate is held by leaving pictures out.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..codec.av1 import Av1Encoder
from ..codec.av1_headers import HeaderModel
from ..codec.patches import KEY_PERIOD, Cover, Piece, Unit, cover_of, write_mask, write_pieces
from ..codec.picture import Picture, Planes, Size, resize, scaled_size, unsigned
from ..protocol.packet import WINDOW_PACKETS

BASE_CRF = 46
CRF_STEPS_TO_HALVE = 11
SIZE_EXPONENT = 1.25  # bytes grow as this power of the side
SMALLEST_SIDE = 64
FILL = 0.92  # of the budget, aimed for
KEY_SHARES = (0.3, 0.6)  # of a window's budget: aimed for at first, and the most
# Pixels a packet up to which each preset is quick enough.
PRESETS = ((40_000, 3), (110_000, 4), (240_000, 6), (500_000, 7), (1 << 30, 9))
TUNING = "pred-struct=1:keyint=-1:lookahead=0:lp=1"
BYTES_FOR_A_PICTURE = 220  # a packet: with fewer, interpolating is better than coding another
PIECE_OVERHEAD = 3
KEY_ANSWER_PACKETS = 5  # a request this soon after a key picture crossed it on the way

Source = Callable[[int], tuple[Planes, np.ndarray]]  # a frame's signal and its mask


class PixelSender:
    def __init__(self, size: Size, fluid: bool = False, hurry: bool = False) -> None:
        """`fluid` keeps the full size and 25 pictures a second, as signing needs."""
        self._size, self._fluid, self._hurry = size, fluid, hurry
        self._encoder: Av1Encoder | None = None
        self._coded_size = size
        self._headers = HeaderModel()
        self._level: float | None = None  # log2 of the bytes, from 0 at full size and BASE_CRF
        self._unsent: Piece | None = None
        self._age = 0  # packets since the key picture
        self._key_bytes = self._next_bytes = self._nexts = 0
        self._pictures = 1  # a packet
        self.key_period = KEY_PERIOD
        self.shown = Cover.NONE  # by the last picture that was sent in full

    @property
    def running(self) -> bool:
        return self._encoder is not None

    def stop(self, forget_level: bool = False) -> None:
        if self._encoder is not None:
            self._encoder.encode(None)
        self._encoder, self._unsent, self.shown = None, None, Cover.NONE
        if forget_level:
            self._level = None

    def want_key(self) -> None:
        if self._age >= KEY_ANSWER_PACKETS:
            self._age = self.key_period

    def section(self, frames: int, source: Source, share: float, room: int) -> bytes:
        """Aim at `share` bytes a packet, and never pass `room`."""
        pieces: list[Piece] = []
        self._age += 1
        room -= self._send(pieces, room)
        due = self._encoder is None or self._age >= self.key_period or self._far_off(share)
        for frame in self._chosen(frames):
            if self._unsent is not None or room < 3 * PIECE_OVERHEAD or not (due or self._affordable(share)):
                break
            planes, cells = source(frame)
            unit, data = (Unit.KEY, self._key(planes, share)) if due else (Unit.NEXT, self._next(planes))
            cover, due = cover_of(cells), False
            mask = write_mask(cells) if cover == Cover.CELLS else b""
            self._unsent = Piece(unit, cover, frame, False, mask + data)
            room -= self._send(pieces, room)
        return write_pieces(pieces)

    def _chosen(self, frames: int) -> list[int]:
        count = min(frames, self._pictures)
        return [-(-frames * (place + 1) // count) - 1 for place in range(count)]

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

    def _affordable(self, share: float) -> bool:
        """Spreads any shortfall over the period, so that it does not end in a freeze."""
        for_nexts = share * self.key_period - self._key_bytes
        return self._next_bytes <= for_nexts * min(1, (self._age + 3) / (self.key_period + 1))

    def _needed(self) -> float:
        """Bytes a packet that the present settings would take if no picture were left out."""
        each = self._next_bytes / self._nexts if self._nexts else self._key_bytes / 8
        return (self._key_bytes + each * (self._pictures * self.key_period - 1)) / self.key_period

    def _far_off(self, share: float) -> bool:
        """Whether starting again early is better than starving until the next key picture."""
        can_shrink = self._settings(self._level or 0)[1] < 63
        return can_shrink and 4 <= self._age <= self.key_period - 6 and self._needed() > 2.2 * share

    def _settings(self, level: float) -> tuple[Size, int]:
        least = 1.0 if self._fluid else min(1, SMALLEST_SIDE / min(self._size))
        scale = float(np.clip(2 ** (level / SIZE_EXPONENT), least, 1))
        crf = BASE_CRF - CRF_STEPS_TO_HALVE * (level - SIZE_EXPONENT * np.log2(scale))
        size = self._size if scale > 0.9 else scaled_size(self._size, scale, 8)
        return size, int(np.clip(round(crf), 4, 63))

    def _key(self, planes: Planes, share: float) -> bytes:
        window, measured = share * min(self.key_period, WINDOW_PACKETS), self._level is not None
        if self._level is None:
            level = float(np.log2(60 * share / (self._size[0] * self._size[1]) ** 0.8))
        else:
            level = self._level + 0.9 * float(np.clip(np.log2(FILL * share / self._needed()), -2, 1.2))
        self._pictures = 3 if self._fluid else int(np.clip(share / BYTES_FOR_A_PICTURE, 1, 4))
        for attempts_left in (2, 1, 0):
            lowest = SIZE_EXPONENT * np.log2(1 if self._fluid else min(1, SMALLEST_SIDE / min(self._size)))
            level = float(np.clip(level, lowest - (63 - BASE_CRF) / CRF_STEPS_TO_HALVE, 4))
            data = self._start(planes, level)
            taken = len(data) / window
            fits = taken <= KEY_SHARES[1] if measured else 0.75 < taken / KEY_SHARES[0] < 1.33
            if fits or not attempts_left or (taken > KEY_SHARES[0] and self._settings(level)[1] == 63):
                break
            level += float(np.log2((0.9 * KEY_SHARES[1] if measured else KEY_SHARES[0]) / taken))
        self._level, self._headers, self._age = level, HeaderModel(), 0
        self._key_bytes, self._next_bytes, self._nexts = len(data), 0, 0
        return data

    def _start(self, planes: Planes, level: float) -> bytes:
        if self._encoder is not None:
            self._encoder.encode(None)
        self._coded_size, crf = self._settings(level)
        work = self._coded_size[0] * self._coded_size[1] * self._pictures * (4 if self._hurry else 1)
        preset = next(preset for most, preset in PRESETS if work <= most)
        self._encoder = Av1Encoder(self._coded_size, crf, preset, TUNING)
        return self._encode(planes)

    def _next(self, planes: Planes) -> bytes:
        data = self._headers.pack(self._encode(planes))
        self._next_bytes, self._nexts = self._next_bytes + len(data) + 2, self._nexts + 1
        return data

    def _encode(self, planes: Planes) -> bytes:
        assert self._encoder is not None
        return self._encoder.encode(unsigned(resize(Picture(*planes), self._coded_size)))

    def __del__(self) -> None:
        self.stop()  # SVT-AV1 complains about a sequence that is not ended
