"""Codes the AV1 layer's pictures, at a size and a quantiser that follow the bytes that are spent."""

from dataclasses import dataclass
from functools import lru_cache

import cv2
import numpy as np

from ...codec.picture import GREY, Picture, Size, flat, quick_resize, resize, scaled_size
from ...codec.residual.av1 import MAX_QUANTISER, Av1Decoder
from ...protocol.limits import MAX_CODED_PIXELS
from ..allocation import Allocation
from ..profile import Profile
from .size_model import THRESHOLDS, SizeModel
from .svt import CALL_PRESETS, SWITCHING, SvtEncoder, preset_for

STEPS_TO_HALVE = 9  # of the quantiser, to halve the bytes
COARSE_QUANTISER, FINE_QUANTISER = 62, 28  # beyond these, another size does better
FIRST_QUANTISER = (COARSE_QUANTISER + FINE_QUANTISER) / 2 + STEPS_TO_HALVE / 3
FEEDBACK_STEPS = 1.2  # of the quantiser, for each picture that misses its aim by its own size
# A picture that overflows its packet is shown late, which costs more than coding it coarsely. So its predicted bytes
# must fit this many times over.
CAUTION = 1.5
RESIZE_PACKETS = 16  # for which the size must be wrong before a key picture is spent on changing it
# The encoder works from its own coded copy of a reference, and never learns where that differs from the receiver's.
# Intra prediction can spread one such sample over a whole flat area, so the copy must be nearly exact.
REFERENCE_QUANTISER = 4
MIN_SIDE, MAX_KEY_ATTEMPTS, MAX_PICTURES = 64, 3, 4


@dataclass(frozen=True)
class Tuning:
    """Found on five talkers at 17 kbit/s, by face VMAF."""

    pixels_per_byte: float  # sets the coded size from a packet's bytes
    key_packets: float  # the bytes of this many packets may go to a key picture
    work: float  # of a pixel, in the choice of a preset
    pictures: int = 0  # in each packet, or 0 to follow the rate
    # Added to the quantiser in turn. Later pictures are predicted from the finer ones, so those repay their bytes.
    cascade: tuple[int, ...] = (-9, 3, -1, 3)


PICTURE = Tuning(1200, 9, 0.45)
CORRECTION = Tuning(600, 2, 12.0)
SIGNER = Tuning(250, 6, 0.25, 3, (-4, 1, 0, 1))  # by the PSNR of hands and face, on three signers at 30 kbit/s


@lru_cache(8)
def _flat_key(size: Size, preset: int) -> bytes:
    return SvtEncoder(size, preset, SWITCHING).encode(flat(size, GREY), MAX_QUANTISER)


