"""The objects, tracks and events as record arrays: from solved windows, or from a run's folder."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from contextlib import suppress
from functools import cached_property, partial
from itertools import repeat
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from srtc_cli.core.objects.events import Event
from srtc_cli.core.objects.sighting import PLACE_COLUMNS, Sighting
from srtc_cli.core.objects.summary import Summariser, TrackSummary
from srtc_cli.errors import InputError
from srtc_cli.scoring.results import FinishedRun
from srtc_cli.store import layout
from srtc_cli.store.tables import read_rows

if TYPE_CHECKING:
    from srtc_cli.core.objects.follower import ObjectFollower, SettledFrame


class Records(NamedTuple):
    objects: np.recarray
    tracks: np.recarray
    events: np.recarray

    @classmethod
    def of(cls, objects: Iterable, tracks: Iterable, events: Iterable) -> "Records":
        forms = (row.__annotations__ for row in (Sighting, TrackSummary, Event))
        parts = zip((objects, sorted(tracks), events), forms, strict=True)
        return cls(*(np.fromiter(map(tuple, r), [*f.items()]).view(np.recarray) for r, f in parts))

    @classmethod
    def of_frames(cls, settled: Sequence["SettledFrame"]) -> "Records":
        return cls.of(*([row for one in settled for row in getattr(one, n)] for n in cls._fields))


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
    """What following needs of a frame beside X and its mask. See `SolvedFrame`.

    `missing` and `whole` are bits along the rows, since a whole clip's are kept.
    """

    seconds: float
    pause: float | None
    missing: np.ndarray
    whole: np.ndarray | None


def follow(
    follower: "ObjectFollower",
    recovered: Iterable[np.ndarray],
    masks: Iterable[np.ndarray],
    traces: Sequence[FrameTrace],
    first_frame: int,
    period: float | None,
) -> list["SettledFrame"]:
    """`ObjectFollower.follow` for frames with these traces."""
    from srtc_cli.core.objects.follower import SolvedFrame

    def solved(picture: np.ndarray, mask: np.ndarray, trace: FrameTrace) -> SolvedFrame:
        unpacked = partial(np.unpackbits, axis=1, count=mask.shape[1])
        whole = None if trace.whole is None else unpacked(trace.whole).view(bool)
        missing = unpacked(trace.missing).view(bool)
        return SolvedFrame(picture, mask, missing, trace.seconds, whole, trace.pause)

    return follower.follow(first_frame, map(solved, recovered, masks, traces), period)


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
    from srtc_cli.core.objects.follower import ObjectFollower  # It loads the tracker.

    return Records.of_frames(
        follow(ObjectFollower(), recovered, masks, traces, first_frame, period)
    )


def stored_tables(run: FinishedRun) -> Records:
    """Those that the run wrote. If it wrote none, its masks are followed on its recovered clip."""
    frames, seconds, period = run.excerpt.frames, run.seconds(), 1 / run.record["fps"]
    if not run.has(layout.OBJECT_TABLE):
        if not {"recovered", "masks"} <= set(run.settings["outputs"]):
            run.stored("objects")
        traces = untraced(seconds, run.excerpt.size)
        pictures = run.read("recovered", frames), run.read("masks", frames)
        return follow_clip(*pictures, traces, frames[0], period)
    path = run.folder / layout.OBJECT_TABLE
    events = read_rows(run.folder / layout.EVENT_TABLE, Event.__annotations__)
    means: Iterable[list[float]] = repeat([np.nan])
    with suppress(InputError):  # Earlier releases wrote no such column.
        means = list(read_rows(path, {"mean_value": lambda text: float(text or "nan")}))
    pairs = zip(read_rows(path, PLACE_COLUMNS), means, strict=False)
    objects = [Sighting(*row, *mean) for row, mean in pairs]
    if run.has(layout.TRACK_TABLE):
        tracks = read_rows(run.folder / layout.TRACK_TABLE, TrackSummary.__annotations__)
        return Records.of(objects, tracks, events)
    summariser = Summariser()
    over = summariser.replay(objects, frames, lambda index: seconds[index - frames.start])
    return Records.of(objects, over + summariser.finish(period), events)
