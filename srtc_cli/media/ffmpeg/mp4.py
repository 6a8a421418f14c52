"""H.264 in pieces that join end to end, and the MP4 that gives each of their frames its time.

A failure is raised as OSError, with ffmpeg's reason.
"""

import math
import re
import struct
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from fractions import Fraction
from itertools import chain, count
from pathlib import Path

import cv2
import numpy as np

from srtc_cli.core.grid.levels import WHITE, Levels
from srtc_cli.media.ffmpeg.luma import NOMINAL, WHOLE, LumaRange
from srtc_cli.media.ffmpeg.packets import list_packets
from srtc_cli.media.ffmpeg.pixels import siting_options
from srtc_cli.media.ffmpeg.process import Ffmpeg, input_file, local
from srtc_cli.media.ffmpeg.tags import VideoTags

# x264's search for motion is short: it costs bytes, and saves the solver's time and memory.
_PRESET = "superfast"
# The encoder's output depends on its thread count, and a resumed run may have other cores.
_THREADS = "-threads", "2"
# ffmpeg takes 255 × 256, not 65535, for white in 16 bits.
_GREY_TO_16_BITS = 256
_TOP_OF_10_BITS = 1023 / 4
# The fewest ticks of the MP4's clock in a second, and in a frame.
_TICKS = 1000
# The most ticks for which one frame can show.
_LONGEST_FRAME = 2**31 - 2
# Seconds. Times this near a steady rate's were only rounded, as Matroska does to milliseconds.
_ROUNDING = 0.00101
# A unit's start code, its type and the byte after, whose top bit marks a picture's first slice.
_UNIT = re.compile(rb"\x00\x00\x01(.)(.)", re.DOTALL)
_SLICE_TYPES = (1, 5)
_TIMED_INPUT = "-copyts", "-f", "ivf", "-i", "pipe:0"
_MP4 = "-movflags", "+faststart", "-f", "mp4"


@dataclass(frozen=True)
class Timing:
    """When each frame shows, in seconds from the first, and for how long the last one does."""

    seconds: np.ndarray
    last: float

    @classmethod
    def of(cls, times: Iterable[float], last: float) -> "Timing":
        seconds = np.fromiter(times, float)
        return cls(seconds - seconds[0], last)

    def is_steady(self, fps: float) -> bool:
        return bool(np.abs(self.seconds - np.arange(len(self.seconds)) / fps).max() <= _ROUNDING)

    def is_kept_by(self, video: Path) -> bool:
        shown = np.sort(list_packets(input_file(video))[0])
        # Frames that share a time are a tick apart in an MP4.
        slack = _ROUNDING * (2 + np.count_nonzero(np.diff(self.seconds) < _ROUNDING))
        return len(shown) == len(self.seconds) and np.abs(shown - self.seconds).max() <= slack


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
    # ffmpeg maps to the nominal range, but for deep grey, whose white it puts too low.
    own = None if tags.luma == NOMINAL and not (tags.ten_bits and first.ndim == 2) else tags.luma
    pictures = (_to_bytes(frame, levels, own) for frame in frames)
    if tags.ten_bits:
        raw, chroma = "gray16le" if first.ndim == 2 else "rgb48le", chroma + "10le"
        pictures = (_to_words(frame, levels, own) for frame in frames)
    matrix = tags.matrix or ("bt2020nc" if tags.primaries == "bt2020" else "bt709")
    filters = [
        f"scale=out_color_matrix={matrix.removesuffix('nc').removesuffix('bg')}"
        f":out_range={'pc' if own else 'tv'}"
        f":flags=area+accurate_rnd+full_chroma_inp:interl={interlaced:d}"
        + siting_options(tags.siting if "420" in chroma else "center", "out", interlaced),
        f"format={chroma}",
        f"setparams=range={'pc' if tags.full_range else 'tv'}"
        f":colorspace={matrix}:color_primaries={tags.primaries}"
        f":color_trc={tags.transfer}:field_mode={tags.field_order or 'prog'}",
        *([f"setsar={tags.aspect}:max=65535"] if tags.aspect != 1 else []),
    ]
    command = [
        *("-f", "rawvideo", "-pix_fmt", raw, "-s", f"{width}x{height}"),
        *("-framerate", str(exact_rate(fps)), "-i", "pipe:0", "-vf", ",".join(filters)),
        *(*_x264(tags), "-f", "h264", "-y", local(piece)),
    ]
    _feed(command, (np.ascontiguousarray(picture).data.cast("B") for picture in pictures))


