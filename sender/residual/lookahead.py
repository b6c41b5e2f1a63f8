"""Codes a signer's pictures with B-frames, into a queue from which packets take them early."""

from collections import deque

import cv2
import numpy as np

from ...codec.picture import Picture, Size
from ...codec.residual.av1 import MAX_QUANTISER
from ...codec.residual.early import RunWriter
from ...protocol.packet import Window
from ..rate.lookahead_rate import FIRST_QUANTISER, STILL_ACTIVITY, LookaheadRate
from .early_queue import EarlyQueue
from .shrink import shrunk
from .svt import GROUP_PICTURES, HELD_PICTURES, IN_GROUPS, SvtEncoder, preset_for

# Found on three signers at 30 kbit/s, by the PSNR of hands and face.
PIXELS_PER_BYTE = 300  # sets the first coded size from a picture's bytes
# Added to the quantiser by a picture's place in its group. The others are predicted from the first.
LAYER_STEPS = (-8, 2, 0, 2, -2, 2, 0, 2)
KEY_STEPS = -12
STEPS_TO_DOUBLE_AREA = 6.0  # at the same rate
WRONG_SIZE_STEPS = 9  # from the first quantiser, at which another size is worth a key picture
WORK = 1.5  # of a pixel, in the choice of a preset
MIN_SIDE, SIDE_STEP = 64, 8


class LookaheadCoder:
    def __init__(self, picture_bytes: float) -> None:
        self.queue, self._rate = EarlyQueue(), LookaheadRate(picture_bytes)
        self._area = PIXELS_PER_BYTE * picture_bytes
        self._encoder: SvtEncoder | None = None
        self._writer: RunWriter | None = None
        self._coding = deque[int]()  # the frames that the library has
        self._last: Picture | None = None
        self._shape, self._key_bytes = (0, 0), 0  # of the last key picture, as a forecast of the next
        self._first_frame = self.age = 0  # of the key picture, and pictures since

    @property
    def running(self) -> bool:
        return self._encoder is not None

    @property
    def ends_group(self) -> bool:
        return self.age % GROUP_PICTURES == 0

    @property
    def is_short_of_bytes(self) -> bool:
        return self._rate.quantiser > self._rate.usual_quantiser

    @property
    def has_wrong_size(self) -> bool:
        assert self._encoder is not None
        wrong_by = self._rate.usual_quantiser - FIRST_QUANTISER
        return abs(wrong_by) > WRONG_SIZE_STEPS and self._size(self._better_area()) != self._encoder.size

    def start(self, frame: int, window: Window, picture: Picture) -> None:
        self.stop()
        self._shape, before = picture.size, self._size(self._area, picture.size)
        self._area = self._better_area()
        size = self._size(self._area)
        self._area = min(max(self._area, MIN_SIDE**2), picture.size[0] * picture.size[1])
        pixels = size[0] * size[1]
        self._rate.resize(pixels, STEPS_TO_DOUBLE_AREA * float(np.log2(pixels / (before[0] * before[1]))))
        self._encoder = SvtEncoder(size, preset_for(WORK * pixels), IN_GROUPS)
        self._writer, self._first_frame, self.age = RunWriter(frame, window), frame, 0
        self._send(frame, shrunk(picture, size), self._rate.usual_quantiser + KEY_STEPS)

    def add(self, frame: int, picture: Picture | None, free_bytes: np.ndarray, pictures_apart: float) -> None:
        """None repeats the last picture. `free_bytes` can arrive by this frame's packet, and by each after it."""
        assert self._encoder is not None and self._last is not None
        self.age += 1
        if self.age > GROUP_PICTURES and self.age % GROUP_PICTURES == (HELD_PICTURES + 1) % GROUP_PICTURES:
            self._collect(len(self._coding) - HELD_PICTURES)
        picture = self._last if picture is None else shrunk(picture, self._encoder.size)
        activity = _activity(picture, self._last)
        # A first key picture is paid for by the empty window before it.
        unknown_bytes = self._key_bytes if self._coding[0] == self._first_frame else 0
        quantiser = self._rate.choose(activity, free_bytes - self.queue.size - unknown_bytes, pictures_apart)
        if free_bytes[0] < self.queue.size and quantiser > MAX_QUANTISER:  # else the delay would grow without end
            picture, activity = self._last, STILL_ACTIVITY
        self._rate.sent(activity, quantiser)
        self._send(frame, picture, quantiser + LAYER_STEPS[self.age % GROUP_PICTURES])

    def stop(self) -> None:
        if self._encoder:
            self._encoder.end()
            self._collect(len(self._coding))
            self._encoder.close()
        self._encoder = None

    def _send(self, frame: int, picture: Picture, quantiser: float) -> None:
        assert self._encoder is not None
        self._encoder.send(picture, round(quantiser))
        self._coding.append(frame)
        self._last = picture

    def _collect(self, count: int) -> None:
        assert self._encoder is not None and self._writer is not None
        sizes = []
        for frame in [self._coding.popleft() for _ in range(count)]:
            data, key = self._writer.write(self._encoder.receive()), frame == self._first_frame
            self.queue.add(frame, key, data)
            if key:
                self._key_bytes = len(data)
            else:
                sizes.append(len(data))
        if sizes:
            self._rate.coded(sizes)

    def _better_area(self) -> float:
        """Quality changes little near the best size, so a small error is left alone."""
        wrong_by = self._rate.usual_quantiser - FIRST_QUANTISER
        return self._area * 2 ** (-np.clip(wrong_by - np.clip(wrong_by, -4, 4), -9, 9) / STEPS_TO_DOUBLE_AREA)

    def _size(self, area: float, shape: Size | None = None) -> Size:
        shape = shape or self._shape
        scale = max((area / (shape[0] * shape[1])) ** 0.5, MIN_SIDE / min(shape))
        width, height = (min(side, SIDE_STEP * round(scale * side / SIDE_STEP)) for side in shape)
        return shape if scale > 0.9 else (width, height)


def _activity(picture: Picture, last: Picture) -> float:
    return STILL_ACTIVITY + cv2.norm(picture.y, last.y, cv2.NORM_L1) / picture.y.size
