"""--join: the pieces of one recording as one clip, on one timeline."""

import math
import re
import threading
from bisect import bisect_right
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager, suppress
from datetime import datetime
from functools import partial
from itertools import pairwise
from pathlib import Path

import numpy as np

from srtc_cli.errors import InputError
from srtc_cli.media import limits
from srtc_cli.media.clip import Clip, Layered, OnDamage
from srtc_cli.media.ffmpeg import luma
from srtc_cli.media.ffmpeg.clock import pace
from srtc_cli.media.ffmpeg.listen import Span
from srtc_cli.media.ffmpeg.playlist import Outline, outlines, playlist, run_on
from srtc_cli.media.pictures.order import natural_key, times_in_names
from srtc_cli.media.readers import open_clip
from srtc_cli.media.recording import Recording
from srtc_cli.media.video import CLOCK_SLACK, VideoClip

# Frames from which a piece's own rate is trusted.
_FEWEST_TIMED = 3
# From this many on, like pieces are read as one file. Messages then name the frame, not the piece.
_MANY_PIECES = 8
# Seconds by which the time in a piece's name or tag may be off, beside its rounding.
_WALL_CLOCK_SLACK = 2.0
# Pieces that are searched for luma beyond the nominal range.
_SEARCHED_PIECES = 3


def open_joined(paths: Sequence[Path], channel: int | None = None) -> Clip:
    """Every piece is opened and checked now, so that none fails after hours of solving."""
    if len(paths) == 1:
        return open_clip(paths[0], channel)
    given = paths = [Path(path).absolute() for path in paths]
    known = outlines(paths) if all(path.is_file() for path in paths) else []
    if _is_the_shells_order(paths):
        by_stamps = sorted(known, key=lambda piece: piece.start)
        if run_on(by_stamps, gaps=False):
            paths = [piece.path for piece in by_stamps]
        elif len({re.sub(r"\d+", "0", str(path)) for path in paths}) == 1:
            paths = sorted(paths, key=lambda path: natural_key(f"{path}."))
    script = None
    if len(known) >= _MANY_PIECES and channel is None:
        named = {piece.path: piece for piece in known}
        known = [named[path] for path in paths]
        script = playlist(known, partial(_steps_between, known))
    clip = (
        VideoClip(Recording(_name(paths), script, paths))
        if script
        else JoinedClip(_opened(paths, channel))
    )
    if paths != given:
        at = next(at for at, path in enumerate(paths) if path != given[at])
        clip.notes.append(
            "The pieces are joined in the order of their numbers or timestamps, and not of the "
            f"alphabet: piece {at + 1} is {paths[at].name}."
        )
    return clip


def _name(paths: Sequence[Path]) -> Path:
    """Only messages use it, and they count frames through all the pieces."""
    return Path(f"{paths[0]} (joined with {len(paths) - 1} more)")


def _steps_between(pieces: Sequence[Outline], stamps: list[np.ndarray]) -> list[float]:
    """Seconds from each piece's last frame to the next one's first, as `JoinedClip` has them."""
    began = _began([(one.path, one.notes) for one in pieces])
    steps = []
    for number, (before, after) in enumerate(pairwise(stamps), 1):
        timed = before if len(before) >= _FEWEST_TIMED else max(stamps, key=len)
        _, period = pace(None, np.diff(timed)) or (None, pieces[number - 1].duration)
        gap = after[0] - before[-1]
        pause = _pause(began, number, before[-1] - before[0], pieces[number].duration)
        steps.append(gap if gap > CLOCK_SLACK else pause or period)
    return steps


def _began(pieces: Sequence[tuple[Path, dict[str, str]]]) -> list[float]:
    """When each piece was recorded, in seconds, if all their names or all their notes say so."""
    if pieces and (named := times_in_names([path.name for path, _ in pieces])):
        return named
    with suppress(KeyError, ValueError, OverflowError, OSError):
        return [datetime.fromisoformat(notes["creation_time"]).timestamp() for _, notes in pieces]
    return []


