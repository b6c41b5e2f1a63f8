"""Decodes the pixel layer, lays it over the model, and fills in the frames that it skips."""

from contextlib import suppress
from dataclasses import dataclass

import cv2
import numpy as np

from ..codec.picture import Picture, Planes, Size, resize, signed
from ..codec.residual.av1 import Av1Decoder
from ..codec.residual.av1_headers import HeaderModel
from ..codec.residual.motion import Flow
from ..codec.residual.patches import MaskKind, Piece, Unit, is_cut, mask_grid, masked, read_mask, read_pieces
from ..codec.residual.sequence import Sequence
from ..codec.residual.switch import Reference, Switch
from ..codec.residual.window import Window
from ..protocol.errors import BadData
from ..protocol.limits import MAX_PIXEL_UNIT_BYTES
from ..protocol.wire import Reader
from .late_sections import LateSections

STARTS = Unit.KEY, Unit.SWITCH, Unit.WINDOWED
STALE_FADE = 0.6  # a correction keeps this much of its strength for each packet that it is out of date
LASTING_RATE = 0.25  # per correction, at which their mean follows them


@dataclass(frozen=True)
class Patch:
    planes: Planes  # signed
    cells: np.ndarray  # float: how much of the model each cell hides

    @property
    def whole(self) -> bool:
        return bool(self.cells.min() == 1)

    def over(self, model: Planes | None, size: Size) -> Planes:
        planes = resize(Picture(*self.planes), size)
        if model is None or self.whole:
            return planes
        return tuple(a + b for a, b in zip(planes, masked(model, 1 - self.cells)))

    def aged(self) -> "Patch":
        """For a frame later than its own. Where it only corrects the model, it is no longer quite right."""
        return Patch(masked(self.planes, STALE_FADE + (1 - STALE_FADE) * self.cells), self.cells)

    def toward(self, other: "Patch", fraction: float) -> "Patch":
        pairs = zip(self.planes, other.planes)
        return Patch(tuple(cv2.addWeighted(a, 1 - fraction, b, fraction, 0) for a, b in pairs), self.cells)

    def scaled(self, fraction: float) -> "Patch":
        return Patch(tuple(plane * np.float32(fraction) for plane in self.planes), self.cells * fraction)


