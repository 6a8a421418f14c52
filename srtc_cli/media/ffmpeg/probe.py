"""What ffmpeg's log tells about a file and one frame of it."""

import re
from dataclasses import dataclass
from fractions import Fraction

# Capital V leaves out cover art. Passthrough neither repeats nor drops frames.
PICTURES = ["-map", "0:V:0", "-fps_mode", "passthrough"]
# A filter that logs each frame, and what it logs.
SHOW = "showinfo=checksum=0"
SHOWN = re.compile(
    r"\bn: *(?P<number>\d+) pts: *\S+ pts_time:(?P<seconds>\S+) .*?fmt:(?P<format>\w+) "
    r"(?:cl:(?P<siting>\w+) )?.*?sar:(?P<aspect>\d+/\d+) "
    r"s:(?P<size>(?P<width>\d+)x(?P<height>\d+)) "
    r"i:(?P<fields>\w) iskey:\d type:(?P<kind>.)"
)

_COLOURS = re.compile(r"color_range:(\S+) color_space:(\S+) color_primaries:(\S+) color_trc:(\S+)$")
_RATE = re.compile(r"config in time_base: \S+ frame_rate: ([1-9]\d*)/([1-9]\d*)")
_DURATION = re.compile(r"\] +Duration: (\d+):(\d+):([\d.]+),")
_CONTAINER = re.compile(r"\] Input #0, ([\w,]+), from ")
_MAPPED = re.compile(r"Stream #0:(\d+) -> #0:0 \((\w+)")
_SOUND = re.compile(r"\] +Stream #0:(\d+)\S*: Audio: (\w+)(?: \((\w+)\))?(.*)")
_ROTATION = re.compile(r"rotation of -?\d")
# The file's own notes, and not those of a stream, which lie further in.
NOTE = re.compile(r"^\[info\] {5}(title|creation_time) *: (.*)", re.IGNORECASE)
_ABOUT_STREAM = re.compile(r"\(stream = (\d+),")
_FIELD_ORDERS = {"T": "tff", "B": "bff"}


@dataclass(frozen=True)
class Track:
    """A sound stream. `names` are those under which its decoder may log."""

    index: int
    codec: str
    names: tuple[str, ...]
    empty: bool


@dataclass(frozen=True, kw_only=True)
class Header:
    """A file's video stream as one upright frame shows it. A tag that is not set is `unknown`.

    Attributes:
        aspect: A pixel's width over its height, if stated.
        field_order: `tff` or `bff`; None for progressive frames.
        siting: Where chroma samples lie among the luma's, by ffmpeg's names.
        turned: Whether a tag rotates or mirrors the frames.
        start: The frame's stamp, or NaN.
        rate, duration: As the file declares them.
        notes: Its `title` and `creation_time`, where it has them.
    """

    container: str
    codec: str
    stream: int
    height: int
    width: int
    pixel_format: str
    full_range: bool
    limited_range: bool
    matrix: str
    primaries: str
    transfer: str
    aspect: Fraction | None
    field_order: str | None
    siting: str
    turned: bool
    start: float
    rate: float | None
    duration: float | None
    tracks: tuple[Track, ...]
    notes: tuple[tuple[str, str], ...]

    def is_about_other_streams(self, line: str) -> bool:
        """Whether a line of a later log concerns the sound, say, and not the picture."""
        if about := _ABOUT_STREAM.search(line):
            return int(about[1]) != self.stream
        speaker = line.partition(" @ ")[0].removeprefix("[").removeprefix("lib")
        decoders = tuple(name for track in self.tracks for name in track.names)
        return speaker != self.container.split(",")[0] and speaker.startswith(("aist#", *decoders))


def is_torn(log: list[str]) -> bool:
    """Whether another thread's message fell between a frame's colour tags, which come singly."""
    return any(map(SHOWN.search, log)) and not any(map(_COLOURS.search, log))


def read_header(log: list[str]) -> Header | None:
    """From the verbose log of a run through `SHOW`. None if that met no frame."""

    def find(pattern: re.Pattern[str]) -> re.Match[str] | None:
        # A title may say anything.
        found = (pattern.search(line) for line in log if not NOTE.search(line))
        return next(filter(None, found), None)

    if not (frame := find(SHOWN)):
        return None
    colours, rate, clock = find(_COLOURS), find(_RATE), find(_DURATION)
    container, mapped = find(_CONTAINER), find(_MAPPED)
    tags = colours.groups() if colours else ("unknown",) * 4
    span, matrix, primaries, transfer = (tag.replace("reserved", "unknown") for tag in tags)
    wide, high = map(int, frame["aspect"].split("/"))
    return Header(
        container=container[1] if container else "",
        codec=mapped[2] if mapped else "",
        stream=int(mapped[1]) if mapped else 0,
        height=int(frame["height"]),
        width=int(frame["width"]),
        pixel_format=frame["format"],
        full_range=span == "pc",
        limited_range=span == "tv",
        matrix=matrix,
        primaries=primaries,
        transfer=transfer,
        aspect=Fraction(wide, high) if wide and high else None,
        field_order=_FIELD_ORDERS.get(frame["fields"]),
        siting=frame["siting"] or _usual_siting(mapped[2] if mapped else ""),
        turned=find(_ROTATION) is not None,
        start=float(frame["seconds"].replace("NOPTS", "nan")),
        rate=int(rate[1]) / int(rate[2]) if rate else None,
        duration=3600 * int(clock[1]) + 60 * int(clock[2]) + float(clock[3]) if clock else None,
        tracks=tuple({int(t[1]): _track(t) for t in map(_SOUND.search, log) if t}.values()),
        notes=tuple({n[1].lower(): n[2] for n in map(NOTE.search, log[::-1]) if n}.items()),
    )


def _usual_siting(codec: str) -> str:
    """ffmpeg 6 does not log it."""
    return "left" if codec in ("h264", "hevc", "mpeg2video", "mpeg4") else "unspecified"


def _track(line: re.Match[str]) -> Track:
    names = {line[2], line[3] or line[2], line[2].removesuffix("_latm")}
    return Track(int(line[1]), line[2], tuple(sorted(names)), empty=" 0 channels" in line[4])
