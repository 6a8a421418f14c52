"""Follow the objects in each window's masks, into the tables and the overlay. Loads Numba.

The tracker settles a frame's rows some frames later, so each window leaves a few frames waiting.
"""

import math
from collections.abc import Collection, Iterator, Mapping
from pathlib import Path

import numpy as np

from srtc_cli.core.engine.clip import SolvedWindow
from srtc_cli.core.grid.levels import Levels
from srtc_cli.core.objects.events import Event
from srtc_cli.core.objects.follower import ObjectFollower, SettledFrame, SolvedFrame
from srtc_cli.core.objects.labels import id_picture
from srtc_cli.core.objects.overlay import draw_overlay
from srtc_cli.core.objects.sighting import PLACE_COLUMNS, Sighting
from srtc_cli.core.objects.summary import TrackSummary
from srtc_cli.errors import OutputError, writing
from srtc_cli.jobs.checkpoint import save_arrays
from srtc_cli.jobs.totals import Totals
from srtc_cli.media.files import flush_all
from srtc_cli.media.writers import ClipWriter
from srtc_cli.source.stream import Source
from srtc_cli.store.layout import EVENT_TABLE, LABELS, MOT, OBJECT_TABLE, OVERLAY, TRACK_TABLE
from srtc_cli.store.tables import finish_sorted, read_rows, seconds_text, upgrade_rows

_OBJECT_COLUMNS = ("frame", "seconds", *Sighting._fields[1:])


