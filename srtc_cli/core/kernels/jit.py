"""The one way in which kernels are compiled, kept on disk and loaded again."""

import os
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import wraps
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core import event
from numba.extending import overload, register_jitable

from srtc_cli.core.kernels.archives import Archive
from srtc_cli.core.kernels.fingerprint import fingerprint

Function = TypeVar("Function", bound=Callable[..., Any])

# No flag here lets the compiler change a rounding. It makes a vector and a scalar form of a loop,
# and picks one by how close together the arrays lie, so both must give the same bits.
_FINITE = {"nnan", "ninf", "nsz"}
# Of the copies of a function that is not inlined, a process runs whichever it loaded first.
OPTIONS: Any = {"nogil": True, "fastmath": _FINITE, "forceinline": True, "error_model": "numpy"}

_SCALARS = (int, float, np.number, np.bool_, type(None))

_functions: set[Callable[..., Any]] = set()
_configuring = threading.Lock()


def kernel(function: Function) -> Function:
    """Compile `function` on first use, and keep the machine code on disk.

    It takes arrays, numbers and tuples of them, and may call other kernels. Kernels assume finite
    numbers: no NaN may reach one.
    """
    dispatchers: dict[object, Callable[..., Any]] = {}

    @wraps(function)
    def call(*arguments: Any, **named: Any) -> Any:
        kinds = _kinds((*arguments, *named.values())), *named
        if (known := dispatchers.get(kinds)) is not None:
            return known(*arguments, **named)
        with _dispatcher(function, kinds) as fresh:
            dispatcher = dispatchers.setdefault(kinds, fresh)
            try:
                return dispatcher(*arguments, **named)
            except OSError:  # Numba has compiled it, but had no room to save it.
                return dispatcher(*arguments, **named)
            except BaseException:  # It may not be compiled yet, and its folder is about to go.
                dispatchers.pop(kinds, None)
                raise

    overload(call, jit_options=OPTIONS, strict=False)(lambda *types, **named: function)
    _functions.add(function)
    return cast(Function, call)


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


@contextmanager
def _dispatcher(function: Any, kinds: object) -> Iterator[Callable[..., Any]]:
    """Numba's form of `function`. Its first call must come inside the block."""
    with ExitStack() as stack:
        try:
            folder = stack.enter_context(_archive(function, kinds).unpacked())
            dispatcher = _cached_in(folder, function)
        except (OSError, RuntimeError):  # There is no temporary folder, or no source file.
            dispatcher = numba.njit(**OPTIONS)(function)
        yield dispatcher


def _cached_in(folder: str, function: Any) -> Any:
    """Numba reads the setting as it decorates, so other functions' caches stay where they were."""
    config: Any = numba.config
    with _configuring:
        usual, config.CACHE_DIR = config.CACHE_DIR, folder
        try:
            return numba.njit(cache=True, **OPTIONS)(function)
        finally:
            config.CACHE_DIR = usual


def _archive(function: Any, kinds: object) -> Archive:
    """Variants that are wanted side by side, as on a cluster's shared disk, differ in name."""
    source = Path(function.__code__.co_filename).absolute()
    versions = sys.implementation.cache_tag, numba.__version__, np.__version__
    settings = {name: value for name, value in os.environ.items() if name.startswith("NUMBA_")}
    settings.pop("NUMBA_CACHE_DIR", None)
    origin = repr((source, function.__qualname__, versions, sorted(settings.items())))
    name = f"{source.stem}.{function.__name__}-{fingerprint(origin, kinds)[:8].hex()}.kernel"
    return Archive(source, name, fingerprint(function, kinds, tuple(OPTIONS.items())))


def _kinds(values: tuple[object, ...]) -> tuple[object, ...]:
    """All that machine code assumes of some arguments."""
    kinds: list[object] = []
    for value in values:
        if isinstance(value, np.ndarray):
            flags = value.flags
            kinds += value.dtype, value.ndim, flags.c_contiguous or -flags.fnc, flags.behaved
        elif isinstance(value, _SCALARS):
            kinds.append(type(value))
        elif isinstance(value, tuple):
            kinds += type(value), _kinds(value)
        else:
            raise TypeError(f"A kernel takes no {type(value).__name__}.")
    return tuple(kinds)
