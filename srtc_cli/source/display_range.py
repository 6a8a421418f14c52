"""The values that pictures of a deep clip show as black and as white."""

from srtc_cli.core.grid.levels import display_range as robust_range

__all__ = ["robust_range"]
