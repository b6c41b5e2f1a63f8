"""Shrinks a picture so that the receiver's bicubic enlargement of it is as near to it as can be."""

from functools import lru_cache

import cv2
import numpy as np

from ...codec.picture import Picture, Size, plane_sizes


@lru_cache(4)
def _least_squares(long: int, short: int) -> np.ndarray:
    enlarge = cv2.resize(np.eye(short, dtype=np.float32), (short, long), interpolation=cv2.INTER_CUBIC)
    matrix = np.linalg.solve(enlarge.T @ enlarge, enlarge.T)
    return matrix * (np.abs(matrix) > 1e-5)  # subnormal numbers are slow to multiply


def shrunk(picture: Picture, size: Size) -> Picture:
    """An average over each pixel's area would blur it twice."""
    (width, height), half = picture.size, plane_sizes(size)[1]
    luma = _least_squares(height, size[1]) @ picture.y.astype(np.float32) @ _least_squares(width, size[0]).T
    chroma = (cv2.resize(plane, half, interpolation=cv2.INTER_AREA) for plane in picture[1:])
    return Picture(cv2.add(luma, 0, dtype=cv2.CV_8U), *chroma)
