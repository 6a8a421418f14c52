"""Smooth Robust Tensor Completion: repair a clip, and split it into background and foreground."""

from typing import TYPE_CHECKING

from srtc_cli.errors import SrtcError
from srtc_cli.history import Iteration
from srtc_cli.version import __version__

if TYPE_CHECKING:
    from srtc_cli.api import Separation, separate

__all__ = ["Iteration", "Separation", "SrtcError", "__version__", "separate"]


def __getattr__(name: str) -> object:
    """Load NumPy and the solver only when they are asked for, so that `srtc --help` is instant."""
    if name in ("Separation", "separate"):
        from srtc_cli import api

        return getattr(api, name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
