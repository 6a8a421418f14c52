"""The region of interest: the union of pictures and rectangles."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from srtc_cli.errors import InputError
from srtc_cli.media.convert import resize_region
from srtc_cli.source.known_loss import painted
from srtc_cli.source.selection import Rectangle
from srtc_cli.source.stream import Source


def region_of(source: Source, parts: Sequence[Path | Rectangle]) -> np.ndarray | None:
    """(H, W) at the size of the frames, true in any of `parts`. None if there is no part."""
    if not parts:
        return None
    drawn = painted(parts, "--roi", source.path, source.input_shape[:2])
    region = resize_region(drawn, (source.height, source.width))
    for path in (part for part in parts if isinstance(part, Path)):
        region |= source.read_region(path)
    if not region.any():
        raise InputError("--scale leaves no pixel of --roi: enlarge the region, or the scale.")
    return region
