"""Codes the pixel layer, and cuts its pictures into the pieces that each packet has space for."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import NamedTuple

from ...codec.picture import Picture, Size, resize
from ...codec.residual.av1_headers import HeaderModel
from ...codec.residual.patches import MaskKind, Piece, Unit, mask_kind_of, write_mask, write_pieces
from ...codec.residual.sequence import Sequence
from ...codec.residual.switch import Reference, Switch
from ...codec.residual.window import Window
from ..allocation import Allocation
from ..effort import Holding
from ..profile import Profile
from .av1_coder import Av1Coder
from .references import References
from .signal import Signal

PIECE_OVERHEAD = 3
SAME_WINDOW = 0.6  # intersection over union, below which the face has moved enough for a new run


class Coded(NamedTuple):
    frame: int
    picture: Callable[[], Picture]  # as the receiver will have it


@dataclass(frozen=True)
class Plan:
    """What the layer will put in one packet."""

    index: int
    pieces: list[Piece]  # the rest of a picture that the last packet began
    frames: list[int]  # those to code, by their places in the packet
    window: Window | None  # if they start a run
    allocation: Allocation


class ResidualEncoder:
    def __init__(self, size: Size, profile: Profile) -> None:
        self._size, self._profile, self._coder = size, profile, Av1Coder(False, profile)
        self.references, self._headers, self._holding = References(), HeaderModel(), Holding()
        self._unsent: Piece | None = None
        self._window, self._switched = Window.whole(size), False
        self._pictures_owed, self._wants_key, self._start_index = 0.0, False, -1
        self._reference: Reference | None = None
        self._healing = False  # whether the receiver lacks that reference
        self._held: Reference | None = None  # the one that it has instead
        self.sequence: Sequence | None = None
        self.age = 0  # packets since the key picture
        self.has_shown_whole = False  # whether a whole picture has been sent in full since the layer last stopped

    @property
    def is_running(self) -> bool:
        return self._coder.running

    @property
    def is_correcting(self) -> bool:
        return self._coder.running and self._coder.correcting

    @property
    def is_showing(self) -> bool:
        """Whether it runs on whole pictures."""
        return self._coder.running and not self._coder.correcting

    @property
    def is_finest(self) -> bool:
        """Whether it corrects all that is worth correcting."""
        return self.is_correcting and self._coder.is_finest

    def stop(self) -> None:
        self._coder.stop()
        self._unsent, self.sequence, self.has_shown_whole = None, None, False

    def request_key(self) -> None:
        self._wants_key, self._reference = True, None

    def refer_to(self, reference: Reference | None) -> None:
        """The next run of whole pictures may start from this one."""
        self._reference = reference
        if reference and self._profile.has_feedback:
            self.references.add(reference, drawn=True)

    def heal(self, newest_index: int, tag: int | None) -> None:
        """The receiver could not go on when it had heard of this packet. It holds the reference with this tag."""
        if newest_index >= self._start_index:
            self._wants_key, self._healing = True, True
            self._held = None if tag is None else self.references.get(tag)

    def plan(
        self,
        index: int,
        frames: int,
        allocation: Allocation,
        cut: int | None,
        correcting: bool,
        hold: bool = False,
        window: Window | None = None,
    ) -> Plan:
        """`cut` is the first frame of a new scene. Coding that one keeps the cut in step with the sound.

        With `hold`, the packet has no new picture if it can do without. `window` is the one that suits the face now.
        """
        if correcting != self._coder.correcting:
            self.stop()
            self._coder = Av1Coder(correcting, self._profile)
        if self._healing:
            self._unsent, self._reference = None, self._held
        pieces, coder = list[Piece](), self._coder
        sent = self._send(index, pieces, allocation.max_bytes)
        allocation = replace(allocation, max_bytes=allocation.max_bytes - sent)
        self.age += 1
        self._reference = self._reference if cut is None else None
        if coder.running and self.age >= self._profile.key_period(correcting):
            self.request_key()
        may_move = correcting or self._can_switch  # a whole key picture would cost more than the move gains
        moved = may_move and window is not None and self._window.overlap(window) < SAME_WINDOW
        self._wants_key |= not coder.running or coder.wants_key(allocation) or moved
        key, haste = self._wants_key, self._holding.haste
        self._holding = self._holding.after(hold and not key)
        self._wants_key |= self._holding.haste > haste  # a quicker preset starts with a key picture
        self._pictures_owed += 0 if self._holding.packets else coder.pictures(allocation, frames, key)
        count = min(frames, int(self._pictures_owed))
        self._pictures_owed = min(self._pictures_owed - count, 1.0)
        starts = [-(-frames * place // count) for place in range(count + 1)] if count else []
        chosen = [cut if cut is not None and a <= cut < b else b - 1 for a, b in pairwise(starts)]
        chosen = chosen if self._has_space(allocation.max_bytes) else []
        return Plan(index, pieces, chosen, (window or Window.whole(self._size)) if key else None, allocation)

    def encode(self, plan: Plan, signals: list[Signal], urgent: bool = False) -> tuple[bytes, Coded | None]:
        """The packet's pixel section, and its last picture. `signals` are for the plan's frames.

        `urgent` says that what the receiver shows is wrong until a key picture has come.
        """
        pieces, free_bytes, last = list(plan.pieces), plan.allocation.max_bytes, None
        for place, (frame, (picture, cells)) in enumerate(zip(plan.frames, signals)):
            if not self._has_space(free_bytes):
                break
            kind, last = mask_kind_of(cells), frame
            mask = write_mask(cells) if kind == MaskKind.CELLS else b""
            if plan.window and place == 0:
                self._window = plan.window
                unit, data = self._start_run(plan, plan.window.squeezed(picture), urgent)
            else:
                data = self._coder.next(self._window.squeezed(picture), free_bytes / (len(signals) - place) ** 0.7)
                unit, data = Unit.NEXT, self._headers.pack(data)
                self._coder.record(len(mask) + len(data) + PIECE_OVERHEAD)
            if self.sequence and kind == MaskKind.WHOLE:
                self.sequence.add(data)
            self._unsent = Piece(unit, kind, frame, False, mask + data)
            free_bytes -= self._send(plan.index, pieces, free_bytes)
        return write_pieces(pieces), None if last is None else Coded(last, self._shown())

    @property
    def _can_switch(self) -> bool:
        """A signer's viewers may join at any time, and a browser cannot decode a switch picture."""
        return self._reference is not None and not (self._coder.correcting or self._profile.signer)

    def _start_run(self, plan: Plan, picture: Picture, urgent: bool) -> tuple[Unit, bytes]:
        coder, window, haste = self._coder, self._window, self._holding.haste
        # A file's regular key pictures must not hold up those that they follow. After a switch picture, the model has
        # left the cap no slack for a large one.
        at_once = urgent or self._healing or (coder.running and (self._switched or not self._profile.has_feedback))
        self._headers, self.sequence, self.age, self._wants_key = HeaderModel(), None, 0, False
        self._switched, self._start_index, self._healing = self._can_switch, plan.index, False
        if self._switched and (reference := self._reference):
            units = coder.switch(picture, window.squeezed(reference.picture()), plan.allocation, haste)
            return Unit.SWITCH, bytes(window) + bytes(Switch(reference.tag, *units))
        data = coder.key(picture, plan.allocation, at_once, haste)
        self.sequence = Sequence(plan.index) if window.is_whole else None
        return (Unit.KEY, data) if window.is_whole else (Unit.WINDOWED, bytes(window) + data)

    def _shown(self) -> Callable[[], Picture]:
        """The last picture, at the frame's size. It is seldom needed, so it is made on demand."""
        window, decoded = self._window, self._coder.decoded
        return lambda: window.stretched(resize(decoded, window.size))

    def _has_space(self, free_bytes: int) -> bool:
        return self._unsent is None and free_bytes >= 3 * PIECE_OVERHEAD

    def _send(self, index: int, pieces: list[Piece], free_bytes: int) -> int:
        piece, free_bytes = self._unsent, free_bytes - PIECE_OVERHEAD
        if piece is None or free_bytes <= 0:
            return 0
        unfinished = len(piece.data) > free_bytes
        pieces.append(replace(piece, unfinished=unfinished, data=piece.data[:free_bytes]))
        self._unsent = replace(piece, unit=Unit.REST, data=piece.data[free_bytes:]) if unfinished else None
        if not (unfinished or self._coder.correcting):
            self.has_shown_whole = True
            shown = Reference(index, self._shown())
            self._reference = None if self._wants_key and not self._reference else shown
            if self._profile.has_feedback:
                self.references.add(shown, drawn=False)
        return len(pieces[-1].data) + PIECE_OVERHEAD
