"""Cameras write luma beyond the nominal black and white, which conversion to RGB would clip."""

from collections.abc import Iterable, Iterator
from pathlib import Path

import cv2
import numpy as np

from srtc_cli.media.ffmpeg.probe import Header
from srtc_cli.media.ffmpeg.process import BOUNDS, RAW, Ffmpeg, Start, input_file

# The 8-bit luma that stands for black, and for white.
LumaRange = tuple[int, int]
NOMINAL, WHOLE = (16, 235), (0, 255)

# Levels by which compression can move a flat black or white.
_SLACK = 3
# Share of a frame that must lie beyond that, in solid patches. Ringing along an edge is thinner.
_LEAST_SHARE = 0.002
# A clip of up to this many pixels is searched whole. Of a longer one, so many key frames are.
_SEARCHED_PIXELS, _SEARCHED_KEYS = 2 * 10**7, 4


def search(header: Header, start: Start, file: Path, frames: int | None) -> LumaRange:
    """The range that a video of about so many frames uses."""
    most = max(1, _SEARCHED_PIXELS // (header.height * header.width))
    if not header.duration or (frames or 0) <= most:
        return search_start(header, start, most)
    inputs, graph, keys = [], "", range(_SEARCHED_KEYS)
    for at in keys:
        seek = ["-noaccurate_seek", "-ss", f"{header.duration * at / len(keys):.3f}"] if at else []
        inputs += [*BOUNDS, "-skip_frame", "nokey", *seek, *input_file(file, one_thread=True)]
        graph += f"[{at}:V:0]trim=end_frame=1,{_as_stored(header)}[key{at}];"
    graph += "".join(f"[key{at}]" for at in keys) + f"concat={len(keys)},setpts=N/TB"
    output = ["-filter_complex", graph, "-an", "-fps_mode", "passthrough", *RAW]
    return _used_range(_planes(Ffmpeg([*inputs, *output]), header))


def search_start(header: Header, start: Start, frames: int) -> LumaRange:
    """The range that its first frames use."""
    ffmpeg = start([], ["-vf", _as_stored(header), "-frames:v", str(frames), *RAW])
    return _used_range(_planes(ffmpeg, header))


def _as_stored(header: Header) -> str:
    """Filters that hand the luma over in 8 bits, unconverted."""
    return (
        "setparams=range=pc:color_trc=unknown:color_primaries=unknown,"
        f"scale={header.width}:{header.height}:flags=neighbor,format=gray,setsar=1"
    )


def _planes(ffmpeg: Ffmpeg, header: Header) -> Iterator[np.ndarray]:
    size = header.height * header.width
    with ffmpeg:
        while len(data := ffmpeg.pipe.read(size)) == size:
            yield np.frombuffer(data, np.uint8).reshape(header.height, header.width)


def _used_range(lumas: Iterable[np.ndarray]) -> LumaRange:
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
