"""What the report shows of the objects' tables, in a size that no run can outgrow."""

import bisect
import heapq
import math
from collections import Counter
from dataclasses import dataclass
from itertools import groupby
from pathlib import Path

import cv2
import numpy as np

from srtc_cli.core.objects.events import Event
from srtc_cli.core.objects.summary import TrackSummary
from srtc_cli.media.images import read_image
from srtc_cli.scoring.results import FinishedRun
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


@dataclass
class Trail:
    """An object's path: its centroid in evenly spread frames, and in the last.

    `span` is the diagonal of the box round the path.
    """

    id: int
    first_frame: int
    last_frame: int
    points: list[tuple[float, float]]
    span: float

    def middle(self) -> tuple[float, float]:
        """The point nearest to the centre of the box round the path."""
        centre = (np.min(self.points, axis=0) + np.max(self.points, axis=0)) / 2
        return min(self.points, key=lambda point: math.dist(point, centre))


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


def read_activity(run: FinishedRun) -> Activity | None:
    """None unless the run wrote both tables."""
    if not (run.has(layout.OBJECT_TABLE) and run.has(layout.EVENT_TABLE)):
        return None
    run_dir, first, frames = run.folder, run.excerpt.frames.start, len(run.excerpt.frames)
    steps = min(frames, TIMELINE_STEPS)
    edges = first + np.arange(steps + 1) * frames // steps
    busy, crowds = np.zeros(steps, bool), np.zeros(steps, int)
    trails, object_count = _trails(run_dir / layout.OBJECT_TABLE, edges[1:-1].tolist(), crowds)
    ids = {trail.id for trail in trails}
    rows = read_rows(run_dir / layout.TRACK_TABLE, _TRACK_COLUMNS)
    shown = (TrackSummary(*row) for row in rows if row[0] in ids)
    tracks = sorted(shown) if run.has(layout.TRACK_TABLE) else []

    events, event_count = [], 0
    for event_count, row in enumerate(read_rows(run_dir / layout.EVENT_TABLE, _EVENT_COLUMNS), 1):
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


def _trails(table: Path, starts: list[int], crowds: np.ndarray) -> tuple[list[Trail], int]:
    """Those that range furthest, and the number of objects.

    It fills `crowds`, all of whose steps but the first begin at `starts`.
    """
    boxes: dict[int, tuple[float, float, float, float]] = {}
    counts: Counter[int] = Counter()
    for frame, together in groupby(read_rows(table, _OBJECT_COLUMNS), lambda row: row[0]):
        rows, step = list(together), bisect.bisect_right(starts, frame)
        crowds[step] = max(crowds[step], len(rows))
        for _, id, x, y in rows:
            left, top, right, bottom = boxes.get(id, (x, y, x, y))
            boxes[id] = min(left, x), min(top, y), max(right, x), max(bottom, y)
            counts[id] += 1
    spans = {id: math.dist(box[:2], box[2:]) for id, box in boxes.items()}
    furthest = set(heapq.nlargest(MOST_TRAILS, spans, spans.__getitem__))
    trails: dict[int, Trail] = {}
    seen: Counter[int] = Counter()
    for frame, id, x, y in read_rows(table, _OBJECT_COLUMNS):
        if id in furthest:
            trail = trails.setdefault(id, Trail(id, frame, frame, [], spans[id]))
            stride = -(-counts[id] // (MOST_TRAIL_POINTS - 1))
            if not seen[id] % stride or seen[id] == counts[id] - 1:
                trail.points.append((x, y))
            trail.last_frame, seen[id] = frame, seen[id] + 1
    return [trails[id] for id in sorted(trails)], len(boxes)


def _jpeg(picture: np.ndarray) -> bytes:
    if picture.dtype != np.uint8:  # A deep picture often fills little of its range.
        picture = cv2.convertScaleAbs(picture, alpha=255 / max(1, int(picture.max())))
    scale = min(1, LARGEST_STILL / max(picture.shape))
    size = [max(1, round(scale * side)) for side in picture.shape[1::-1]]
    picture = cv2.resize(np.atleast_3d(picture)[..., ::-1], size, interpolation=cv2.INTER_AREA)
    return cv2.imencode(".jpg", picture, [cv2.IMWRITE_JPEG_QUALITY, 85])[1].tobytes()
