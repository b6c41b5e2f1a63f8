"""Codes AV1 pictures with rare key pictures. The quantiser follows the bytes that are spent, and little else."""

from dataclasses import dataclass

import cv2
import numpy as np

from ...codec.picture import Picture, Planes, Size, quick_resize, resize, scaled_size, unsigned
from ...codec.residual.av1 import MAX_QUANTISER
from ..allocation import Allocation
from ..profile import Profile
from .size_model import SizeModel
from .svt import SvtEncoder, preset_for

MIN_QUANTISER, FIRST_QUANTISER, STEPS_TO_HALVE = 4, 48, 9
FEEDBACK_STEPS = 1.2  # of the quantiser, for each picture that misses its aim by its own size
ONE_OFF_STEPS_TO_HALVE = 5  # for one picture alone, which also refines what the others left
# A picture that overflows its packet is shown late, which costs more than coding it coarsely. So its expected bytes
# must fit this many times over, and fewer when a model of its size predicted them.
CAUTION, PREDICTED_CAUTION = 2.4, 1.5
URGENT_KEY_FRACTION = 0.3  # of a key picture's usual bytes, if no more are free at once
MIN_SIDE, KEY_ATTEMPTS = 64, 3
# The slowest preset for a call's picture of up to so many pixels. Against preset 4, on the larger of the test clips,
# 5 saves a fifth of the time for 0.5 of face VMAF, and 6 saves half for 1.5.
CALL_PRESETS = ((30_000, 3), (70_000, 4), (340_000, 5), (1 << 30, 7))
RESIZE_PACKETS = 16  # for which the size must be wrong before a key picture is spent on changing it
COARSE_QUANTISER, FINE_QUANTISER = 62, 28  # beyond these, another size does better
CALL_KEY_PERIOD, FILE_KEY_PERIOD = 2500, 100  # packets. In a file, a lost correction only leaves the bare model.


@dataclass(frozen=True)
class Tuning:
    """Found on five talkers at 17 kbit/s, by face VMAF."""

    pixels_per_byte: float  # sets the coded size from a packet's bytes
    key_packets: float  # the bytes of this many packets may go to a key picture
    # Added to the quantiser in turn. Later pictures are predicted from the finer ones, so those repay their bytes.
    cascade: tuple[int, ...]
    work: float  # of a pixel, in the choice of a preset
    pictures: int = 0  # in each packet, or 0 to follow the rate


PICTURE = Tuning(1200, 9, (-9, 3, -1, 3), 0.45)
CORRECTION = Tuning(600, 2, (0,), 6.0)
SIGNER = Tuning(250, 6, (-4, 1, 0, 1), 0.25, pictures=3)  # by the PSNR of hands and face, on three signers at 30 kbit/s
SIGNER_KEY_PERIOD = 66  # packets, which is 8 s


