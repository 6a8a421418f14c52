"""Many pieces through one ffmpeg. Starting it costs more than decoding a small piece."""

import os
import re
import tempfile
import weakref
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from pathlib import Path

from srtc_cli.errors import writing
from srtc_cli.media.ffmpeg.process import Ffmpeg, Playlist, input_file, local

# Files on one command line, which Windows limits to 32,000 characters.
_AT_ONCE = 40
# Seconds by which the span of a piece's sound and picture may differ from that of its stamps.
_SEAM = 0.5
_INPUT = re.compile(r"^\[info\] Input #\d+, ([\w,]+), from ")
_SPAN = re.compile(r"^\[info\]   Duration: (\d+):(\d+):([\d.]+), start: (-?[\d.]+)")
# Rates are left out, since those of a short piece are guesses.
_STREAM = re.compile(r"^\[info\]   Stream #\d+:(.*?)(, [\d.]+k? (kb/s|fps|tbr)|, start|$)")


@dataclass
class Outline:
    """A file as its header shows it. `start` is the first stamp of any stream."""

    path: Path
    container: str
    start: float = float("nan")
    duration: float = 0.0
    streams: list[str] = field(default_factory=list)


def outlines(paths: Sequence[Path]) -> list[Outline]:
    """Empty if any cannot be opened."""
    found: list[Outline] = []

    def watch(line: str) -> None:
        if opened := _INPUT.match(line):
            found.append(Outline(paths[min(len(found), len(paths) - 1)], opened[1]))
        elif found and (span := _SPAN.match(line)):
            hours, minutes, seconds, found[-1].start = map(float, span.groups())
            found[-1].duration = 3600 * hours + 60 * minutes + seconds
        elif found and (stream := _STREAM.match(line)):
            found[-1].streams.append(stream[1])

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


def playlist(pieces: Sequence[Outline]) -> Playlist | None:
    """A temporary script that plays the segments of one transport stream, if they are such."""
    alike = all((one.container, one.streams) == ("mpegts", pieces[0].streams) for one in pieces)
    if not (alike and run_on(pieces, gaps=True)) or any({*"\r\n"} & {*str(p.path)} for p in pieces):
        return None
    lengths = [after.start - before.start for before, after in pairwise(pieces)]
    lines = ["ffconcat version 1.0"]
    for piece, length in zip(pieces, [*lengths, pieces[-1].duration], strict=True):
        name = local(piece.path).replace("'", r"'\''")
        lines += [f"file '{name}'", f"duration {length:.6f}"]
    with writing(Path(tempfile.gettempdir())):
        descriptor, name = tempfile.mkstemp(".ffconcat", "srtc-")
        weakref.finalize(script := Playlist(name), Path(name).unlink, missing_ok=True)
        with os.fdopen(descriptor, "wb") as file:
            file.write(os.fsencode("\n".join(lines)))
    return script
