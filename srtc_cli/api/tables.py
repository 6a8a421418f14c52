"""The objects, tracks and events as record arrays: from solved windows, or from a run's folder."""

from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property
from itertools import groupby, repeat
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from srtc_cli.core.objects.events import Event
from srtc_cli.core.objects.sighting import Sighting
from srtc_cli.core.objects.summary import Summariser, TrackSummary
from srtc_cli.errors import InputError
from srtc_cli.scoring.results import FinishedRun
from srtc_cli.store import layout
from srtc_cli.store.tables import read_rows

if TYPE_CHECKING:
    from srtc_cli.core.objects.follower import SettledFrame

_OBJECT_COLUMNS = Sighting.__annotations__ | {"mean_value": float}
# The first format of a run that has a tracks.csv.
_TRACKS_SINCE = 3


class Records(NamedTuple):
    objects: np.recarray
    tracks: np.recarray
    events: np.recarray

    @classmethod
    def of(cls, objects: Iterable, tracks: Iterable, events: Iterable) -> "Records":
        forms = _OBJECT_COLUMNS, TrackSummary.__annotations__, Event.__annotations__
        parts = zip((objects, sorted(tracks), events), forms, strict=True)
        return cls(*(np.fromiter(map(tuple, r), [*f.items()]).view(np.recarray) for r, f in parts))


class WithTables(ABC):
    """Gives a result its three tables by name."""

    @cached_property
    @abstractmethod
    def _tables(self) -> Records: ...

    @property
    def objects(self) -> np.recarray:
        """A record for each object in each frame: the columns of objects.csv but `seconds`."""
        return self._tables.objects

    @property
    def tracks(self) -> np.recarray:
        """A record for each id, as in tracks.csv."""
        return self._tables.tracks

    @property
    def events(self) -> np.recarray:
        """A record for each stretch of time with an object in view, as in events.csv."""
        return self._tables.events


class FrameTrace(NamedTuple):
    """What following needs of a frame beside X and its mask. See `ObjectFollower.update`.

    `missing` and `whole` are bits along the rows, since a whole clip's are kept.
    """

    seconds: float
    pause: float | None
    missing: np.ndarray
    whole: np.ndarray | None


@dataclass
class _Pending:
    """Frames in a row, and what is settled of their tables."""

    unsettled: int
    objects: list[tuple] = field(default_factory=list)
    tracks: list[TrackSummary] = field(default_factory=list)
    events: list[Event] = field(default_factory=list)


class Tabulator:
    """Takes stretches of frames in turn, and gives each its tables once its rows are settled."""

    def __init__(self, first_frame: int, period: float) -> None:
        from srtc_cli.core.objects.follower import ObjectFollower  # It loads the tracker.

        self._next, self._period, self._follower = first_frame, period, ObjectFollower()
        self._stretches: deque[_Pending] = deque()
        self._pictures: deque[tuple[np.ndarray, np.ndarray]] = deque()

    @property
    def warnings(self) -> list[str]:
        return self._follower.tracker.warnings

    def add(
        self,
        recovered: Iterable[np.ndarray],
        masks: Iterable[np.ndarray],
        traces: Sequence[FrameTrace],
        last: bool = True,
    ) -> Iterator[Records]:
        self._stretches.append(_Pending(len(traces)))
        for frame, mask, trace in zip(recovered, masks, traces, strict=True):
            missing, whole = (
                bits if bits is None else np.unpackbits(bits, 1, mask.shape[1]).view(bool)
                for bits in (trace.missing, trace.whole)
            )
            assert missing is not None
            self._pictures.append((frame, mask))
            given = self._next, mask, frame, missing, trace.seconds
            self._take(self._follower.update(*given, whole=whole, pause=trace.pause))
            self._next += 1
        if last:
            settled, tracks, events = self._follower.finish(self._next - 1, self._period)
            self._take(settled)
            self._stretches[-1].tracks += tracks
            self._stretches[-1].events += events
        while self._stretches and not self._stretches[0].unsettled:
            done = self._stretches.popleft()
            yield Records.of(done.objects, done.tracks, done.events)

    def _take(self, settled: Iterable["SettledFrame"]) -> None:
        from srtc_cli.core.objects.labels import mean_values

        for one in settled:
            stretch = next(stretch for stretch in self._stretches if stretch.unsettled)
            means = mean_values(*self._pictures.popleft(), one.objects)
            stretch.objects += [(*row, mean) for row, mean in zip(one.objects, means, strict=True)]
            stretch.tracks += one.tracks
            stretch.events += one.events
            stretch.unsettled -= 1


def untraced(seconds: Iterable[float], size: tuple[int, ...]) -> list[FrameTrace]:
    """For frames of which only the times are known. Their recovered values count as observed."""
    none = np.packbits(np.zeros(size, bool), 1)
    return [FrameTrace(time, None, none, None) for time in seconds]


def follow_clip(
    recovered: Iterable[np.ndarray],
    masks: Iterable[np.ndarray],
    traces: Sequence[FrameTrace],
    first_frame: int,
    period: float,
) -> Records:
    (tables,) = Tabulator(first_frame, period).add(recovered, masks, traces)
    return tables


def stored_tables(run: FinishedRun) -> Records:
    """Those that the run wrote. If it wrote none, its masks are followed on its recovered clip."""
    frames, seconds, period = run.excerpt.frames, run.seconds(), 1 / run.record["fps"]
    if not run.has(layout.OBJECT_TABLE):
        if not {"recovered", "masks"} <= set(run.settings["outputs"]):
            run.stored("objects")
        traces = untraced(seconds, run.excerpt.size)
        pictures = run.read("recovered", frames), run.read("masks", frames)
        return follow_clip(*pictures, traces, frames[0], period)
    version, path = run.record["format_version"], run.folder / layout.OBJECT_TABLE
    events = read_rows(run.folder / layout.EVENT_TABLE, Event.__annotations__)
    sightings = list(map(Sighting._make, read_rows(path, Sighting.__annotations__)))
    means: Iterable[list[float]] = repeat([np.nan])
    with suppress(InputError):  # Earlier releases wrote no such column.
        means = list(read_rows(path, {"mean_value": lambda text: float(text or "nan")}))
    objects = ((*row, *mean) for row, mean in zip(sightings, means, strict=False))
    if version >= _TRACKS_SINCE:
        tracks = read_rows(run.folder / layout.TRACK_TABLE, TrackSummary.__annotations__)
        return Records.of(objects, tracks, events)
    rows = {index: list(found) for index, found in groupby(sightings, lambda row: row.frame)}
    summariser = Summariser()
    over = [
        summariser.update(at, t, rows.get(at, [])) for at, t in zip(frames, seconds, strict=True)
    ]
    return Records.of(
        objects, [one for some in (*over, summariser.finish(period)) for one in some], events
    )