class ResidualDecoder:
    def __init__(self, size: Size) -> None:
        self._size = size
        self._decoder: Av1Decoder | None = None  # None from a loss until the next key picture
        self._headers = HeaderModel()
        self._partial: Piece | None = None
        self._window = Window.whole(size)
        self._flow, self._coarse_flow = Flow(size, coarse=False), Flow(size, coarse=True)
        self.sequence: Sequence | None = None
        self.late = LateSections()
        self._played = self._newest = self._newest_start = -1  # packets; the last is one that starts a run
        self._reference: Reference | None = None  # for a switch picture
        self._mask_kind: MaskKind | None = None  # of the last piece, whether or not it could be decoded
        self._patch: Patch | None = None
        self._lasting: Patch | None = None  # the mean of recent corrections: what the model always draws wrongly
        self._last_shown: Planes | None = None
        self.fresh = True  # whether the patch in view is as the sender meant

    @property
    def whole(self) -> bool:
        return self._patch is not None and self._patch.whole

    @property
    def hides_much(self) -> bool:
        return self._patch is not None and bool(self._patch.cells.mean() > 0.02)

    @property
    def wants_key(self) -> bool:
        return self._is_broken and self._newest_start <= self._played

    @property
    def reference_tag(self) -> int | None:
        return self._reference.tag if self._reference else None

    @property
    def missing(self) -> tuple[int, ...]:
        """The lost packets that later pictures wait for."""
        return tuple(index for index in self.late.missing if index < self._newest)

    def lose(self) -> None:
        self._decoder = self._partial = None
        self.late.unread.clear()

    def refer_to(self, drawing: Reference | None) -> None:
        """The last one whose weights were decoded exactly."""
        if drawing and not (self._reference and self._reference.index > drawing.index):
            self._reference = drawing

    def offer(self, index: int, section: bytes | None) -> None:
        """As soon as it arrives, which may be before its turn or after."""
        self.late.offer(index, section)
        self._newest = max(self._newest, index)
        with suppress(BadData):
            if any(piece.unit in STARTS for piece in read_pieces(section or b"")):
                self._newest_start = max(self._newest_start, index)

    def miss(self, index: int, frames: int) -> dict[int, Patch | None]:
        """This packet cannot be read now. It may only be late, or be sent again."""
        self._played = index
        if not self._is_broken:
            self.late.unread.append(index)
        arrivals = self._catch_up(index, frames)
        if self.late.is_hopeless(self._newest):
            self.lose()
        return arrivals

    def read(self, index: int, section: bytes | None, frames: int) -> dict[int, Patch | None]:
        """The patch that each frame brings. No section turns the layer off."""
        late, self._played = self._catch_up(index, frames), index
        if self.late.unread and not self._stands_alone(section):
            return self.miss(index, frames) or late
        if self.late.unread:
            self.lose()
        return self._read(index, section, frames) or late

    @property
    def _is_broken(self) -> bool:
        return self._decoder is None and self._partial is None and (self.hides_much or self._mask_kind is not None)

    def _stands_alone(self, section: bytes | None) -> bool:
        """Whether it needs none of the packets that are missing."""
        with suppress(BadData):
            for piece in read_pieces(section or b""):
                if piece.unit == Unit.SWITCH:
                    Window.read(reader := Reader(piece.data, "a patch"), self._size)
                    return reader.byte() == self.reference_tag
                if piece.unit in STARTS:
                    return True
        return section is None

    def _catch_up(self, index: int, frames: int) -> dict[int, Patch | None]:
        arrivals: dict[int, Patch | None] = {}
        for missed, section in self.late.caught_up():
            if patches := self._read(missed, section, frames):
                newest = patches[max(patches)]
                arrivals = patches if missed == index else {0: newest and newest.aged()}
        return arrivals

    def _read(self, index: int, section: bytes | None, frames: int) -> dict[int, Patch | None]:
        arrivals: dict[int, Patch | None] = {}
        if section is None:
            self._decoder = self._partial = self._mask_kind = self._lasting = None
            return {frames - 1: None}
        try:
            for piece in read_pieces(section):
                if piece.unit in STARTS:
                    self.sequence = Sequence(index) if piece.unit == Unit.KEY else None
                if piece.unit != Unit.REDUNDANT and (patch := self._take(index, piece)):
                    late = piece.unit == Unit.REST
                    arrivals[0 if late else min(piece.frame, frames - 1)] = patch.aged() if late else patch
        except BadData:
            self.lose()
        return arrivals

    def compose(self, models: list[Planes | None], arrivals: dict[int, Patch | None]) -> list[Planes | None]:
        """Each frame's picture, or None where there is nothing to show."""
        self.fresh = self._patch is None or (not self.late.unread and (self._decoder is not None or bool(arrivals)))
        if not arrivals and self._patch is not None and models and models[-1] is not None:
            arrivals = {len(models) - 1: self._stale(self._patch)}
        shown: list[Planes | None] = []
        for frame, patch in sorted(arrivals.items()) if models else ():
            last = self._show(patch, models[frame])
            between = self._between(patch, last, frame - len(shown))
            shown += [self._show(each, models[len(shown) + place]) for place, each in enumerate(between)]
            shown.append(last)
            self._patch, self._last_shown = patch, last
        shown += [self._show(self._patch, model) for model in models[len(shown) :]]
        self._last_shown = shown[-1] if shown else self._last_shown
        return shown

    def _stale(self, patch: Patch) -> Patch:
        """For a packet that brings none. While a lost correction is awaited, what they all had in common stays."""
        if self.fresh or self._lasting is None or patch.cells.any():
            return patch.aged()
        return patch.toward(self._lasting, 1 - STALE_FADE)

    def _show(self, patch: Patch | None, model: Planes | None) -> Planes | None:
        if patch is None:
            return model
        return patch.over(model, self._size) if model is not None or patch.whole else None

    def _take(self, index: int, piece: Piece) -> Patch | None:
        if piece.unit == Unit.REST:
            begun = self._partial
            if begun is None or len(begun.data) + len(piece.data) > MAX_PIXEL_UNIT_BYTES:
                self.lose()
                return None
            piece = Piece(begun.unit, begun.mask, 0, piece.unfinished, begun.data + piece.data)
        self._partial, self._mask_kind = piece if piece.unfinished else None, piece.mask
        if piece.unfinished:
            return None
        reader = Reader(piece.data, "a patch")
        if piece.unit != Unit.NEXT:
            self._window = Window.whole(self._size) if piece.unit == Unit.KEY else Window.read(reader, self._size)
            self._decoder, self._headers = Av1Decoder((self._size[0] + 128) * (self._size[1] + 128)), HeaderModel()
        if self._decoder is None:
            return None
        cells = np.full(mask_grid(self._size)[::-1], piece.mask == MaskKind.WHOLE)
        if piece.mask == MaskKind.CELLS:
            cells = read_mask(reader, self._size)
        if piece.unit == Unit.SWITCH:
            unit = self._switched(self._decoder, Switch.read(reader))
        else:
            unit = self._headers.unpack(reader.rest()) if piece.unit == Unit.NEXT else reader.rest()
        if self.sequence and piece.mask == MaskKind.WHOLE:
            self.sequence.add(piece.data)
        picture = self._decoder.decode(unit)
        if not self._window.is_whole:
            picture = self._window.stretched(resize(picture, self._window.size))
        if piece.mask == MaskKind.WHOLE:
            self._reference = Reference(index, lambda: resize(picture, self._size))
        # A correction is enlarged once, since it is quick to move.
        patch = Patch(signed(picture if cells.all() else resize(picture, self._size)), cells.astype(np.float32))
        self._lasting = None if cells.any() else (self._lasting or patch.scaled(0)).toward(patch, LASTING_RATE)
        return patch

    def _switched(self, decoder: Av1Decoder, switch: Switch) -> bytes:
        """The frames before it then move from its reference, as they would from an earlier picture."""
        if self._reference is None or self._reference.tag != switch.tag:
            raise BadData("a switch picture's reference was lost")
        decoder.start_from(switch.flat_key, self._window.squeezed(picture := self._reference.picture()))
        self._patch = Patch(signed(picture), np.ones(mask_grid(self._size)[::-1], np.float32))
        return switch.unit

    def _between(self, patch: Patch | None, shown: Planes | None, count: int) -> list[Patch | None]:
        """Patches for the frames before this one, moved along the flow between the two shown pictures."""
        before, fractions = self._patch, [(place + 1) / (count + 1) for place in range(count)]
        if patch and patch.whole and shown and self._last_shown and is_cut(self._last_shown[0], shown[0]):
            return [before] * count
        if before is None or patch is None or shown is None or self._last_shown is None or not count:
            if patch is not None:
                return [
                    patch if self._last_shown is None or (patch.whole and s > 0.5) else patch.scaled(s)
                    for s in fractions
                ]
            # A whole picture does not move with the model, so fading it out would show two faces.
            return [before.scaled(1 - fraction) if before and not before.whole else None for fraction in fractions]
        earlier = resize(Picture(*before.planes), Picture(*patch.planes).size)
        flow = self._flow if patch.whole else self._coarse_flow
        moved = flow.between((self._last_shown, shown), earlier, patch.planes, fractions)
        cells = (before.cells + fraction * (patch.cells - before.cells) for fraction in fractions)
        return list(map(Patch, moved, cells))
