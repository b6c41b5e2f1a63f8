"""Checks on what a caller gives an encoder."""

from fractions import Fraction

import numpy as np

from ..codec.picture import Picture, Size
from ..protocol import limits
from ..protocol.errors import LipwireError
from ..protocol.packet import PACKET_SECONDS
from ..protocol.stream import MAX_RATE_TERM, MODES

FILE_OVERHEAD = 2


def lowest_silent_bitrate(overhead_bytes: int) -> int:
    return limits.MIN_BITRATE + int(max(0, overhead_bytes - FILE_OVERHEAD) * 8 / PACKET_SECONDS)


def checked_bitrate(bitrate: int, lowest: int, sound: bool = False) -> int:
    if not lowest <= bitrate <= limits.MAX_BITRATE:
        cure = ", or leave the sound out" if sound and bitrate < lowest else ""
        raise LipwireError(f"{bitrate} bit/s is out of range; use {lowest} to {limits.MAX_BITRATE}{cure}")
    return int(bitrate)


def checked_copy(picture: Picture) -> Picture:
    """A caller may reuse its buffers."""
    planes = [np.array(plane, order="C") for plane in picture] if isinstance(picture, Picture) else []
    if not planes or any(plane.dtype != np.uint8 or plane.ndim != 2 or not plane.size for plane in planes):
        raise LipwireError("this is not a Picture of three uint8 planes; make one with Picture.from_rgb")
    if any((2 * plane.shape[0], 2 * plane.shape[1]) != planes[0].shape for plane in planes[1:]):
        raise LipwireError("the picture's u and v are not half the size of its y; make it with Picture.from_rgb")
    return Picture(*planes)


def checked_format(size: Size, frame_rate: Fraction | float, sound: bool, mode: str) -> tuple[Size, Fraction]:
    rate = Fraction(frame_rate).limit_denominator(MAX_RATE_TERM // 32)
    if mode not in MODES:
        raise LipwireError(f"there is no mode {mode!r}; use one of {', '.join(MODES)}")
    if mode == "voice" and not sound:
        raise LipwireError("voice mode needs sound; give it some, or use face mode")
    width, height = int(size[0]), int(size[1])
    if (
        (width | height) & 1
        or min(size) < limits.MIN_SIDE
        or max(size) > limits.MAX_SIDE
        or width * height > limits.MAX_PIXELS
    ):
        raise LipwireError(f"cannot code {width} x {height}; use even sides from {limits.MIN_SIDE} up to 1920 x 1080")
    if not 1 <= rate <= limits.MAX_FRAME_RATE:
        raise LipwireError(f"cannot code {float(rate):g} frames a second; use 1 to {limits.MAX_FRAME_RATE}")
    return (width, height), rate
