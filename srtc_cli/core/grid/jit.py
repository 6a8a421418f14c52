"""The one way in which kernels are compiled, kept on disk and loaded again."""

import hashlib
import pickle
import uuid
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from sys import implementation
from typing import Any, TypeVar, cast

import llvmlite
import numba
import numpy as np
from numba.core import caching, serialize

from srtc_cli.core.grid.fingerprint import captured, fingerprint

Kernel = TypeVar("Kernel", bound=Callable[..., Any])

# Releases of Numba on which loading without the compiler has been tested.
LIGHT_LOADING = {(0, 68)}

_TOOLCHAIN = implementation.cache_tag, numba.__version__, llvmlite.__version__, np.__version__
_SEAL_BYTES = hashlib.sha256().digest_size


def kernel(function: Kernel) -> Kernel:
    """Compile `function` on first use, and keep the machine code on disk.

    Kernels assume finite numbers: no NaN may reach one.
    """
    compiled: Any = numba.njit(nogil=True, fastmath=True, error_model="numpy")(function)
    with suppress(RuntimeError):  # No writable cache folder, as in a read-only container.
        compiled._cache = _SealedCache(function, compiled)
    return cast(Kernel, compiled)


class _SealedCache(caching.FunctionCache):
    """A file for each signature, in the folder that Numba picks, sealed by a digest.

    Numba's own cache looks only at the kernel's file and trusts what it loads. The seal covers the
    machine code and the kernel's fingerprint, so a damaged or stale file is a miss and is replaced.
    """

    def __init__(self, function: Any, compiled: Any) -> None:
        super().__init__(function)
        self._function, self._compiled = function, compiled

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        try:
            stored = self._file(sig, target_context.codegen()).read_bytes()
        except OSError:
            return None
        seal, code = stored[:_SEAL_BYTES], stored[_SEAL_BYTES:]
        if seal != self._seal(sig, code):
            return None
        _prepare(target_context)
        try:
            return self._impl.rebuild(target_context, pickle.loads(code))
        except (ImportError, AttributeError):  # It names a class or a module that has moved.
            return None

    def save_overload(self, sig: Any, data: Any) -> None:
        if not self._impl.check_cachable(data):
            return
        code = serialize.dumps(self._impl.reduce(data))
        path = self._file(sig, data.codegen)
        partial = path.with_suffix(f".{uuid.uuid4().hex}")
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            partial.write_bytes(self._seal(sig, code) + code)
            partial.replace(path)
        except OSError:  # A full disk costs the next run a compilation, and this one nothing.
            with suppress(OSError):
                partial.unlink()

    def _file(self, signature: Any, codegen: Any) -> Path:
        """Variants that are wanted side by side, as on a cluster's shared disk, differ in name."""
        function = self._function
        build = _TOOLCHAIN, codegen.magic_tuple(), numba.config.BOUNDSCHECK  # type: ignore[attr-defined]
        variant = fingerprint(function.__qualname__, captured(function), signature, build)
        module = function.__module__.rpartition(".")[2]
        return Path(self.cache_path, f"{module}.{function.__name__}-{variant[:8].hex()}.kernel")

    def _seal(self, signature: Any, code: bytes) -> bytes:
        return hashlib.sha256(fingerprint(self._compiled, signature) + code).digest()


def _prepare(context: Any) -> None:
    """Get ready to load machine code, if possible without importing Numba's compiler and SciPy.

    That takes half a second of every run. Our kernels need only the allocator, and a kernel
    that is not on disk sets the compiler up by itself.
    """
    if numba.version_info.short in LIGHT_LOADING:
        from numba.core.runtime import rtsys

        rtsys.initialize(context)
    else:
        context.refresh()
