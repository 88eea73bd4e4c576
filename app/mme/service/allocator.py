"""Making resident memory follow the memory in use. Where the C library is not glibc, this does less."""

import ctypes
import gc
from typing import Final

# Parameters of mallopt(3).
_M_TRIM_THRESHOLD: Final = -1
_M_MMAP_THRESHOLD: Final = -3

_LIBC: Final = ctypes.CDLL(None)
_IS_GLIBC: Final = hasattr(_LIBC, "malloc_trim")


def map_large_blocks() -> None:
    """Have blocks of a megabyte or more go back to the system as soon as they are freed.

    Left alone, glibc comes to keep blocks of up to 32 MB in each thread's heap. Closes and compactions then
    leave hundreds of megabytes resident and unused.
    """
    if _IS_GLIBC:
        _LIBC.mallopt(_M_MMAP_THRESHOLD, 2**20)
        _LIBC.mallopt(_M_TRIM_THRESHOLD, 8 * 2**20)


def collect_and_trim() -> None:
    """Free the objects that only refer to each other, and give the heaps' free pages back to the system."""
    gc.collect()
    if _IS_GLIBC:
        _LIBC.malloc_trim(0)