class Follower:
    """Takes the windows in order. What it remembers is in `totals`.

    It writes those of the `wanted` files that are about objects into `folder`, or to `clips`.
    """

    def __init__(
        self,
        source: Source,
        totals: Totals,
        folder: Path,
        wanted: Collection[str],
        clips: Mapping[str, ClipWriter],
    ) -> None:
        self._source, self._totals, self._folder = source, totals, folder
        self._wanted, self._clips = wanted, clips
        self._objects = ObjectFollower(totals.tracker, totals.event_finder)

    @property
    def waiting(self) -> int:
        """How many of the frames that it has taken are not yet written."""
        return self._objects.tracker.waiting

    @property
    def warnings(self) -> list[str]:
        return self._objects.tracker.warnings

    def store(self, solved: SolvedWindow, first: int, levels: Levels) -> None:
        """`first` is the input's index of the window's first kept frame."""
        objects, totals, last = self._objects, self._totals, solved.window.is_last
        # The last checkpoint vouches for the last rows too, so a resumed run cannot repeat them.
        period = self._source.playback.period if last else None
        settled = objects.follow(first, self._frames(solved, first), period)
        totals.tracker, totals.event_finder = objects.tracker.state(), objects.state()
        if OBJECT_TABLE in self._wanted:
            self._write_tables(settled, last)
        if MOT in self._wanted:
            rows = (_mot_row(row) for one in settled for row in one.objects)
            totals.append_rows(self._folder / MOT, (), rows)
        if self._clips.keys() & {LABELS, OVERLAY}:
            self._draw(settled, solved, first, levels)

    def _frames(self, solved: SolvedWindow, first: int) -> Iterator[SolvedFrame]:
        playback, result = self._source.playback, solved.result
        # X is not drawn if nothing is missing, or if no output shows it.
        pictures = result.recovered if len(result.recovered) else solved.frames
        for at, seen in enumerate(zip(pictures, result.masks, solved.missing, strict=True)):
            index, whole = first + at, None if solved.roi is None else result.whole_masks[at]
            yield SolvedFrame(*seen, playback.seconds(index), whole, playback.pause_before(index))

    def _write_tables(self, settled: list[SettledFrame], last: bool) -> None:
        totals, folder = self._totals, self._folder
        rows = (_object_row(row, one.seconds) for one in settled for row in one.objects)
        totals.append_rows(folder / OBJECT_TABLE, _OBJECT_COLUMNS, rows)
        events = (_cells(event) for one in settled for event in one.events)
        totals.append_rows(folder / EVENT_TABLE, Event._fields, events)
        tracks = (_cells(track) for one in settled for track in one.tracks)
        path, lengths, header = folder / TRACK_TABLE, totals.table_bytes, TrackSummary._fields
        if last:
            lengths[TRACK_TABLE] = finish_sorted(path, lengths.get(TRACK_TABLE, 0), header, tracks)
        else:
            totals.append_rows(path, header, tracks)

    def _draw(
        self, settled: list[SettledFrame], solved: SolvedWindow, first: int, levels: Levels
    ) -> None:
        """Add the `settled` frames to the overlay and the labels. Later ones wait on the disk."""
        result, overlay, labels = solved.result, self._clips.get(OVERLAY), self._clips.get(LABELS)
        folder = self._clips[OVERLAY if overlay else LABELS].folder / ".overlay.waiting"
        stop = first + len(result.masks)
        start = stop - self.waiting - len(settled)

        def seen(index: int, name: str) -> np.ndarray:
            if index >= first:
                at = index - first
                return result.masks[at] if name == "mask" else levels.to_bytes(result.recovered[at])
            try:
                with np.load(folder / f"{index}.npz", allow_pickle=False) as stored:
                    return np.asarray(stored[name])
            except FileNotFoundError as error:
                raise OutputError(f"Parts of {folder} are lost: run again with --force.") from error

        if overlay and settled:
            drawn = (
                draw_overlay(seen(s.frame, "picture"), seen(s.frame, "mask"), s.objects)
                for s in settled
            )
            overlay.write_portable(start, len(settled), drawn)
        if labels and settled:
            most = max((row.id for one in settled for row in one.objects), default=0)
            dtype = np.promote_types(np.uint16, np.min_scalar_type(most))
            ids = (id_picture(seen(one.frame, "mask"), one.objects) for one in settled)
            labels.write(start, np.fromiter(ids, (dtype, result.masks[0].shape), len(settled)))
        with writing(folder):
            folder.mkdir(exist_ok=True)
            for path in folder.glob("*.npz"):
                if int(path.stem) < start:  # The checkpoint before this window has no use for it.
                    path.unlink()
        later = {at: folder / f"{at}.npz" for at in range(max(first, stop - self.waiting), stop)}
        for index, path in later.items():
            names = ("mask", "picture") if overlay else ("mask",)
            save_arrays(path, {name: seen(index, name) for name in names})
        flush_all(later.values())

    def update_old_rows(self, stored: int) -> None:
        """Bring up to date the tables that an earlier release left with frames up to `stored`."""
        totals, path = self._totals, self._folder / OBJECT_TABLE
        lengths, stop = totals.table_bytes, stored - self._objects.tracker.waiting
        if not (totals.rows_lack_means and OBJECT_TABLE in lengths):
            return
        length, totals.rows_lack_means = lengths[OBJECT_TABLE], False
        lengths[OBJECT_TABLE] = upgrade_rows(path, length, _OBJECT_COLUMNS, stop, lambda _: "")
        if TRACK_TABLE not in lengths:
            rows = (Sighting(*row) for row in read_rows(path, PLACE_COLUMNS))
            frames, clock = range(self._source.first_index, stop), self._source.playback.seconds
            tracks = map(_cells, self._objects.summariser.replay(rows, frames, clock))
            totals.append_rows(self._folder / TRACK_TABLE, TrackSummary._fields, tracks)


def _object_row(one: Sighting, seconds: float) -> list[object]:
    """A frame that waits in an earlier release's checkpoint has no mean."""
    mean = "" if math.isnan(one.mean_value) else f"{one.mean_value:.7g}"
    return [one.frame, seconds_text(seconds), *one[1:-1], mean]


def _cells(row: Event | TrackSummary) -> list[object]:
    return [
        seconds_text(value) if name.endswith("_seconds") else value
        for name, value in row._asdict().items()
    ]


def _mot_row(one: Sighting) -> list[int]:
    """The box with full confidence, and no place in the world."""
    return [one.frame + 1, one.id, one.left + 1, one.top + 1, one.width, one.height, 1, -1, -1, -1]
