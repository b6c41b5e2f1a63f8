"""Predicts an AV1 picture's bytes at every quantiser, since SVT-AV1 cannot take back one that turns out too large.

Bytes follow the count of transform coefficients that survive quantising (He and Mitra's rho domain, 2001). They are
counted against the last decoded picture, both moved along the flow and as it is. The second count stands for what
the motion itself costs.
"""

import cv2
import numpy as np

from ...codec.picture import Size, scaled_size
from ...codec.residual.av1 import MAX_QUANTISER

BLOCK, FLOW_SIDE, FLOW_ITERATIONS = 8, 128, 6
MOST_BLOCKS = 1100  # that are looked at in a picture
# Fitted to a thousand pictures of six talkers, of which they predict two in three to within a quarter.
LEAST_BYTES, BYTES_PER_COEFFICIENT, MOTION_BYTES, MOTION_POWER = 19, 0.56, 2.3, 0.57
THRESHOLDS = np.rint(48 * 2 ** (0.097 * (np.arange(MAX_QUANTISER + 1) - 48))).astype(int)
MEMORY_PICTURES = 5
_DCT = cv2.dct(np.eye(BLOCK, dtype=np.float32), flags=cv2.DCT_ROWS)
_BLOCK_DCT = np.kron(_DCT, _DCT)


class SizeModel:
    def __init__(self, size: Size) -> None:
        self._finder = cv2.DISOpticalFlow_create(cv2.DISOPTICAL_FLOW_PRESET_ULTRAFAST)
        self._finder.setFinestScale(0)
        self._finder.setPatchStride(BLOCK)
        self._finder.setGradientDescentIterations(FLOW_ITERATIONS)
        small = scaled_size(size, min(FLOW_SIDE / max(size), 1), 8)
        self._small = max(small[0], 32), max(small[1], 32)
        columns, rows = (side // BLOCK for side in size)
        step = -(-columns * rows // MOST_BLOCKS)
        # Diagonals of blocks, so that no upright or level edge is missed.
        top, left = (BLOCK * each[:, None] for each in np.nonzero(np.indices((rows, columns)).sum(0) % step == 0))
        down, across = np.divmod(np.arange(BLOCK * BLOCK), BLOCK)
        self._places = (top + down) * size[0] + left + across
        self._points = np.dstack([left + across, top + down]).astype(np.float32)
        self._shrinking = np.divide(self._small, size).astype(np.float32)
        self._small_points = (self._points + 0.5) * self._shrinking - 0.5
        self._weight = columns * rows / len(top)
        self._sizes, self._factor = np.ones(len(THRESHOLDS)), 1.0

    @property
    def coarsest_bytes(self) -> float:
        """That the last picture would have taken at the coarsest quantiser."""
        return float(self._sizes[-1])

    def predict(self, luma: np.ndarray, reference: np.ndarray) -> np.ndarray:
        """Bytes, by quantiser."""
        small = (cv2.resize(each, self._small, interpolation=cv2.INTER_AREA) for each in (luma, reference))
        flow = cv2.divide(self._finder.calc(*small, None), (*map(float, self._shrinking), 1, 1))
        moved = _sample(reference, self._points + _sample(flow, self._small_points))
        blocks = luma.take(self._places).astype(np.float32)
        left_over, changed = (self._counts(blocks - each) for each in (moved, reference.take(self._places)))
        self._sizes = self._factor * (
            LEAST_BYTES + BYTES_PER_COEFFICIENT * left_over + MOTION_BYTES * changed**MOTION_POWER
        )
        return self._sizes

    def correct(self, quantiser: int, size: int) -> None:
        """With what the predicted picture really took."""
        self._factor *= (size / self._sizes[quantiser]) ** (1 / MEMORY_PICTURES)

    def _counts(self, differences: np.ndarray) -> np.ndarray:
        magnitudes = np.abs(differences @ _BLOCK_DCT).ravel()
        counts = np.bincount(magnitudes.astype(np.uint16), minlength=THRESHOLDS[-1] + 1)
        return self._weight * counts[::-1].cumsum()[::-1][THRESHOLDS]


def _sample(plane: np.ndarray, points: np.ndarray) -> np.ndarray:
    return cv2.remap(plane, points, None, cv2.INTER_LINEAR, borderMode=cv2.BORDER_REPLICATE)
