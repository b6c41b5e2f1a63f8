"""Keeps a long call's memory near to what it uses. All of this is for Linux, and most of it for glibc."""

import ctypes
import sys

_libc = ctypes.CDLL(None) if sys.platform == "linux" else None
_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD, _M_ARENA_MAX, _PR_SET_THP_DISABLE = -1, -3, -8, 41
MAPPED_BYTES = 2_000_000  # a larger block goes back to the system when it is freed. A frame's planes are smaller.


def release_freed_memory() -> None:
    """glibc keeps freed pages that lie between blocks in use, and a round of learning leaves many."""
    if trim := getattr(_libc, "malloc_trim", None):
        trim(0)


def allocate_sparingly() -> None:
    """It changes the whole process, so commands call it, and the library does not.

    By default each thread has a heap of its own, and a huge page stays whole while any of it is in use.
    """
    if mallopt := getattr(_libc, "mallopt", None):
        mallopt(_M_ARENA_MAX, 1)
        mallopt(_M_MMAP_THRESHOLD, MAPPED_BYTES)
        mallopt(_M_TRIM_THRESHOLD, 8 * MAPPED_BYTES)
    if prctl := getattr(_libc, "prctl", None):
        prctl(_PR_SET_THP_DISABLE, *map(ctypes.c_ulong, (1, 0, 0, 0)))
