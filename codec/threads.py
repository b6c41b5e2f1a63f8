"""Keeps the libraries under us to one thread each, at its own priority."""

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache

import cv2
import scipy.linalg  # noqa: F401  (its BLAS must be loaded to be limited)
from threadpoolctl import threadpool_limits

BACKGROUND_NICENESS = 3  # at a lower priority, a thread that holds the interpreter's lock would stall the rest


@cache
def use_one_thread() -> None:
    """Our arrays are small: thread pools spend more CPU on waiting than they save."""
    cv2.setNumThreads(1)
    threadpool_limits(1)


def lower_priority() -> None:
    """For the calling thread. Only Linux gives each thread a priority of its own."""
    if sys.platform == "linux":
        os.nice(BACKGROUND_NICENESS)


@contextmanager
def priority_kept() -> Iterator[None]:
    """Opened by root, SVT-AV1 makes its caller a real-time thread, which then starves the whole machine."""
    before = (os.sched_getscheduler(0), os.sched_getparam(0)) if hasattr(os, "sched_getscheduler") else None
    try:
        yield
    finally:
        if before and os.sched_getscheduler(0) != before[0]:
            os.sched_setscheduler(0, *before)
