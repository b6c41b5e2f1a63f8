"""Codes the pixel layer, and cuts its pictures into the pieces that each packet has space for."""

from dataclasses import dataclass, replace
from itertools import pairwise
from typing import NamedTuple

import cv2
import numpy as np

from ...codec.picture import GREY, Planes, Size
from ...codec.residual.av1 import Av1Decoder
from ...codec.residual.av1_headers import HeaderModel
from ...codec.residual.patches import MaskKind, Piece, Unit, mask_kind_of, write_mask, write_pieces
from ...codec.residual.sequence import Sequence
from ...protocol.limits import MAX_CODED_PIXELS
from ..allocation import Allocation
from ..profile import Profile
from .continuous import ContinuousCoder
from .periodic import PeriodicCoder
from .redundancy import Redundancy

PIECE_OVERHEAD = 3
KEY_ANSWER_PACKETS = 5  # a request that comes this soon after a key picture was sent before that picture arrived
NOISE_LEVEL = 0.3
# Each time that a live sender falls far behind, a pixel counts this many times more in the choice of a preset.
HASTE_STEP, MAX_HASTE = 4, 64
MAX_HELD_PACKETS = 2  # in a row, so that the picture still moves on a machine that never catches up
# With this fraction of recent pictures left out, a quicker preset is worth the key picture that it takes.
HELD_TO_HURRY, HELD_MEMORY_PACKETS = 0.35, 25


class Signal(NamedTuple):
    """A picture for the layer to code, and the mask cells in which it replaces the model."""

    planes: Planes
    cells: np.ndarray


class Coded(NamedTuple):
    frame: int
    luma: np.ndarray  # signed, as the receiver will have it


@dataclass(frozen=True)
class Plan:
    """What the layer will put in one packet."""

    index: int
    redundant: bytes  # earlier packets' pieces, again
    pieces: list[Piece]  # the rest of a picture that the last packet began
    frames: list[int]  # those to code, by their places in the packet
    starts_with_key: bool
    allocation: Allocation