def _x264(tags: VideoTags) -> list[str]:
    fields = f":{tags.field_order}=1" if tags.field_order else ""
    return [
        *("-c:v", "libx264", "-preset", _PRESET, "-crf", str(tags.crf), "-bf", "0"),
        *("-chroma_sample_location", tags.siting, "-fps_mode", "passthrough"),
        *(("-flags", "+ildct+ilme") if fields else ()),
        *(*_THREADS, "-x264-params", f"stitchable=1{fields}"),
    ]


def _to_bytes(frame: np.ndarray, levels: Levels, luma: LumaRange | None) -> np.ndarray:
    picture = levels.to_bytes(frame)
    if not luma or luma == WHOLE:
        return picture
    return cv2.addWeighted(picture, (luma[1] - luma[0]) / WHITE, picture, 0, luma[0])


def _to_words(frame: np.ndarray, levels: Levels, luma: LumaRange | None) -> np.ndarray:
    grey = np.nan_to_num(levels.to_grey(frame))
    if luma:
        white = _TOP_OF_10_BITS if luma[1] == WHOLE[1] else luma[1]
        grey = luma[0] + grey * ((white - luma[0]) / WHITE)
    return Levels().from_grey(grey * _GREY_TO_16_BITS, np.dtype("<u2"))


def join_pieces(
    target: Path,
    pieces: Iterable[Path],
    fps: float,
    timing: Timing | None,
    tags: VideoTags,
    sounds: Sequence[Path] = (),
) -> None:
    """An MP4 of as many frames as `timing` has, or else of all at the steady rate."""
    clock, ticks, last = _clocked(fps, timing)
    inputs = (word for sound in sounds for word in ("-i", local(sound)))
    command = [*_TIMED_INPUT, *inputs, *_copy_of(len(sounds)), *_ending(target, tags, clock, last)]
    _feed(command, _timed_stream(pieces, clock, ticks))


def cut_pieces(
    target: Path, pieces: Iterable[Path], skip: int, fps: float, timing: Timing, tags: VideoTags
) -> None:
    """An MP4 of the frames that follow the first `skip`, which must be encoded again."""
    clock, ticks, last = _clocked(fps, timing)
    stream = _timed_stream(pieces, clock, chain(range(skip), (skip + tick for tick in ticks)))
    _feed([*_THREADS, *_TIMED_INPUT, *_excerpt(target, skip, tags, clock, last)], stream)


def cut_video(
    target: Path, video: Path, start: float, fps: float, timing: Timing, tags: VideoTags
) -> None:
    """Likewise, from `start` seconds into a `video` that has those times."""
    clock, _, last = _clocked(fps, timing)
    opening = ["-ss", f"{max(0.0, start - _ROUNDING / 2):.6f}", "-i", local(video)]
    count = ["-frames:v", str(len(timing.seconds))]
    _feed([*_THREADS, *opening, *count, *_excerpt(target, 0, tags, clock, last)], [])


def _excerpt(target: Path, skip: int, tags: VideoTags, clock: int, last: int) -> list[str]:
    trim = ["-vf", f"trim=start_frame={skip},setpts=PTS-STARTPTS", "-enc_time_base", f"1/{clock}"]
    return [*trim, *_x264(tags), *_MP4, *_ending(target, tags, clock, last)]


