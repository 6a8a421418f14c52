"""Many pieces through one ffmpeg. Starting it costs more than decoding a small piece."""

import os
import re
import tempfile
import weakref
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from pathlib import Path

import numpy as np

from srtc_cli.errors import writing
from srtc_cli.media.ffmpeg.endings import is_several_files
from srtc_cli.media.ffmpeg.packets import list_packets
from srtc_cli.media.ffmpeg.probe import NOTE
from srtc_cli.media.ffmpeg.process import Ffmpeg, Playlist, input_file, local

# Files on one command line, which Windows limits to 32,000 characters.
_AT_ONCE = 40
# Seconds by which the span of a piece's sound and picture may differ from that of its stamps.
_SEAM = 0.5
# Seconds by which a piece's sound may reach into the next one: a frame of padding, and rounding.
_OVERLAP = 0.08
# Seconds from one piece to the next while their packets are listed, which tells whose each is.
_APART = 10**5
_INPUT = re.compile(r"^\[info\] Input #\d+, ([\w,]+), from ")
_SPAN = re.compile(r"^\[info\]   Duration: (\d+):(\d+):([\d.]+), start: (-?[\d.]+)")
# Rates are left out, since those of a short piece are guesses.
_STREAM = re.compile(r"^\[info\]   Stream #\d+:(.*?)(, [\d.]+k? (kb/s|fps|tbr)|, start|$)")
# What else must agree: the unit of the stamps, and a turn.
_DETAIL = re.compile(r"\S+ tbn|rotation of \S+")


@dataclass
class Outline:
    """A file as its header shows it. `start` is the first stamp of any stream."""

    path: Path
    container: str
    start: float = float("nan")
    duration: float = 0.0
    streams: list[str] = field(default_factory=list)
    notes: dict[str, str] = field(default_factory=dict)


def outlines(paths: Sequence[Path]) -> list[Outline]:
    """Empty if any cannot be opened."""
    found: list[Outline] = []

    def watch(line: str) -> None:
        if opened := _INPUT.match(line):
            found.append(Outline(paths[min(len(found), len(paths) - 1)], opened[1]))
        elif found and (span := _SPAN.match(line)):
            hours, minutes, seconds, found[-1].start = map(float, span.groups())
            found[-1].duration = 3600 * hours + 60 * minutes + seconds
        elif found and (note := NOTE.match(line)):
            found[-1].notes.setdefault(note[1].lower(), note[2])
        elif found:
            found[-1].streams += [one[0] for one in _STREAM.findall(line)] + _DETAIL.findall(line)

    for at in range(0, len(paths), _AT_ONCE):
        inputs = [word for path in paths[at : at + _AT_ONCE] for word in input_file(path, True)]
        with Ffmpeg(inputs, level="info", on_line=watch) as ffmpeg:
            ffmpeg.finish()
    return found if len(found) == len(paths) else []


def run_on(pieces: Sequence[Outline], gaps: bool) -> bool:
    """Whether each piece's stamps go on from those before it: at once, or with `gaps` later."""
    steps = [(after.start - before.start, before.duration) for before, after in pairwise(pieces)]
    return bool(steps) and all(
        step > max(0, length - _SEAM) and (gaps or step < length + _SEAM) for step, length in steps
    )


def playlist(
    pieces: Sequence[Outline], steps_between: Callable[[list[np.ndarray]], list[float]]
) -> Playlist | None:
    """A temporary script that plays the pieces, if one decoder can take them all.

    Segments of a transport stream keep their stamps. Whole H.264 files, whose parameters ffmpeg
    hands on, are placed by `steps_between`, which is given the stamps of each one's frames.
    """
    container, streams = pieces[0].container, pieces[0].streams
    alike = all((one.container, one.streams) == (container, streams) for one in pieces)
    if not alike or any({*"\r\n"} & {*str(one.path)} for one in pieces):
        return None
    if container == "mpegts" and run_on(pieces, gaps=True):
        return _script(pieces, [after.start - before.start for before, after in pairwise(pieces)])
    if not (container.startswith(("mov", "matroska")) and "Video: h264" in str(streams)):
        return None
    if any(is_several_files(one.path, container) for one in pieces):
        return None
    script = _script(pieces, [_APART] * (len(pieces) - 1))
    listed = np.sort(list_packets(input_file(script, one_thread=True))[0])
    parts = np.split(listed, np.searchsorted(listed, _APART * (np.arange(1, len(pieces)) - 0.5)))
    if np.isnan(listed).any() or not all(map(len, parts)):
        return None
    own = [part - _APART * at for at, part in enumerate(parts)]  # From each piece's start.
    steps = steps_between([one.start + times for one, times in zip(pieces, own, strict=True)])
    lengths = [a[-1] + step - b[0] for (a, b), step in zip(pairwise(own), steps, strict=True)]
    if any(one.duration > length + _OVERLAP for one, length in zip(pieces, lengths, strict=False)):
        return None
    script = _script(pieces, lengths)
    script.spliced = True
    return script


def _script(pieces: Sequence[Outline], lengths: Sequence[float]) -> Playlist:
    """`lengths` are the seconds from each piece's start to that of the next."""
    lines = ["ffconcat version 1.0"]
    for piece, length in zip(pieces, [*lengths, pieces[-1].duration], strict=True):
        name = local(piece.path).replace("'", r"'\''")
        lines += [f"file '{name}'", f"duration {length:.6f}"]
    with writing(Path(tempfile.gettempdir())):
        descriptor, name = tempfile.mkstemp(".ffconcat", "srtc-")
        weakref.finalize(script := Playlist(name), Path(name).unlink, missing_ok=True)
        with os.fdopen(descriptor, "wb") as file:
            file.write(os.fsencode("\n".join(lines)))
    script.notes = tuple(pieces[0].notes.items())
    return script