class ContinuousCoder:
    def __init__(self, size: Size, correcting: bool, profile: Profile, urgent: bool = False) -> None:
        self._key_fraction = URGENT_KEY_FRACTION if urgent else 1.0
        self._size, self._tuning = size, SIGNER if profile.signer else CORRECTION if correcting else PICTURE
        self.key_period = (
            CALL_KEY_PERIOD if profile.has_feedback else SIGNER_KEY_PERIOD if profile.signer else FILE_KEY_PERIOD
        )
        self._in_call = profile.has_feedback
        self.encoder: SvtEncoder | None = None
        self._quantiser, self._area_factor, self._pictures = float(FIRST_QUANTISER), 1.0, 1
        self._count = self._wrong_size_packets = 0
        self._aim_bytes = self._usual_bytes = self._usual_activity = 0.0
        self._size_model: SizeModel | None = None
        self._raised = 0.0  # the last picture's quantiser, above the running one

    def wants_key(self, age: int, allocation: Allocation) -> bool:
        assert self.encoder is not None
        size = self.encoder.size
        # While the avatar takes most of the bytes, fewer pictures do less harm than a new key picture.
        too_large = self._quantiser > COARSE_QUANTISER and min(size) > MIN_SIDE and not allocation.lent
        too_small = self._quantiser < FINE_QUANTISER and size != self._size
        starved = self._coded_size(allocation.mean_bytes)[0] > 1.4 * size[0]
        self._wrong_size_packets = self._wrong_size_packets + 1 if too_large or too_small or starved else 0
        if self._wrong_size_packets < RESIZE_PACKETS:
            return False
        if not starved:
            area = size[0] * size[1] * (0.5 if too_large else 2)
            self._area_factor = area / (self._tuning.pixels_per_byte * allocation.mean_bytes)
        self._quantiser += -6 if too_large else 6
        self._wrong_size_packets = 0
        return True

    def pictures(self, allocation: Allocation, frames: int, key: bool) -> float:
        """How many to code in this packet. More pay only once each is coded finely at full size."""
        if self.encoder and self.encoder.size == self._size and self._count % 16 == 15:
            more, fewer = self._quantiser < FINE_QUANTISER + 4, self._quantiser > FIRST_QUANTISER
            self._pictures = (
                min(self._pictures + 1, 4) if more else max(self._pictures - 1, 1) if fewer else self._pictures
            )
        self._pictures = min(self._tuning.pictures or self._pictures, frames)
        self._aim_bytes = max(allocation.steady_bytes, 0.3 * allocation.mean_bytes) / self._pictures
        if allocation.lent and self._quantiser > COARSE_QUANTISER and not key:
            return min(1.0, self._aim_bytes / self._usual_bytes)
        return 1 if key and not self._tuning.pictures else self._pictures

    def key(self, planes: Planes, mean_bytes: float, free_bytes: int, haste: int) -> bytes:
        size, quantiser = self._coded_size(mean_bytes), self._quantiser - 4
        usual, planes = self._tuning.key_packets * mean_bytes, resize(Picture(*planes), size)
        most = min(max(self._key_fraction * usual, free_bytes), usual)
        self._key_fraction = 1.0
        for _ in range(KEY_ATTEMPTS):
            if self.encoder is not None:
                self.encoder.close()
            work = haste * self._tuning.work * size[0] * size[1] * self._pictures
            slowest = preset_for(haste * size[0] * size[1], CALL_PRESETS) if self._in_call else 0
            self.encoder = SvtEncoder(size, max(preset_for(work), slowest))
            data = self.encoder.encode(unsigned(planes), round(quantiser))
            if len(data) <= most:
                break
            quantiser += 1.6 * STEPS_TO_HALVE * float(np.log2(len(data) / most)) + 1
            if quantiser > MAX_QUANTISER:  # later pictures can sharpen a blurred one, but not enlarge a small one
                sigma = min(0.6 * 2 ** ((quantiser - MAX_QUANTISER) / (2 * STEPS_TO_HALVE)), 8)
                planes, quantiser = tuple(cv2.GaussianBlur(plane, (0, 0), sigma) for plane in planes), MAX_QUANTISER
        self._quantiser = min(max(self._quantiser, quantiser - 6), MAX_QUANTISER)
        self._count, self._usual_bytes = 0, self._aim_bytes
        # Only a call decodes its own pictures, and on its corrections the model gains nothing.
        self._size_model = SizeModel(size) if self._in_call and self._tuning is PICTURE else None
        return data

    def next(self, planes: Planes, activity: float, free_bytes: float, reference: np.ndarray | None) -> bytes:
        """`reference` is the luma of the last picture as it was decoded, if it was."""
        assert self.encoder is not None
        self._count += 1
        shrink = quick_resize if self._tuning is CORRECTION else resize
        picture = unsigned(shrink(Picture(*planes), self.encoder.size))
        model = self._size_model
        if model and reference is not None:
            too_large = PREDICTED_CAUTION * model.predict(picture.y, reference) > free_bytes
            safe = int(too_large.sum()) - self._quantiser
        else:
            safe = self._raise_for(activity, free_bytes)
        self._raised = max(safe, self._tuning.cascade[self._count % len(self._tuning.cascade)])
        quantiser = min(max(round(self._quantiser + self._raised), 0), MAX_QUANTISER)
        data = self.encoder.encode(picture, quantiser)
        if model:
            model.correct(quantiser, len(data))
        return data

    def record(self, size: int) -> None:
        """Of the last picture from `next`, as it is sent."""
        self._usual_bytes += 0.3 * (size * 2 ** (self._raised / ONE_OFF_STEPS_TO_HALVE) - self._usual_bytes)
        change = FEEDBACK_STEPS * min(size / self._aim_bytes - 1, 3)
        self._quantiser = float(np.clip(self._quantiser + change, MIN_QUANTISER, MAX_QUANTISER + 2))

    def _raise_for(self, activity: float, free_bytes: float) -> float:
        """A picture that has changed much is coded more coarsely, rather than overflow its packet."""
        usual = self._usual_activity or activity
        self._usual_activity = usual + 0.3 * (activity - usual)
        excess = float(np.log2(max(CAUTION * self._usual_bytes * activity / usual, 1) / max(free_bytes, 1)))
        return ONE_OFF_STEPS_TO_HALVE * excess

    def _coded_size(self, mean_bytes: float) -> Size:
        area = self._area_factor * self._tuning.pixels_per_byte * mean_bytes
        scale = max((area / (self._size[0] * self._size[1])) ** 0.5, MIN_SIDE / min(self._size))
        return self._size if scale > 0.85 else scaled_size(self._size, scale, 8)
