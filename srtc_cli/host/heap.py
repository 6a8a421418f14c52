"""Where glibc's allocator takes its memory from. Other allocators are left alone."""

import ctypes
import sys

# Addresses that the heap starts with. They take no memory until they are used, and then stay,
# whereas fresh pages for every array cost a tenth of a run. More raises the peak of a large run.
_RESERVE = 256 * 2**20
# Once that is full, an array of this size is mapped on its own and goes back when it is freed.
_LARGE = 4 * 2**20
# Options by their numbers in malloc.h.
_TRIM_THRESHOLD, _MMAP_THRESHOLD, _MMAP_MAX, _ARENA_MAX = -1, -3, -4, -8
_USUAL_MMAP_MAX = 65536
# The advice to use large pages, and their size. Small ones take five hundred times the faults.
_HUGE_PAGES, _HUGE = 14, 2 * 2**20


def prepare_heap() -> None:
    """Set the allocator up for the whole process."""
    if sys.platform != "linux" or not hasattr(libc := ctypes.CDLL(None), "gnu_get_libc_version"):
        return
    libc.mallopt(_ARENA_MAX, 1)  # With one heap, what a thread has freed serves the others.
    libc.mallopt(_MMAP_THRESHOLD, _LARGE)
    libc.mallopt(_TRIM_THRESHOLD, _RESERVE + 16 * _LARGE)
    libc.malloc.restype = ctypes.c_void_p
    libc.mallopt(_MMAP_MAX, 0)
    start = libc.malloc(ctypes.c_size_t(_RESERVE))
    libc.mallopt(_MMAP_MAX, _USUAL_MMAP_MAX)
    if start:
        first = ctypes.c_void_p(start + -start % _HUGE)
        libc.madvise(first, ctypes.c_size_t(_RESERVE - _HUGE), _HUGE_PAGES)
    libc.free(ctypes.c_void_p(start))