def _ending(target: Path, tags: VideoTags, clock: int, last: int) -> list[str]:
    timing = ["-bsf:v", f"setts=pts=PTS:dts=PTS:duration={last}", "-video_track_timescale"]
    return [*_notes(tags), *timing, str(clock), "-y", local(target)]


def _clocked(fps: float, timing: Timing | None) -> tuple[int, Iterable[int], int]:
    """The ticks in a second, the tick of each frame, and the ticks for which the last shows."""
    rate = exact_rate(fps)
    finer = math.ceil(_TICKS / min(rate.numerator, rate.denominator))
    clock, period = rate.numerator * finer, rate.denominator * finer
    if not timing:
        return clock, count(0, period), period
    longest = np.diff(timing.seconds).max(initial=0)
    if longest * clock > _LONGEST_FRAME:
        clock = 10 ** max(0, math.floor(math.log10(_LONGEST_FRAME / longest)))
    ticks = _ticks(timing.seconds, clock, float(clock / rate))
    return clock, ticks, max(1, round(timing.last * clock))


def copy_picture(target: Path, source: Path, start: float) -> bool:
    """An MP4 of the source's own packets, whose first has the stamp `start`. False on any fault."""
    opening = ["-itsoffset", f"{-start:.6f}", *input_file(source)]
    copying = ["-map", "0:V:0", "-c", "copy", "-map_metadata", "-1", "-map_chapters", "-1"]
    with Ffmpeg([*opening, *copying, "-f", "mp4", "-y", local(target)]) as ffmpeg:
        return ffmpeg.finish() is None


def dress(target: Path, video: Path, tags: VideoTags, sounds: Sequence[Path]) -> None:
    """The picture of `video`, with its notes and `sounds`."""
    inputs = (word for path in (video, *sounds) for word in ("-i", local(path)))
    _feed(["-copyts", *inputs, *_copy_of(len(sounds)), *_notes(tags), "-y", local(target)], [])


def _notes(tags: VideoTags) -> list[str]:
    return [word for name, text in tags.notes for word in ("-metadata", f"{name}={text}")]


def add_sound(target: Path, video: Path, sounds: Sequence[Path], start: float, stop: float) -> None:
    """The picture of `video`, with what `sounds` play from `start` to `stop` seconds."""
    span = ["-itsoffset", f"{-start:.6f}", "-ss", f"{start:.6f}"]
    inputs = (word for sound in sounds for word in (*span, "-i", local(sound)))
    output = [*_copy_of(len(sounds)), "-t", f"{stop - start:.6f}", "-y", local(target)]
    _feed(["-copyts", "-i", local(video), *inputs, *output], [])


def _copy_of(sounds: int) -> list[str]:
    maps = (word for at in range(sounds) for word in ("-map", f"{at + 1}:a"))
    return ["-map", "0:v", *maps, "-c", "copy", *_MP4]


def _ticks(seconds: Iterable[float], clock: int, period: float) -> Iterator[int]:
    """Strictly rising."""
    last = -1
    for time in seconds:
        tick = round(time * clock)
        steady = round(round(tick / period) * period)
        last = max(last + 1, steady if abs(tick - steady) <= _ROUNDING * clock else tick)
        yield last


def _timed_stream(pieces: Iterable[Path], clock: int, ticks: Iterable[int]) -> Iterator[bytes]:
    """IVF, the plainest container that gives each packet a time."""
    yield struct.pack("<4sHH4sHHIIQ", b"DKIF", 0, 32, b"H264", 0, 0, clock, 1, 0)
    pictures = (picture for piece in pieces for picture in _pictures(piece.read_bytes()))
    for tick, picture in zip(ticks, pictures, strict=False):
        yield struct.pack("<IQ", len(picture), tick) + picture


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
        if problem := ffmpeg.feed(chunks):
            raise OSError(problem)
