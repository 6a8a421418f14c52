"""What the report shows of the objects' tables, in a size that no run can outgrow."""

import bisect
import heapq
import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from itertools import groupby
from pathlib import Path
from typing import Any

import cv2
import numpy as np

from srtc_cli.core.objects.events import Event
from srtc_cli.core.objects.sighting import PATIENCE
from srtc_cli.core.objects.summary import TrackSummary
from srtc_cli.media.images import read_image
from srtc_cli.store import layout
from srtc_cli.store.tables import Columns, finite, read_rows

MOST_TRAILS, MOST_TRAIL_POINTS = 60, 128
MOST_EVENTS = 100
TIMELINE_STEPS = 1000
# Pixels along the longer side of the picture under the trails.
LARGEST_STILL = 1280

_OBJECT_COLUMNS: Columns = {"frame": int, "id": int, "x": finite, "y": finite}
_EVENT_COLUMNS, _TRACK_COLUMNS = (
    {name: int if kind is int else finite for name, kind in row.__annotations__.items()}
    for row in (Event, TrackSummary)
)
# The first format of a run that has a tracks.csv.
_TRACK_TABLE_SINCE = 3


@dataclass
class Trail:
    """An object's path: its centroid in every `stride`-th of its frames, and in the last."""

    id: int
    first_frame: int
    last_frame: int = 0
    points: list[tuple[float, float]] = field(default_factory=list)
    stride: int = 1
    count: int = 0

    def add(self, frame: int, x: float, y: float) -> None:
        if self.count and (self.count - 1) % self.stride:
            self.points.pop()
        if len(self.points) == MOST_TRAIL_POINTS:
            self.points, self.stride = self.points[::2], 2 * self.stride
        self.points.append((x, y))
        self.last_frame, self.count = frame, self.count + 1

    def middle(self) -> tuple[float, float]:
        """The point nearest to the centre of the box round the path."""
        centre = (np.min(self.points, axis=0) + np.max(self.points, axis=0)) / 2
        return min(self.points, key=lambda point: math.dist(point, centre))

    def span(self) -> float:
        """The diagonal of the box round the path."""
        return math.hypot(*(max(values) - min(values) for values in zip(*self.points, strict=True)))


@dataclass(frozen=True)
class Activity:
    """The objects and events of a run.

    Attributes:
        trails, events: The objects that range furthest, and the first events.
        tracks: The rows of tracks.csv for `trails`, if the run has that table.
        edges: Frames that cut the clip into steps.
        busy, crowds: For each step, whether it has an event, and the most objects in one frame.
        still: The background, as a JPEG. `size` is the width and height of the masks.
    """

    trails: list[Trail]
    tracks: list[TrackSummary]
    object_count: int
    events: list[Event]
    event_count: int
    edges: np.ndarray
    busy: np.ndarray
    crowds: np.ndarray
    still: bytes
    size: tuple[int, int]


def read_activity(run_dir: Path, record: Mapping[str, Any]) -> Activity | None:
    """None unless the run wrote both tables: files of those names may also be the user's."""
    tables = run_dir / layout.OBJECT_TABLE, run_dir / layout.EVENT_TABLE
    written = layout.output_names(record["settings"].get("outputs", ()), "")
    if not all(table.name in written and table.exists() for table in tables):
        return None
    first, frames = record["first_frame"], record["frames"]
    steps = min(frames, TIMELINE_STEPS)
    edges = first + np.arange(steps + 1) * frames // steps
    busy, crowds = np.zeros(steps, bool), np.zeros(steps, int)

    rows = _counted(read_rows(tables[0], _OBJECT_COLUMNS), edges[1:-1].tolist(), crowds)
    furthest: list[tuple[float, int, Trail]] = []
    object_count = 0
    for object_count, trail in enumerate(_trails(rows), 1):
        push = heapq.heappush if object_count <= MOST_TRAILS else heapq.heappushpop
        push(furthest, (trail.span(), -object_count, trail))
    trails = sorted((trail for *_, trail in furthest), key=lambda trail: trail.id)

    tracks, path = [], run_dir / layout.TRACK_TABLE
    if record["format_version"] >= _TRACK_TABLE_SINCE and path.exists():
        ids = {trail.id for trail in trails}
        tracks = sorted(TrackSummary(*r) for r in read_rows(path, _TRACK_COLUMNS) if r[0] in ids)

    events, event_count = [], 0
    for event_count, row in enumerate(read_rows(tables[1], _EVENT_COLUMNS), 1):
        event = Event(*row)
        start, stop = np.searchsorted(edges, [event.first_frame, event.last_frame], "right")
        busy[max(start - 1, 0) : stop] = True
        if event_count <= MOST_EVENTS:
            events.append(event)

    picture = read_image(run_dir / layout.STILL)
    still, size = _jpeg(picture), (picture.shape[1], picture.shape[0])
    return Activity(
        trails, tracks, object_count, events, event_count, edges, busy, crowds, still, size
    )


def _counted(rows: Iterable[list], starts: list[int], crowds: np.ndarray) -> Iterator[list]:
    """`rows` as they are, while `crowds` is filled. All steps but the first begin at `starts`."""
    for frame, together in groupby(rows, lambda row: row[0]):
        found, step = list(together), bisect.bisect_right(starts, frame)
        crowds[step] = max(crowds[step], len(found))
        yield from found


def _trails(rows: Iterable[list]) -> Iterator[Trail]:
    """Each trail, once its object has been gone for too long to come back."""
    live: dict[int, Trail] = {}
    swept = -math.inf
    for frame, id, x, y in rows:
        if frame - swept > PATIENCE:
            swept = frame
            for gone in [one for one in live.values() if frame - one.last_frame > PATIENCE + 1]:
                yield live.pop(gone.id)
        if id not in live:
            live[id] = Trail(id, frame)
        live[id].add(frame, x, y)
    yield from live.values()


def _jpeg(picture: np.ndarray) -> bytes:
    if picture.dtype != np.uint8:  # A deep picture often fills little of its range.
        picture = cv2.convertScaleAbs(picture, alpha=255 / max(1, int(picture.max())))
    scale = min(1, LARGEST_STILL / max(picture.shape))
    size = [max(1, round(scale * side)) for side in picture.shape[1::-1]]
    picture = cv2.resize(np.atleast_3d(picture)[..., ::-1], size, interpolation=cv2.INTER_AREA)
    return cv2.imencode(".jpg", picture, [cv2.IMWRITE_JPEG_QUALITY, 85])[1].tobytes()