def _pause(began: list[float], number: int, length: float, own_length: float) -> float | None:
    """Seconds before that piece, if the time of day shows a pause after the `length` before it."""
    if not began:
        return None
    apart, rounding = began[number] - began[number - 1], 1 if any(t % 60 for t in began) else 60
    longest = max(length, own_length)  # Some cameras note when a piece ends.
    return apart - length if apart > longest + rounding + _WALL_CLOCK_SLACK else None


def _opened(paths: Sequence[Path], channel: int | None) -> list[Clip]:
    pieces: list[Clip] = []
    for number, path in enumerate(paths, 1):
        with _blaming(f"Piece {number} of {len(paths)}"):
            pieces.append(open_clip(path, channel))
            pieces[-1].find_time_axis()
        if _form(pieces[-1]) != _form(pieces[0]):
            raise InputError(
                f"Piece {number}, {path}, is {_form(pieces[-1])} but {paths[0]} is "
                f"{_form(pieces[0])}: leave it out, or run it on its own."
            )
    if videos := [piece for piece in pieces if isinstance(piece, VideoClip)]:
        searched = videos[:: math.ceil(len(videos) / _SEARCHED_PIECES)]
        used = luma.widest(video.luma for video in searched)
        for video in videos:
            video.luma = used
    return pieces


def _is_the_shells_order(paths: Sequence[Path]) -> bool:
    """Most locales skip punctuation and case when they sort."""
    names = list(map(str, paths))
    letters = [re.sub(r"[\W_]", "", name.casefold()) for name in names]
    return names == sorted(names) or letters == sorted(letters)


