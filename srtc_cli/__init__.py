"""Smooth Robust Tensor Completion: repair a clip, and split it into background and foreground."""

from importlib import import_module
from typing import TYPE_CHECKING

from srtc_cli.errors import SrtcError
from srtc_cli.history import Iteration
from srtc_cli.version import __version__

if TYPE_CHECKING:
    from srtc_cli.api.separation import Separation
    from srtc_cli.api.solving import separate, separate_windows
    from srtc_cli.api.stored import load_run

__all__ = [
    "Iteration",
    "Separation",
    "SrtcError",
    "__version__",
    "load_run",
    "separate",
    "separate_windows",
]

_MODULES = {
    "Separation": "separation",
    "separate": "solving",
    "separate_windows": "solving",
    "load_run": "stored",
}


def __getattr__(name: str) -> object:
    """Load NumPy and the solver only when they are asked for, so that `srtc --help` is instant."""
    if name in _MODULES:
        return getattr(import_module(f"srtc_cli.api.{_MODULES[name]}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*globals(), *_MODULES]
