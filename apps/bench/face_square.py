"""The part of a frame that the face's measures are taken on."""

import numpy as np

from ...codec.picture import Box, Size

MIN_SIDE = 32


class FaceSquare:
    """It follows the source's face, and stays where it was while there is none."""

    def __init__(self, size: Size, side: int) -> None:
        self._size, self.side = np.array(size), min(max(side, MIN_SIDE), *size)
        self._centre = self._size / 2

    def follow(self, face: np.ndarray | None) -> Box:
        if face is not None:
            self._centre = (face[:, :2].min(0) + face[:, :2].max(0)) / 2
        left, top = (int(edge) & ~1 for edge in np.clip(self._centre - self.side / 2, 0, self._size - self.side))
        return left, top, left + self.side, top + self.side
