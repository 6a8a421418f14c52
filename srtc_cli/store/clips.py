"""--outputs clips: each event, cut from the pieces of the recovered video once it is over."""

import csv
from bisect import bisect_left
from collections.abc import Iterator, Sequence
from itertools import islice
from pathlib import Path
from typing import Protocol

from srtc_cli.errors import writing
from srtc_cli.media.ffmpeg.mp4 import Timing, add_sound
from srtc_cli.media.files import replacing
from srtc_cli.media.video import CLOCK_SLACK
from srtc_cli.media.writers import ClipWriter
from srtc_cli.store.layout import CLIPS, EVENT_TABLE

# Seconds that a clip shows before its event, and after it.
LEAD = 1.0


class Times(Protocol):
    """When frames were taken, how long the last one lasts, and when they show in a video."""

    period: float

    def seconds(self, index: int) -> float: ...

    def timing(self, frames: range) -> Timing: ...


class EventClips:
    """Its state is the files on the disk, so any step may be repeated after a crash.

    Args:
        sole_user: Whether nothing else needs the `video`'s pieces, which may then be dropped.
    """

    def __init__(self, run: Path, video: ClipWriter, times: Times, sole_user: bool) -> None:
        self._run, self._video, self._sole_user = run, video, sole_user
        self._seconds, self._period, self._timing = times.seconds, times.period, times.timing
        self._done = 0

    def cut(self, stored: range, ended: bool) -> None:
        """Write each clip that lies within the `stored` frames, which a checkpoint vouches for."""
        with writing(self._run / CLIPS):
            (self._run / CLIPS).mkdir(exist_ok=True)
        for path, frames, over in self._events(stored, self._done):
            if frames.stop == stored.stop and not ended:
                return
            if not path.exists():
                start = self._seconds(frames.start) - self._seconds(stored.start)
                self._video.cut(path, frames, self._timing(frames), start)
            self._done += 1
            if self._sole_user:  # The next event begins after this one is over.
                self._video.drop_before(self._index_at(stored, over - LEAD))

    def add_sound(self, stored: range, sounds: Sequence[Path]) -> None:
        """`sounds` begin with the first of the `stored` frames."""
        origin = self._seconds(stored.start)
        for path, frames, _ in self._events(stored) if sounds else ():
            start, last = (self._seconds(index) - origin for index in (frames[0], frames[-1]))
            with replacing(path) as draft:
                add_sound(draft, path, sounds, start, last + self._period)

    def _events(self, stored: range, skip: int = 0) -> Iterator[tuple[Path, range, float]]:
        """Each event's file, that file's frames, and when the event is over."""
        with (self._run / EVENT_TABLE).open(newline="", encoding="utf-8") as table:
            for row in islice(csv.DictReader(table), skip, None):
                start, end = float(row["start_seconds"]), float(row["end_seconds"])
                frames = range(*(self._index_at(stored, at) for at in (start - LEAD, end + LEAD)))
                yield self._run / CLIPS / f"{int(row['event']):04d}.mp4", frames, end

    def _index_at(self, stored: range, seconds: float) -> int:
        return stored.start + bisect_left(stored, seconds - CLOCK_SLACK, key=self._seconds)
