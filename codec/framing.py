"""The size at which a stream's pictures are coded, and the signer's backdrop."""

import cv2
import numpy as np

from ..protocol.limits import MAX_CODED_PIXELS, MAX_SIDE
from ..protocol.packet import VIEW_UNITS, View
from ..protocol.stream import Header
from .picture import Box, Picture, Size, fitted_size, plane_sizes

SIGNER_LINES = 384
SIGNER_ASPECT = 4 / 3
# A signer's background is this flat, dark blue-green, far from skin. Receivers key it out.
BACKDROP = (70, 138, 80)
# Distances from it in the U-V plane: clear within the first, opaque beyond the second.
KEY_DISTANCES = (17.0, 31.0)


def coded_size(header: Header) -> Size:
    if header.mode != "signer":
        return fitted_size(header.size, MAX_CODED_PIXELS, MAX_SIDE)
    lines = min(header.size[1], SIGNER_LINES)
    return max(2, int(lines * min(SIGNER_ASPECT, header.size[0] / header.size[1])) & ~1), lines


def window_box(view: View, size: Size) -> Box:
    """In pixels: even, and never empty."""
    left, top, right, bottom = (edge * side // VIEW_UNITS & ~1 for edge, side in zip(view.window, size * 2))
    return left, top, max(right, left + 2), max(bottom, top + 2)


def backdrop(size: Size) -> Picture:
    return Picture(*(np.full((h, w), level, np.uint8) for (w, h), level in zip(plane_sizes(size), BACKDROP)))


def from_backdrop(picture: Picture) -> np.ndarray:
    """Each chroma sample's distance from the backdrop's colour."""
    return cv2.magnitude(*(np.subtract(p, level, dtype=np.float32) for p, level in zip(picture[1:], BACKDROP[1:])))
