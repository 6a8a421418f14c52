"""The one way in which kernels are compiled, kept on disk and loaded again."""

import pickle
import shutil
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import wraps
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import event
from numba.extending import overload, register_jitable

from srtc_cli.core.kernels.folders import cache_folder

Function = TypeVar("Function", bound=Callable[..., Any])

# No flag here lets the compiler change a rounding. It makes a vector and a scalar form of a loop,
# and picks one by how close together the arrays lie, so both must give the same bits.
_FINITE = {"nnan", "ninf", "nsz"}
# Of the copies of a function that is not inlined, a process runs whichever it loaded first.
OPTIONS: Any = {"nogil": True, "fastmath": _FINITE, "forceinline": True, "error_model": "numpy"}

_functions: set[Callable[..., Any]] = set()
_compiling = threading.RLock()


def kernel(function: Function) -> Function:
    """Compile `function` on first use, and keep the machine code on disk.

    It takes arrays, numbers and tuples of them, and may call other kernels. Kernels assume finite
    numbers: no NaN may reach one.
    """
    dispatcher = _dispatcher(function)

    @wraps(function)
    def call(*arguments: Any, **named: Any) -> Any:
        return dispatcher(*arguments, **named)

    # Within another kernel it is compiled afresh, so that one's code depends on no other's cache.
    overload(call, jit_options=OPTIONS, strict=False)(lambda *types, **named: function)
    _functions.add(function)
    return cast(Function, call)


def inlined(function: Function) -> Function:
    """Let kernels call a `function` that stays plain Python for everyone else."""
    return register_jitable(function)


@register_jitable(**OPTIONS | {"fastmath": _FINITE | {"reassoc"}})
def plus(total: Any, value: Any) -> Any:
    """`total + value`, in a sum that a kernel may take in any order, and so vectorise.

    The loop must write to no array, or else the order would depend on where the arrays lie.
    """
    return total + value


@contextmanager
def on_compilation(listener: Callable[[], None]) -> Iterator[None]:
    """Inside the block, call `listener` before each kernel is compiled."""

    class Relay(event.Listener):
        def on_start(self, started: event.Event) -> None:
            if started.data["dispatcher"].py_func in _functions:
                listener()

        def on_end(self, ended: event.Event) -> None:
            pass

    with event.install_listener("numba:compile", Relay()):
        yield


def _dispatcher(function: Any) -> Any:
    """Numba's form of `function`, with `cache=True` turned on anew for each signature."""
    source = Path(function.__code__.co_filename).resolve()
    # Numba names its files by this path, which must not depend on a link that leads to it.
    function.__code__ = function.__code__.replace(co_filename=str(source))
    dispatcher: Any = numba.njit(**OPTIONS)(function)
    if dispatcher is function:  # NUMBA_DISABLE_JIT is set.
        return function
    load_or_compile = dispatcher.compile

    def compile_cached(signature: Any) -> Any:
        with _compiling:
            # A full or read-only disk costs the next run a compilation, and this one nothing.
            with suppress(OSError):
                _cache_in(cache_folder(source, f"{function.__qualname__}{signature}"), dispatcher)
            try:
                return load_or_compile(signature)
            except (OSError, EOFError, pickle.UnpicklingError):  # As after a power cut.
                shutil.rmtree(dispatcher.stats.cache_path, ignore_errors=True)
                return load_or_compile(signature)

    dispatcher.compile = compile_cached
    return dispatcher


def _cache_in(folder: Path, dispatcher: Any) -> None:
    """Numba reads the setting at once, so other functions' caches stay where they were."""
    config: Any = numba.config
    usual, config.CACHE_DIR = config.CACHE_DIR, str(folder)
    try:
        dispatcher.enable_caching()
    finally:
        config.CACHE_DIR = usual
