"""How glibc holds the memory that the process frees. With another C library these do nothing."""

import ctypes
import platform

_OPTIONS = {"M_TRIM_THRESHOLD": (-1, 2**31 - 1), "M_MMAP_MAX": (-4, 0), "M_ARENA_MAX": (-8, 1)}


def keep_freed_memory() -> None:
    """XLA allocates each block's arrays anew. Left to itself glibc maps them afresh, and every page faults again."""
    if _is_glibc():
        for option, value in _OPTIONS.values():
            ctypes.CDLL(None).mallopt(option, value)


def return_freed_memory() -> None:
    """Between two stages: what one freed is often in pieces too small for the next, and would add to its peak."""
    if _is_glibc():
        ctypes.CDLL(None).malloc_trim(0)


def _is_glibc() -> bool:
    return platform.libc_ver()[0] == "glibc"