class ResidualEncoder:
    def __init__(self, size: Size, profile: Profile) -> None:
        self._size, self._profile = size, profile
        self._coder = self._new_coder(correcting=False)
        self._redundancy, self._headers = Redundancy(), HeaderModel()
        self._unsent: Piece | None = None
        self._last_small: np.ndarray | None = None
        self._pictures_owed, self._haste = 0.0, 1
        self.holding, self._held_packets, self._held_fraction = False, 0, 0.0
        self._decoder: Av1Decoder | None = None
        self._reference: np.ndarray | None = None  # the luma that it last gave
        self.sequence: Sequence | None = None
        self.coded: Coded | None = None  # the last picture of the last packet
        self.age = 0  # packets since the key picture
        self.last_mask = MaskKind.NONE  # of the last picture that was sent in full

    @property
    def running(self) -> bool:
        return self._coder.encoder is not None

    def stop(self) -> None:
        if self._coder.encoder is not None:
            self._coder.encoder.close()
        self._coder.encoder, self._unsent, self.last_mask = None, None, MaskKind.NONE
        self.sequence = self.coded = None
        self.holding = False

    def restart(self, correcting: bool, urgent: bool = False) -> None:
        """Start afresh, on corrections to a model or on whole pictures. `urgent` if what is shown now is wrong."""
        self.stop()
        self._coder = self._new_coder(correcting, urgent)

    def request_key(self) -> None:
        self.age = self._coder.key_period

    def hold(self) -> None:
        """The next plan has no new picture, unless it needs a key picture."""
        self.holding = self.running and self._held_packets < MAX_HELD_PACKETS

    def hurry(self) -> None:
        self._haste = min(HASTE_STEP * self._haste, MAX_HASTE)

    def on_report(self, loss: float, wants_key: bool, round_trip_packets: int = 0) -> None:
        self._redundancy.set_loss(loss)
        if wants_key and self.age >= KEY_ANSWER_PACKETS + round_trip_packets:
            self.request_key()

    def plan(self, index: int, frames: int, allocation: Allocation, cut: int | None, protected: bool = False) -> Plan:
        """`cut` is the first frame of a new scene. Coding that one keeps the cut in step with the sound."""
        redundant, allocation = self._redundancy.pieces_for(index, allocation) if protected else (b"", allocation)
        pieces: list[Piece] = []
        self.age += 1
        allocation = replace(allocation, max_bytes=allocation.max_bytes - self._send(pieces, allocation.max_bytes))
        key = not self.running or self.age >= self._coder.key_period or self._coder.wants_key(self.age, allocation)
        self.age = self._coder.key_period if key else self.age
        self._pictures_owed += 0 if self._leaves_out(key) else self._coder.pictures(allocation, frames, key)
        count = min(frames, int(self._pictures_owed))
        self._pictures_owed = min(self._pictures_owed - count, 1.0 if self._profile.signer or allocation.lent else 0.0)
        starts = [-(-frames * place // count) for place in range(count + 1)] if count else []
        chosen = [cut if cut is not None and a <= cut < b else b - 1 for a, b in pairwise(starts)]
        return Plan(index, redundant, pieces, chosen if self._has_space(allocation.max_bytes) else [], key, allocation)

    def encode(self, plan: Plan, signals: list[Signal]) -> bytes:
        """The packet's pixel section. `signals` are for the plan's frames."""
        pieces, free_bytes, self.coded = list(plan.pieces), plan.allocation.max_bytes, None
        for place, (frame, (planes, cells)) in enumerate(zip(plan.frames, signals)):
            if not self._has_space(free_bytes):
                break
            activity, kind = self._activity(planes[0]), mask_kind_of(cells)
            mask = write_mask(cells) if kind == MaskKind.CELLS else b""
            if plan.starts_with_key and place == 0:
                unit, data = Unit.KEY, self._coder.key(planes, plan.allocation.mean_bytes, free_bytes, self._haste)
                self._headers, self.age = HeaderModel(), 0
                self._decoder = None if self._profile.signer else Av1Decoder(2 * MAX_CODED_PIXELS)
                self._note(frame, data)
            else:
                data = self._coder.next(planes, activity, free_bytes / (len(signals) - place) ** 0.7, self._reference)
                self._note(frame, data)
                unit, data = Unit.NEXT, self._headers.pack(data)
                self._coder.record(len(mask) + len(data) + PIECE_OVERHEAD)
            self.sequence = Sequence(plan.index) if unit == Unit.KEY else self.sequence
            if self.sequence and kind == MaskKind.WHOLE:
                self.sequence.add(data)
            self._unsent = Piece(unit, kind, frame, False, mask + data)
            free_bytes -= self._send(pieces, free_bytes)
        section = write_pieces(pieces)
        self._redundancy.remember(plan.index, section)
        return plan.redundant + section

    def _leaves_out(self, key: bool) -> bool:
        """Once for each packet."""
        held, self.holding = self.holding and not key, False
        self._held_packets = self._held_packets + 1 if held else 0
        self._held_fraction += (held - self._held_fraction) / HELD_MEMORY_PACKETS
        if self._held_fraction > HELD_TO_HURRY and self._haste < MAX_HASTE:
            self._held_fraction = 0
            self.hurry()
            self.request_key()
        return held

    def _note(self, frame: int, unit: bytes) -> None:
        if self._decoder:
            self._reference = self._decoder.decode(unit).y
            shown = cv2.resize(self._reference, self._size, interpolation=cv2.INTER_CUBIC)
            self.coded = Coded(frame, np.subtract(shown, GREY, dtype=np.float32))

    def _new_coder(self, correcting: bool, urgent: bool = False) -> ContinuousCoder | PeriodicCoder:
        profile = self._profile
        rare_keys = not (correcting or profile.frequent_keys) if profile.signer else profile.has_feedback or correcting
        if rare_keys:
            return ContinuousCoder(self._size, correcting, profile, urgent)
        return PeriodicCoder(self._size, correcting, profile)

    def _has_space(self, free_bytes: int) -> bool:
        return self._unsent is None and free_bytes >= 3 * PIECE_OVERHEAD

    def _activity(self, luma: np.ndarray) -> float:
        """How much a picture differs from the one before."""
        small, last = cv2.pyrDown(cv2.pyrDown(luma)), self._last_small
        self._last_small = small
        return NOISE_LEVEL + (0 if last is None else cv2.norm(small, last, cv2.NORM_L1) / small.size)

    def _send(self, pieces: list[Piece], free_bytes: int) -> int:
        piece, free_bytes = self._unsent, free_bytes - PIECE_OVERHEAD
        if piece is None or free_bytes <= 0:
            return 0
        unfinished = len(piece.data) > free_bytes
        pieces.append(replace(piece, unfinished=unfinished, data=piece.data[:free_bytes]))
        self._unsent = replace(piece, unit=Unit.REST, data=piece.data[free_bytes:]) if unfinished else None
        if not unfinished:
            self.last_mask = piece.mask
        return len(pieces[-1].data) + PIECE_OVERHEAD
