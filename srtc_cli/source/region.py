"""The region of interest: the union of pictures and rectangles."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from srtc_cli.errors import InputError
from srtc_cli.media import limits
from srtc_cli.media.convert import resize_region
from srtc_cli.source.selection import Rectangle
from srtc_cli.source.stream import Source


def region_of(source: Source, parts: Sequence[Path | Rectangle]) -> np.ndarray | None:
    """(H, W) at the size of the frames, true in any of `parts`. None if there is no part."""
    if not parts:
        return None
    size = height, width = source.input_shape[:2]
    drawn = np.zeros(size, bool)
    for box in (part for part in parts if isinstance(part, Rectangle)):
        if box.left + box.width > width or box.top + box.height > height:
            raise InputError(
                f"--roi {box} reaches outside {source.path}, which is {limits.size_text(size)}: "
                f"keep X+W within {width} and Y+H within {height}."
            )
        drawn[box.top : box.top + box.height, box.left : box.left + box.width] = True
    region = resize_region(drawn, (source.height, source.width))
    for path in (part for part in parts if isinstance(part, Path)):
        region |= source.read_region(path)
    if not region.any():
        raise InputError("--scale leaves no pixel of --roi: enlarge the region, or the scale.")
    return region