@contextmanager
def _blaming(piece: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{piece}: {error}") from error


def _form(clip: Clip) -> str:
    colours = "grey" if clip.channels == 1 else "colour"
    depth = f"{int(clip.white).bit_length()}-bit" if clip.dtype.kind == "u" and clip.white else ""
    kind = "video" if isinstance(clip, VideoClip) else "frames"
    return f"{limits.size_text(clip.size)} {colours} {depth or clip.dtype.name} {kind}"


def videos_of(clip: Clip) -> list[VideoClip]:
    """The video files that a clip consists of: none, itself, or its pieces."""
    pieces = clip.pieces if isinstance(clip, JoinedClip) else [clip]
    return [piece for piece in pieces if isinstance(piece, VideoClip)]


class JoinedClip(Clip):
    """A piece keeps the gap that its stamps show, or else its name or creation time."""

    def __init__(self, pieces: Sequence[Clip]) -> None:
        first = pieces[0]
        super().__init__(_name([piece.path for piece in pieces]))
        self.pieces = pieces
        self.height, self.width = first.size
        self.channels, self.dtype, self.white = first.channels, first.dtype, first.white
        # The longest piece knows the rate best.
        longest = max(pieces, key=lambda piece: piece.estimate or 0)
        self.fps, self.period = longest.fps, longest.period
        self.first_steps, self.natural_format = longest.first_steps, first.natural_format
        self.calibration = first.calibration
        self.held_bytes = sum(piece.held_bytes for piece in pieces)
        self.damage = [problem for piece in pieces for problem in piece.damage]
        self.notes = [note for piece in pieces for note in piece.notes]
        counts = [piece.count for piece in pieces if piece.count is not None]
        self.count = sum(counts) if len(counts) == len(pieces) else None
        self.estimate = sum(piece.estimate or 0 for piece in pieces) or None
        self._videos = videos_of(self)
        self._began = _began([(one.path, dict(one.header.notes)) for one in self._videos])
        if not self._videos and self.period:
            self.set_times(_end_to_end(pieces, self.period))
        # Each piece's first index and first time, as far as they are known.
        self._firsts, self._times, self._lock = [0], [0.0], threading.Lock()

    def layers(self, start: int, stop: int | None, on_damage: OnDamage, step: int = 1) -> Layered:
        first, due = 0, start
        for number, piece in enumerate(self.pieces, 1):
            if stop is not None and due >= stop:
                return
            if piece.known_length is None or due < first + piece.known_length:
                own = piece.layers(due - first, stop and stop - first, on_damage, step)
                with _blaming(f"Piece {number}, taken on its own"), closing(own):
                    for frame in own:
                        yield frame
                        due += step
            if stop is None or due < stop:
                first += _length(piece)

    def count_frames(self, on_damage: OnDamage) -> int:
        return sum(piece.count_frames(on_damage) for piece in self.pieces)

    def piece_at(self, index: int) -> tuple[Clip, int]:
        """The piece that holds a frame which has been read, and the frame's index there."""
        for piece in self.pieces:
            if piece.known_length is None or index < piece.known_length:
                break
            index -= piece.known_length
        return piece, index

    def seconds(self, index: int) -> float | None:
        if not self._videos:
            return super().seconds(index)
        number = bisect_right(self._firsts, index) - 1
        while not self._videos[number].holds(index - self._firsts[number]):
            number = self._place(number + 1)
        return round(
            self._times[number] + self._videos[number].seconds(index - self._firsts[number]), 6
        )

    def times(self, start: int, stop: int) -> np.ndarray:
        parts = [np.zeros(0)]
        for number in range(bisect_right(self._firsts, start) - 1, len(self._videos)):
            first = self._firsts[self._place(number)]
            own = self._videos[number].times(max(0, start - first), stop - first)
            parts.append(np.round(self._times[number] + own, 6))
            if stop <= first + len(self._videos[number].clock.times):
                break
        return np.concatenate(parts)

    def index_at(self, seconds: float, fps: float) -> int:
        if not self._videos:
            return super().index_at(seconds, fps)
        for number, video in enumerate(self._videos):
            own = video.index_at(max(0.0, seconds - self._times[self._place(number)]), fps)
            if video.holds(own):
                break
        return self._firsts[number] + own

    def places(self) -> Iterator[Span]:
        """For each piece that a pass has begun, its first time and the restarts on either side."""
        begun = [video for video in self._videos if video.clock.times]
        start = -math.inf
        for number in range(len(begun)):
            restart = number + 1 < len(begun) and self._gap_before(self._place(number + 1)) is None
            stop = self._times[number + 1] if restart else math.inf
            yield Span(self._times[number], start, stop)
            start = stop if restart else -math.inf

    def _place(self, number: int) -> int:
        """Find where a piece begins, once the one before it is placed. Returns `number`."""
        with self._lock:
            if number == len(self._firsts):
                before = self._videos[number - 1]
                length = _length(before)
                # A recorder may change its rate, but a frame or two cannot show that.
                period = self.period if length < _FEWEST_TIMED else before.period
                step = self._gap_before(number) or period or before.clock.period
                self._times.append(self._times[-1] + before.clock.times[-1] + step)
                self._firsts.append(self._firsts[-1] + length)
        return number

    def _gap_before(self, number: int) -> float | None:
        """Seconds from the frame before a piece to its first; None if nothing tells."""
        before, after = self._videos[number - 1 : number + 1]
        after.holds(0)
        gap = -after.clock.stretches[0].shift - before.clock.last_stamp
        alike = before.header.container == after.header.container
        if alike and gap > CLOCK_SLACK:
            return gap
        return _pause(self._began, number, before.clock.times[-1], after.header.duration or 0)


def _end_to_end(pieces: Sequence[Clip], period: float) -> list[float]:
    """The times of folders or stacks, as far as they have any."""
    times: list[float] = []
    for own in (piece.taken for piece in pieces if piece.taken is not None):
        times.extend(own if not times or own[0] > times[-1] else own - own[0] + times[-1] + period)
    return times


def _length(piece: Clip) -> int:
    """The pass that reads a piece's frames reports its damage."""
    if isinstance(piece, VideoClip):
        piece.holds(limits.MAX_FRAMES)
    return piece.known_length or piece.count_frames(lambda problem: None)
