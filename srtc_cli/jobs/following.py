"""Follow the objects in each window's masks, into the tables and the overlay. Loads Numba.

The tracker settles a frame's rows some frames later, so each window leaves a few frames waiting.
"""

from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from itertools import groupby
from pathlib import Path

import numpy as np

from srtc_cli.core.engine.clip import SolvedWindow
from srtc_cli.core.grid.levels import Levels
from srtc_cli.core.objects.events import Event
from srtc_cli.core.objects.follower import ObjectFollower, SettledFrame
from srtc_cli.core.objects.labels import id_picture, mean_values
from srtc_cli.core.objects.overlay import draw_overlay
from srtc_cli.core.objects.sighting import Sighting
from srtc_cli.core.objects.summary import TrackSummary
from srtc_cli.errors import OutputError, writing
from srtc_cli.jobs.checkpoint import Arrays, save_arrays
from srtc_cli.jobs.totals import Totals
from srtc_cli.media.files import flush_all
from srtc_cli.media.writers import ClipWriter
from srtc_cli.source.stream import Source
from srtc_cli.store.layout import EVENT_TABLE, LABELS, MOT, OBJECT_TABLE, OVERLAY, TRACK_TABLE
from srtc_cli.store.tables import finish_sorted, read_rows, seconds_text, upgrade_rows

_OBJECT_COLUMNS = ("frame", "seconds", *Sighting._fields[1:], "mean_value")


