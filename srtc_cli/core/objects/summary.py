"""What each id did in all: a row of tracks.csv."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import asdict, dataclass
from itertools import groupby
from typing import Any, NamedTuple

from srtc_cli.core.objects.sighting import PATIENCE, Sighting

# The centroid of an object at rest wanders with its outline. It has moved once it is this far from
# where it last had: in pixels, and in roots of its area.
LEAST_STEP, STEP = 2.0, 0.25


class TrackSummary(NamedTuple):
    """Times are as an event's. The speed is in pixels a second, from first frame to last."""

    id: int
    first_frame: int
    last_frame: int
    start_seconds: float
    end_seconds: float
    frames: int
    distance: float
    mean_speed: float
    mean_area: float


@dataclass
class _Journey:
    """An id's sums so far. `distance` is measured up to `anchor`, and `place` is the latest."""

    first_frame: int
    start_seconds: float
    anchor: Sequence[float]
    place: Sequence[float] = ()
    last_frame: int = 0
    last_seconds: float = 0.0
    end_seconds: float | None = None
    frames: int = 0
    area: int = 0
    distance: float = 0.0

    def add(self, seconds: float, row: Sighting) -> None:
        self.last_frame, self.last_seconds, self.end_seconds = row.frame, seconds, None
        self.frames, self.area, self.place = self.frames + 1, self.area + row.area, [row.x, row.y]
        step = math.dist(self.anchor, self.place)
        if step >= max(LEAST_STEP, STEP * math.sqrt(self.area / self.frames)):
            self.distance, self.anchor = self.distance + step, self.place

    def summary(self, id: int, duration: float) -> TrackSummary:
        distance = self.distance and self.distance + math.dist(self.anchor, self.place)
        elapsed = self.last_seconds - self.start_seconds
        end = self.last_seconds + duration if self.end_seconds is None else self.end_seconds
        speed = distance / elapsed if elapsed > 0 else 0.0
        # A time-lapse's speeds are far below a pixel a second, and keep four digits.
        speed = round(speed, 2) if speed >= 10 else float(f"{speed:.4g}")
        figures = round(distance, 2), speed, round(self.area / self.frames, 2)
        span = self.first_frame, self.last_frame, self.start_seconds, end
        return TrackSummary(id, *span, self.frames, *figures)


class Summariser:
    """Hears of every frame in turn, and returns each id's summary once it cannot come back.

    One made from another's `state()` goes on to the same summaries.
    """

    def __init__(self, state: Mapping[str, Any] | None = None) -> None:
        self._open = {int(id): _Journey(**one) for id, one in (state or {}).items()}

    def state(self) -> dict[str, Any]:
        """All that it knows, in JSON's types."""
        return {str(id): asdict(one) for id, one in self._open.items()}

    def update(
        self, frame: int, seconds: float, objects: Sequence[Sighting], pause: float | None = None
    ) -> list[TrackSummary]:
        """`objects` are the rows of `frame`, which appears at `seconds`.

        If the recording stopped before it, `pause` is when the last frame ceased to show.
        """
        for one in self._open.values():
            if one.end_seconds is None:
                one.end_seconds = seconds if pause is None else pause
        ended = [] if pause is None else self.finish(0)
        for row in objects:
            if row.id not in self._open:
                self._open[row.id] = _Journey(frame, seconds, [row.x, row.y])
            self._open[row.id].add(seconds, row)
        over = [id for id, one in self._open.items() if frame - one.last_frame > PATIENCE]
        return ended + [self._open.pop(id).summary(id, 0) for id in over]

    def replay(
        self, rows: Iterable[Sighting], frames: range, seconds: Callable[[int], float]
    ) -> list[TrackSummary]:
        """Hear of the `rows` of all those `frames`, which an earlier release did not sum up."""
        found, over = groupby(rows, lambda row: row.frame), []
        ahead, objects = next(found, (None, ()))
        for frame in frames:
            over += self.update(frame, seconds(frame), list(objects) if frame == ahead else [])
            if frame == ahead:
                ahead, objects = next(found, (None, ()))
        return over

    def finish(self, duration: float) -> list[TrackSummary]:
        """The rest, when the clip ends. Its last frame shows for `duration` seconds."""
        return [self._open.pop(id).summary(id, duration) for id in list(self._open)]
