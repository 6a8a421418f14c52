"""Cameras write luma beyond the nominal black and white, which conversion to RGB would clip."""

from collections.abc import Iterable, Iterator

import cv2
import numpy as np

from srtc_cli.media.ffmpeg.process import Ffmpeg

# The 8-bit luma that stands for black, and for white.
LumaRange = tuple[int, int]
NOMINAL, WHOLE = (16, 235), (0, 255)

# Levels by which compression can move a flat black or white.
_SLACK = 3
# Share of a frame that must lie beyond that, in solid patches. Ringing along an edge is thinner.
_LEAST_SHARE = 0.002
# Hands the first plane over in 8 bits, unconverted.
AS_STORED = (
    "setparams=range=pc:color_trc=unknown:color_primaries=unknown,"
    "scale={size}:flags=neighbor,format=gray,setsar=1"
)


def planes(ffmpeg: Ffmpeg, height: int, width: int) -> Iterator[np.ndarray]:
    with ffmpeg:
        while len(data := ffmpeg.pipe.read(height * width)) == height * width:
            yield np.frombuffer(data, np.uint8).reshape(height, width)


def used_range(lumas: Iterable[np.ndarray]) -> LumaRange:
    """The nominal range, widened at each end that the picture passes. Flat frames are dropouts."""
    black, white = NOMINAL
    for luma in lumas:
        least, most = int(luma.min()), int(luma.max())
        if most - least > _SLACK:
            if least < black - _SLACK and _is_solid(luma < black - _SLACK):
                black = WHOLE[0]
            if most > white + _SLACK and _is_solid(luma > white + _SLACK):
                white = WHOLE[1]
    return black, white


def _is_solid(marked: np.ndarray) -> bool:
    inner = cv2.erode(marked.view(np.uint8), np.ones((3, 3), np.uint8))
    return cv2.countNonZero(inner) > _LEAST_SHARE * marked.size


def widest(ranges: Iterable[LumaRange]) -> LumaRange:
    blacks, whites = zip(*ranges, strict=True)
    return min(blacks), max(whites)