class Follower:
    """Takes the windows in order. What it remembers is in `totals` and its `state`.

    It writes those of the `wanted` files that are about objects into `folder`, or to `clips`.
    """

    def __init__(
        self,
        source: Source,
        totals: Totals,
        state: Arrays,
        folder: Path,
        wanted: Collection[str],
        clips: Mapping[str, ClipWriter],
    ) -> None:
        self._source, self._totals, self._folder = source, totals, folder
        self._wanted, self._clips = wanted, clips
        self._objects = ObjectFollower(totals.tracker, totals.event_finder)
        if totals.event_finder is None:  # Before version 4, only the tables kept this state.
            unknown = [[0.0, 0.0]] * self._objects.tracker.waiting
            self._objects = ObjectFollower(totals.tracker, {"waiting": unknown})
        # Each waiting frame's mask as bits, and the values of X under it.
        self._waiting = {name: one for name, one in state.items() if name[:4] in ("bits", "vals")}

    @property
    def waiting(self) -> int:
        """How many of the frames that it has taken are not yet written."""
        return self._objects.tracker.waiting

    @property
    def warnings(self) -> list[str]:
        return self._objects.tracker.warnings

    def state(self) -> Arrays:
        return self._waiting

    def store(self, solved: SolvedWindow, first: int, levels: Levels) -> None:
        """`first` is the input's index of the window's first kept frame."""
        objects, playback, result = self._objects, self._source.playback, solved.result
        start, settled = first - objects.tracker.waiting, []
        for at, seen in enumerate(zip(result.masks, solved.frames, solved.missing, strict=True)):
            index, whole = first + at, None if solved.roi is None else result.whole_masks[at]
            paused = index > self._source.first_index and playback.follows_pause(index)
            pause = playback.seconds(index - 1) + playback.period if paused else None
            settled += objects.update(
                index, *seen, playback.seconds(index), whole=whole, pause=pause
            )
        tracks: list[TrackSummary] = []
        events: list[Event] = []
        # The last checkpoint vouches for the last rows too, so a resumed run cannot repeat them.
        if last := solved.window.is_last:
            rest, tracks, events = objects.finish(first + len(result.masks) - 1, playback.period)
            settled += rest
        tracks = [track for one in settled for track in one.tracks] + tracks
        events = [event for one in settled for event in one.events] + events
        self._totals.tracker, self._totals.event_finder = objects.tracker.state(), objects.state()
        if OBJECT_TABLE in self._wanted:
            self._write_tables(self._object_rows(settled, solved, first), events, tracks, last)
        if MOT in self._wanted:
            rows = (_mot_row(row) for one in settled for row in one.objects)
            self._totals.append_rows(self._folder / MOT, (), rows)
        if LABELS in self._clips and settled:
            self._clips[LABELS].write(start, self._labels(settled, solved, first))
        if OVERLAY in self._clips:
            _draw(
                self._clips[OVERLAY], solved, first, levels, start, [one.objects for one in settled]
            )
        self._keep(range(start + len(settled), first + len(result.masks)), solved, first)

    def _seen(self, index: int, solved: SolvedWindow, first: int) -> tuple[np.ndarray, np.ndarray]:
        """X and the mask. Of a frame that has waited, X is known only under the mask."""
        result, like = solved.result, solved.frames[0]
        if index >= first:  # With nothing missing, X may not have been drawn.
            recovered = result.recovered if len(result.recovered) else solved.frames
            return recovered[index - first], result.masks[index - first]
        bits, picture = self._waiting[f"bits{index}"], np.zeros_like(like)
        mask = np.unpackbits(bits, axis=1, count=like.shape[1]).view(bool)
        picture[mask] = self._waiting[f"vals{index}"]
        return picture, mask

    def _is_known(self, index: int, first: int) -> bool:
        """A checkpoint before version 4 has nothing of the frames that wait."""
        return index >= first or f"bits{index}" in self._waiting

    def _keep(self, indices: range, solved: SolvedWindow, first: int) -> None:
        waiting: dict[str, np.ndarray] = {}
        for index in indices if {OBJECT_TABLE, LABELS} & {*self._wanted} else ():
            if self._is_known(index, first):
                picture, mask = self._seen(index, solved, first)
                waiting |= {f"bits{index}": np.packbits(mask, 1), f"vals{index}": picture[mask]}
        self._waiting = waiting

    def _labels(self, settled: list[SettledFrame], solved: SolvedWindow, first: int) -> np.ndarray:
        most = max((row.id for one in settled for row in one.objects), default=0)
        dtype = np.promote_types(np.uint16, np.min_scalar_type(most))
        labels = np.empty((len(settled), *solved.missing[0].shape), dtype)
        for one, picture in zip(settled, labels, strict=True):
            picture[:] = id_picture(self._seen(one.frame, solved, first)[1], one.objects)
        return labels

    def _object_rows(
        self, settled: list[SettledFrame], solved: SolvedWindow, first: int
    ) -> Iterator[list[object]]:
        for one in (one for one in settled if one.objects):
            means = [""] * len(one.objects)
            if self._is_known(one.frame, first):
                values = mean_values(*self._seen(one.frame, solved, first), one.objects)
                means = [f"{value:.7g}" for value in values]
            for row, mean in zip(one.objects, means, strict=True):
                yield [one.frame, seconds_text(one.seconds), *row[1:], mean]

    def _write_tables(
        self, rows: Iterable[list], events: list[Event], tracks: list[TrackSummary], last: bool
    ) -> None:
        totals, folder = self._totals, self._folder
        totals.append_rows(folder / OBJECT_TABLE, _OBJECT_COLUMNS, rows)
        totals.append_rows(folder / EVENT_TABLE, Event._fields, map(_cells, events))
        path, lengths, header = folder / TRACK_TABLE, totals.table_bytes, TrackSummary._fields
        if last:
            length = lengths.get(TRACK_TABLE, 0)
            lengths[TRACK_TABLE] = finish_sorted(path, length, header, map(_cells, tracks))
        else:
            totals.append_rows(path, header, map(_cells, tracks))

    def update_old_rows(self, stored: int) -> None:
        """Bring up to date the tables that an earlier release left with frames up to `stored`."""
        totals, path = self._totals, self._folder / OBJECT_TABLE
        lengths, stop = totals.table_bytes, stored - self._objects.tracker.waiting
        if not (totals.rows_lack_means and OBJECT_TABLE in lengths):
            return
        length, totals.rows_lack_means = lengths[OBJECT_TABLE], False
        lengths[OBJECT_TABLE] = upgrade_rows(path, length, _OBJECT_COLUMNS, stop, lambda _: "")
        if TRACK_TABLE not in lengths:
            summariser, clock = self._objects.summariser, self._source.playback.seconds
            rows = map(Sighting._make, read_rows(path, Sighting.__annotations__))
            frames = _by_frame(rows, range(self._source.first_index, stop))
            over = (summariser.update(index, clock(index), found) for index, found in frames)
            cells = [_cells(track) for tracks in over for track in tracks]
            totals.append_rows(self._folder / TRACK_TABLE, TrackSummary._fields, cells)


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
    video: ClipWriter,
    solved: SolvedWindow,
    first: int,
    levels: Levels,
    start: int,
    rows: Sequence[Sequence[Sighting]],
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
