"""Keeps the libraries under us to one thread each."""

from functools import cache

import cv2
import scipy.linalg  # noqa: F401  (its BLAS must be loaded to be limited)
from threadpoolctl import threadpool_limits


@cache
def use_one_thread() -> None:
    """Our arrays are small: thread pools spend more CPU on waiting than they save."""
    cv2.setNumThreads(1)
    threadpool_limits(1)
