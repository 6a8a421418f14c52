"""Follow the objects in each window's masks, into the tables and the overlay. Loads Numba.

The tracker settles a frame's rows some frames later, so each window leaves a few frames waiting.
"""

from collections.abc import Collection, Iterable, Iterator, Sequence
from itertools import groupby
from pathlib import Path

import numpy as np

from srtc_cli.core.engine.clip import SolvedWindow
from srtc_cli.core.grid.levels import Levels
from srtc_cli.core.objects.events import Event, EventFinder
from srtc_cli.core.objects.overlay import draw_overlay
from srtc_cli.core.objects.sighting import Sighting
from srtc_cli.core.objects.summary import Summariser, TrackSummary
from srtc_cli.core.objects.tracker import Tracker
from srtc_cli.errors import OutputError, writing
from srtc_cli.jobs.checkpoint import save_arrays
from srtc_cli.jobs.totals import Totals
from srtc_cli.media.files import flush_all
from srtc_cli.media.writers import ClipWriter
from srtc_cli.source.stream import Source
from srtc_cli.store.layout import EVENT_TABLE, MOT, OBJECT_TABLE, TRACK_TABLE
from srtc_cli.store.tables import finish_sorted, read_rows, seconds_text

_OBJECT_COLUMNS = ("frame", "seconds", *Sighting._fields[1:])

# The rows of each of some frames in a row.
Settled = Sequence[Sequence[Sighting]]


class Follower:
    """Takes the windows in order. What it remembers is in `totals`, and so in each checkpoint.

    It writes those of the `outputs` objects and mot into `folder`, and draws on `overlay`.
    """

    def __init__(
        self,
        source: Source,
        totals: Totals,
        folder: Path,
        outputs: Collection[str],
        overlay: ClipWriter | None,
    ) -> None:
        self._totals, self._tracker = totals, Tracker(totals.tracker)
        self._tables = _Tables(source, totals, folder) if "objects" in outputs else None
        self._mot = folder / MOT if "mot" in outputs else None
        self._overlay = overlay

    def store(self, solved: SolvedWindow, first: int, levels: Levels) -> None:
        """`first` is the input's index of the window's first kept frame."""
        masks, tracker = solved.result.masks, self._tracker
        start, settled = first - tracker.waiting, []
        for index, seen in enumerate(zip(masks, solved.frames, solved.unseen, strict=True), first):
            settled += tracker.update(index, *seen)
        # The last checkpoint vouches for the last rows too, so a resumed run cannot repeat them.
        if last := solved.window.is_last:
            settled += tracker.finish(first + len(masks) - 1)
        self._totals.tracker = self._tracker.state()
        if self._tables:
            self._tables.store(first, masks, start, settled, last)
        if self._mot:
            self._totals.append_rows(self._mot, (), (_mot_row(o) for one in settled for o in one))
        if self._overlay:
            _draw(self._overlay, solved, first, levels, start, settled)