class Av1Coder:
    """Of whole pictures, or of corrections to the model."""

    def __init__(self, correcting: bool, profile: Profile) -> None:
        self._tuning = SIGNER if profile.signer else CORRECTION if correcting else PICTURE
        self.correcting, self._in_call = correcting, profile.has_feedback
        self._encoder: SvtEncoder | None = None
        self._quantiser, self._area_factor, self._pictures = FIRST_QUANTISER, 1.0, 1
        self._count = self._wrong_size_packets = 0
        self._aim_bytes, self._share = 0.0, 1.0
        self.is_finest = False  # whether a finer quantiser would not be worth its bytes
        self._size: Size  # of the pictures that it is given
        self._model: SizeModel
        self._decoder: Av1Decoder
        self.decoded: Picture  # the last picture, as the receiver will have it

    @property
    def running(self) -> bool:
        return self._encoder is not None

    def stop(self) -> None:
        if self._encoder is not None:
            self._encoder.close()
        self._encoder = None

    def wants_key(self, allocation: Allocation) -> bool:
        """Once for each packet."""
        assert self._encoder is not None
        size = self._encoder.size
        # While the avatar takes most of the bytes, fewer pictures do less harm than a new key picture.
        too_large = self._quantiser > COARSE_QUANTISER and min(size) > MIN_SIDE and allocation.share > 2 / 3
        too_small = self._quantiser < FINE_QUANTISER and size != self._size
        outgrown = self._coded_size(allocation.mean_bytes / 2)[0] > size[0]
        self._wrong_size_packets = self._wrong_size_packets + 1 if too_large or too_small or outgrown else 0
        return self._wrong_size_packets >= RESIZE_PACKETS

    def pictures(self, allocation: Allocation, frames: int, key: bool) -> float:
        """How many to code in this packet. More pay only once each is coded finely at full size."""
        if self._encoder and self._encoder.size == self._size and not (self._count + 1) % RESIZE_PACKETS:
            more, fewer = self._quantiser < FINE_QUANTISER + STEPS_TO_HALVE / 2, self._quantiser > FIRST_QUANTISER
            self._pictures = min(max(self._pictures + more - fewer, 1), MAX_PICTURES)
        self._move_quantiser(STEPS_TO_HALVE * float(np.log2(self._share / allocation.share)))
        # Bytes that would be spent on a smaller error are worth more to the avatar. Shrinking makes each error smaller.
        scale = self._encoder.size[0] / self._size[0] if self._encoder else 1
        too_fine = float(np.searchsorted(THRESHOLDS, scale * allocation.least_error) - self._quantiser)
        self.is_finest = too_fine >= 0
        self._move_quantiser(max(0.0, too_fine))
        self._share, self._pictures = allocation.share, min(self._tuning.pictures or self._pictures, frames)
        self._aim_bytes = max(allocation.steady_bytes, allocation.mean_bytes / 3) / self._pictures
        if self._quantiser > COARSE_QUANTISER and not key:
            return self._pictures * min(1.0, self._aim_bytes / self._model.coarsest_bytes)
        return 1 if key and not self._tuning.pictures else self._pictures

    def key(self, picture: Picture, allocation: Allocation, urgent: bool, haste: int) -> bytes:
        """An `urgent` one is made small enough to arrive at once, as long as that leaves it a third of its bytes."""
        size, usual = self._key_size(picture, allocation.mean_bytes), self._tuning.key_packets * allocation.mean_bytes
        most = min(max(usual / 3, allocation.max_bytes), usual) if urgent else usual
        picture, quantiser = resize(picture, size), self._quantiser + min(self._tuning.cascade) / 2
        for _ in range(MAX_KEY_ATTEMPTS):
            self.stop()
            self._encoder = SvtEncoder(size, self._preset(size, haste))
            data = self._encoder.encode(picture, round(quantiser))
            if len(data) <= most:
                break
            # A key picture's bytes fall more slowly than the others' do.
            quantiser += 1.6 * STEPS_TO_HALVE * float(np.log2(len(data) / most)) + 1
            if quantiser > MAX_QUANTISER:  # later pictures can sharpen a blurred one, but not enlarge a small one
                sigma = min(0.6 * 2 ** ((quantiser - MAX_QUANTISER) / (2 * STEPS_TO_HALVE)), 8)
                picture = Picture(*(cv2.GaussianBlur(plane, (0, 0), sigma) for plane in picture))
                quantiser = MAX_QUANTISER
        self._quantiser = min(max(self._quantiser, quantiser - 6), MAX_QUANTISER)
        self._restart(size)
        self.decoded = self._decoder.decode(data)
        return data

    def switch(self, picture: Picture, reference: Picture, allocation: Allocation, haste: int) -> tuple[bytes, bytes]:
        """In place of a key picture: a flat one, and a switch frame."""
        size = self._key_size(picture, allocation.mean_bytes)
        self._restart(size)
        self.stop()
        flat_key = _flat_key(size, preset := self._preset(size, haste))
        self.decoded = self._decoder.start_from(flat_key, reference)
        self._encoder = SvtEncoder(size, preset, SWITCHING)
        self._encoder.encode(self.decoded, REFERENCE_QUANTISER)
        return flat_key, self.next(picture, allocation.max_bytes - len(flat_key))

    def next(self, picture: Picture, free_bytes: float) -> bytes:
        assert self._encoder is not None
        self._count += 1
        picture = (quick_resize if self.correcting else resize)(picture, self._encoder.size)
        safe = int((CAUTION * self._model.predict(picture.y, self.decoded.y) > free_bytes).sum())
        planned = self._quantiser + self._tuning.cascade[self._count % len(self._tuning.cascade)]
        quantiser = min(max(round(planned), safe), MAX_QUANTISER)
        data = self._encoder.encode(picture, quantiser)
        self._model.correct(quantiser, len(data))
        self.decoded = self._decoder.decode(data)
        return data

    def record(self, size: int) -> None:
        """Of the last picture from `next`, as it is sent."""
        self._move_quantiser(FEEDBACK_STEPS * min(size / self._aim_bytes - 1, 3))

    def _restart(self, size: Size) -> None:
        self._count, self._model, self._decoder = 0, SizeModel(size), Av1Decoder(2 * MAX_CODED_PIXELS)

    def _preset(self, size: Size, haste: int) -> int:
        pixels = haste * size[0] * size[1]
        preset = preset_for(self._tuning.work * pixels * self._pictures)
        return max(preset, self._in_call * preset_for(pixels, CALL_PRESETS))

    def _move_quantiser(self, steps: float) -> None:
        self._quantiser = float(np.clip(self._quantiser + steps, STEPS_TO_HALVE / 2, MAX_QUANTISER + 2))

    def _key_size(self, picture: Picture, mean_bytes: float) -> Size:
        """A key picture is the only chance to halve or double the area, so any key takes it if the size is wrong."""
        if self._encoder and self._wrong_size_packets >= RESIZE_PACKETS / 2:
            doublings = (self._quantiser < FINE_QUANTISER) - (self._quantiser > COARSE_QUANTISER)
            area = self._encoder.size[0] * self._encoder.size[1] * 2.0**doublings
            self._area_factor = area / (self._tuning.pixels_per_byte * mean_bytes) if doublings else self._area_factor
            self._quantiser += doublings * 2 / 3 * STEPS_TO_HALVE
        self._size, self._wrong_size_packets = picture.size, 0
        return self._coded_size(mean_bytes)

    def _coded_size(self, mean_bytes: float) -> Size:
        area = self._area_factor * self._tuning.pixels_per_byte * mean_bytes
        scale = max((area / (self._size[0] * self._size[1])) ** 0.5, MIN_SIDE / min(self._size))
        return self._size if scale > 0.85 else scaled_size(self._size, scale, 8)
