"""The one way in which kernels are compiled, kept on disk and loaded again."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

Kernel = TypeVar("Kernel", bound=Callable[..., Any])

# Releases of Numba whose private cache interface `_load_lightly` has been tested with.
LIGHT_LOADING = {(0, 68)}


def kernel(function: Kernel) -> Kernel:
    """Compile `function` on first use, and keep the machine code on disk.

    Kernels assume finite numbers: no NaN may reach one.
    """
    options: dict[str, Any] = {"nogil": True, "fastmath": True, "error_model": "numpy"}
    try:
        compiled = numba.njit(cache=True, **options)(function)
    except RuntimeError:  # No writable cache folder, as in a read-only container.
        return cast(Kernel, numba.njit(**options)(function))
    if numba.version_info.short in LIGHT_LOADING and hasattr(compiled, "_cache"):
        _load_lightly(compiled._cache)
    return cast(Kernel, compiled)


def _load_lightly(cache: Any) -> None:
    """Load machine code without first importing all of Numba's compiler, and SciPy with it.

    That takes half a second of every run. Our kernels need only the allocator, and a kernel
    that is not on disk sets the compiler up by itself.
    """
    from numba.core.runtime import rtsys

    def load_overload(signature: Any, context: Any) -> Any:
        rtsys.initialize(context)
        return cache._load_overload(signature, context)

    cache.load_overload = load_overload
