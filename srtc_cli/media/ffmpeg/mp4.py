"""H.264 in pieces that join end to end, and the MP4 that gives each of their frames its time.

A failure is raised as OSError, with ffmpeg's reason.
"""

import math
import re
import struct
from collections.abc import Iterable, Iterator
from fractions import Fraction
from itertools import chain, count
from pathlib import Path

import numpy as np

from srtc_cli.core.grid.levels import Levels
from srtc_cli.host.process import is_closed_pipe
from srtc_cli.media.ffmpeg.process import Ffmpeg, local
from srtc_cli.media.ffmpeg.tags import VideoTags

# x264's preset and constant rate factor. The loss cannot be seen, and the search for motion is
# short: it costs bytes, and saves the solver's time and memory.
_PRESET, _CRF = "superfast", 18
# The encoder's output depends on its thread count, and a resumed run may have other cores.
_ENCODER_THREADS = 2
# ffmpeg takes 255 × 256, not 65535, for white in 16 bits.
_GREY_TO_16_BITS = 256
# The fewest ticks of the MP4's clock in a second, and in a frame.
_TICKS = 1000
# Seconds. Times this near a steady rate's were only rounded, as Matroska does to milliseconds.
_ROUNDING = 0.00101
# A unit's start code, its type and the byte after, whose top bit marks a picture's first slice.
_UNIT = re.compile(rb"\x00\x00\x01(.)(.)", re.DOTALL)
_SLICE_TYPES = (1, 5)


def exact_rate(fps: float) -> Fraction:
    """The rate as a ratio, which for 29.97 and its kin is the exact one over 1001."""
    return Fraction(fps).limit_denominator(1001 if fps >= 1 else 10**6)


def encode_piece(
    piece: Path, frames: Iterable[np.ndarray], levels: Levels, fps: float, tags: VideoTags
) -> None:
    """(H, W) or (H, W, 3) frames as a bare H.264 stream in which none is reordered."""
    rest = iter(frames)
    first = next(rest)
    frames, (height, width) = chain([first], rest), first.shape[:2]
    interlaced = tags.field_order is not None
    chroma = "yuv444p" if height % (4 if interlaced else 2) or width % 2 else "yuv420p"
    raw = "gray" if first.ndim == 2 else "rgb24"
    pictures = (levels.to_bytes(frame) for frame in frames)
    if tags.ten_bits:
        raw, chroma = "gray16le" if first.ndim == 2 else "rgb48le", chroma + "10le"
        pictures = (_to_words(frame, levels) for frame in frames)
    matrix = "bt2020nc" if tags.primaries == "bt2020" else "bt709"
    filters = [
        f"scale=out_color_matrix={matrix.removesuffix('nc')}:out_range=tv"
        f":flags=area+accurate_rnd+full_chroma_inp:interl={interlaced:d}",
        f"format={chroma}",
        f"setparams=range=tv:colorspace={matrix}:color_primaries={tags.primaries}"
        f":color_trc={tags.transfer}:field_mode={tags.field_order or 'prog'}",
        *([f"setsar={tags.aspect}:max=65535"] if tags.aspect != 1 else []),
    ]
    command = [
        *("-f", "rawvideo", "-pix_fmt", raw, "-s", f"{width}x{height}"),
        *("-framerate", str(exact_rate(fps)), "-i", "pipe:0", "-vf", ",".join(filters)),
        *("-c:v", "libx264", "-preset", _PRESET, "-crf", str(_CRF), "-bf", "0"),
        *(("-flags", "+ildct+ilme") if interlaced else ()),
        *("-threads", str(_ENCODER_THREADS), "-x264-params", "stitchable=1"),
        *("-fps_mode", "passthrough", "-f", "h264", "-y", local(piece)),
    ]
    _feed(command, (np.ascontiguousarray(picture).data.cast("B") for picture in pictures))


def _to_words(frame: np.ndarray, levels: Levels) -> np.ndarray:
    grey = np.nan_to_num(levels.to_grey(frame))
    return Levels().from_grey(grey * _GREY_TO_16_BITS, np.dtype("<u2"))


def join_pieces(
    target: Path,
    pieces: Iterable[Path],
    fps: float,
    seconds: Iterable[float] | None,
    sound: Path | None,
) -> None:
    """An MP4 whose frames show at `seconds`, less the first of them, or else at the steady rate."""
    rate = exact_rate(fps)
    finer = math.ceil(_TICKS / min(rate.numerator, rate.denominator))
    clock, period = rate.numerator * finer, rate.denominator * finer
    ticks = count(0, period) if seconds is None else _ticks(seconds, clock, period)
    command = [
        *("-copyts", "-f", "ivf", "-i", "pipe:0"),
        *(("-i", local(sound), "-map", "0:v", "-map", "1:a") if sound else ()),
        *("-c", "copy", "-bsf:v", f"setts=pts=PTS:dts=PTS:duration={period}"),
        *("-video_track_timescale", str(clock), "-movflags", "+faststart"),
        *("-f", "mp4", "-y", local(target)),
    ]
    _feed(command, _timed_stream(pieces, clock, ticks))


def _ticks(seconds: Iterable[float], clock: int, period: int) -> Iterator[int]:
    """Strictly rising, from 0."""
    origin, last = None, -1
    for time in seconds:
        origin = time if origin is None else origin
        tick = round((time - origin) * clock)
        steady = round(tick / period) * period
        last = max(last + 1, steady if abs(tick - steady) <= _ROUNDING * clock else tick)
        yield last


def _timed_stream(pieces: Iterable[Path], clock: int, ticks: Iterator[int]) -> Iterator[bytes]:
    """IVF, the plainest container that gives each packet a time."""
    yield struct.pack("<4sHH4sHHIIQ", b"DKIF", 0, 32, b"H264", 0, 0, clock, 1, 0)
    for piece in pieces:
        for picture in _pictures(piece.read_bytes()):
            yield struct.pack("<IQ", len(picture), next(ticks)) + picture


def _pictures(stream: bytes) -> Iterator[bytes]:
    """Each picture's slices, with the parameter sets and notes that come before them."""
    start, after_slice = 0, False
    for unit in _UNIT.finditer(stream):
        is_slice = unit[1][0] % 32 in _SLICE_TYPES
        if after_slice and (not is_slice or unit[2][0] & 0x80):
            end = unit.start() - (stream[unit.start() - 1] == 0)
            yield stream[start:end]
            start = end
        after_slice = is_slice
    yield stream[start:]


def _feed(command: list[str], chunks: Iterable[bytes | memoryview]) -> None:
    with Ffmpeg(command, feed=True) as ffmpeg:
        stopped = None
        try:
            ffmpeg.pipe.writelines(chunks)
        except OSError as error:
            if not is_closed_pipe(error):
                raise
            stopped = "ffmpeg stopped early"
        if problem := ffmpeg.finish() or stopped:
            raise OSError(problem)