class _Tables:
    """objects.csv, events.csv and tracks.csv."""

    def __init__(self, source: Source, totals: Totals, folder: Path) -> None:
        self._source, self._totals, self._folder = source, totals, folder
        state = totals.event_finder or {}
        self._finder, self._summariser = EventFinder(state), Summariser(state.get("tracks"))
        # The seconds and the share of foreground of each frame that is not settled.
        self._waiting: list[list[float]] = state.get("waiting", [])

    def store(self, first: int, masks: np.ndarray, start: int, rows: Settled, last: bool) -> None:
        """`masks` are of the frames from `first` on, and `rows` of those from `start` on."""
        totals, folder, clock = self._totals, self._folder, self._source.playback.seconds
        if OBJECT_TABLE in totals.table_bytes and TRACK_TABLE not in totals.table_bytes:
            totals.append_rows(folder / TRACK_TABLE, TrackSummary._fields, self._catch_up(start))
        waiting = self._waiting + [
            [float(clock(index)), np.count_nonzero(mask) / mask.size]
            for index, mask in enumerate(masks, first)
        ]
        lines, events, tracks = [], [], []
        for index, (objects, (seconds, share)) in enumerate(
            zip(rows, waiting, strict=False), start
        ):
            lines += [[index, seconds_text(seconds), *one[1:]] for one in objects]
            events += self._finder.update(seconds, objects, share)
            tracks += self._summariser.update(index, seconds, objects)
        self._waiting = waiting[len(rows) :]
        if last:
            events += self._finder.finish(self._source.playback.period)
            tracks += self._summariser.finish(self._source.playback.period)
        more = {"tracks": self._summariser.state(), "waiting": self._waiting}
        totals.event_finder = self._finder.state() | more
        totals.append_rows(folder / OBJECT_TABLE, _OBJECT_COLUMNS, lines)
        totals.append_rows(folder / EVENT_TABLE, Event._fields, map(_cells, events))
        path, lengths, header = folder / TRACK_TABLE, totals.table_bytes, TrackSummary._fields
        if last:
            length = lengths.get(TRACK_TABLE, 0)
            lengths[TRACK_TABLE] = finish_sorted(path, length, header, map(_cells, tracks))
        else:
            totals.append_rows(path, header, map(_cells, tracks))

    def _catch_up(self, stop: int) -> list[list[object]]:
        """Sum up the frames before `stop`, which a release without tracks.csv has stored."""
        path, clock = self._folder / OBJECT_TABLE, self._source.playback.seconds
        self._totals.append_rows(path, _OBJECT_COLUMNS, [])  # Drops a lost attempt's rows.
        rows = map(Sighting._make, read_rows(path, Sighting.__annotations__))
        frames = _by_frame(rows, range(self._source.first_index, stop))
        over = (self._summariser.update(index, clock(index), found) for index, found in frames)
        return [_cells(track) for tracks in over for track in tracks]


def _by_frame(rows: Iterable[Sighting], frames: range) -> Iterator[tuple[int, list[Sighting]]]:
    """Each of `frames` with its rows, if any."""
    start = frames.start
    for index, found in groupby(rows, lambda row: row.frame):
        yield from ((empty, []) for empty in range(start, index))
        yield index, list(found)
        start = index + 1
    yield from ((empty, []) for empty in range(start, frames.stop))


def _cells(row: Event | TrackSummary) -> list[object]:
    return [
        seconds_text(value) if name.endswith("_seconds") else value
        for name, value in row._asdict().items()
    ]


def _mot_row(one: Sighting) -> list[int]:
    """The box with full confidence, and no place in the world."""
    return [one.frame + 1, one.id, one.left + 1, one.top + 1, one.width, one.height, 1, -1, -1, -1]


def _draw(
    video: ClipWriter, solved: SolvedWindow, first: int, levels: Levels, start: int, rows: Settled
) -> None:
    """Add the frames from `start` on that have `rows`. The later ones wait on the disk."""
    result, folder = solved.result, video.folder / f".{video.name}.waiting"

    def picture_and_mask(index: int) -> tuple[np.ndarray, np.ndarray]:
        if index >= first:
            return levels.to_bytes(result.recovered[index - first]), result.masks[index - first]
        try:
            with np.load(folder / f"{index}.npz", allow_pickle=False) as stored:
                return stored["picture"], stored["mask"]
        except FileNotFoundError as error:
            raise OutputError(f"Parts of {video.path} are lost: run again with --force.") from error

    if rows:
        drawn = (draw_overlay(*picture_and_mask(at), one) for at, one in enumerate(rows, start))
        video.write_portable(start, len(rows), drawn)
    with writing(folder):
        folder.mkdir(exist_ok=True)
        for path in folder.glob("*.npz"):
            if int(path.stem) < start:  # The checkpoint before this window has no more use for it.
                path.unlink()
    later = range(max(first, start + len(rows)), first + len(result.masks))
    for index in later:
        picture, mask = picture_and_mask(index)
        save_arrays(folder / f"{index}.npz", {"picture": picture, "mask": mask})
    flush_all(folder / f"{index}.npz" for index in later)
