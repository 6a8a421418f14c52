"""Smooth Robust Tensor Completion: repair a clip, and split it into background and foreground."""

from srtc_cli.version import __version__

__all__ = ["__version__"]
