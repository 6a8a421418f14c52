"""The one set of Numba options that every kernel is compiled with."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

Kernel = TypeVar("Kernel", bound=Callable[..., Any])

_OPTIONS = {"nogil": True, "fastmath": True, "error_model": "numpy"}


def kernel(function: Kernel) -> Kernel:
    """Compile `function` on first use, and keep the machine code on disk.

    Kernels assume finite numbers: no NaN may reach one.
    """
    try:
        return cast(Kernel, numba.njit(cache=True, **_OPTIONS)(function))
    except RuntimeError:  # No writable cache folder, as in a read-only container.
        return cast(Kernel, numba.njit(**_OPTIONS)(function))
