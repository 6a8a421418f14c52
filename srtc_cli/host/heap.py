"""What glibc's allocator keeps and what it hands back. Other allocators are left alone."""

import ctypes
import sys

# Options of glibc's allocator, by their numbers in malloc.h.
_MALLOC_OPTIONS = {
    # M_MMAP_THRESHOLD. Left to itself it rises until whole windows come from the heap, whose holes
    # then add to a long clip's peak.
    -3: 4 * 2**20,
    # M_TRIM_THRESHOLD. Room for the scratch of a few pieces of the completion, which would
    # otherwise go back to the system after each piece and be faulted in again for the next.
    -1: 192 * 2**20,
    # M_ARENA_MAX. With one heap, what a thread has freed serves the others.
    -8: 1,
}


def fix_heap_limits() -> None:
    """Set the allocator's options for the whole process."""
    for option, value in _MALLOC_OPTIONS.items():
        _call_glibc("mallopt", option, value)


def return_freed_memory() -> None:
    """Hand back the freed blocks that the heap would otherwise keep."""
    _call_glibc("malloc_trim", 0)


def _call_glibc(name: str, *arguments: int) -> None:
    if sys.platform == "linux" and (function := getattr(ctypes.CDLL(None), name, None)):
        function(*arguments)
