"""The stretches of time with something in view."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from srtc_cli.core.objects.sighting import PATIENCE, Sighting

# An empty view ends an event once it has lasted this many seconds.
LONGEST_GAP = 1.0

_MICROSECONDS = 1e6  # ffmpeg reads times no finer.


class Event(NamedTuple):
    """It runs from when its first frame appears to when its last one is replaced."""

    event: int
    first_frame: int
    last_frame: int
    start_seconds: float
    end_seconds: float
    objects: int
    peak_share: float


class EventFinder:
    """Hears of every frame in turn, the empty ones too, and returns each event once it is over.

    A finder made from another's `state()` goes on to the same events.
    """

    def __init__(self, state: Mapping[str, Any] | None = None) -> None:
        state = state or {}
        self._count: int = state.get("count", 0)
        self._open = Event(*state["open"]) if state.get("open") else None
        # Whether the last frame had an object. If so, the open event's end is that frame's start.
        self._busy: bool = state.get("busy", False)
        # The last frame of each of the open event's objects that may yet come back.
        self._recent: dict[int, int] = dict(state.get("recent", ()))

    def state(self) -> dict[str, Any]:
        """All that the finder knows, in JSON's types."""
        return {
            "count": self._count,
            "open": self._open and list(self._open),
            "busy": self._busy,
            "recent": [list(pair) for pair in self._recent.items()],
        }

    def update(
        self, seconds: float, objects: Sequence[Sighting], share: float, pause: float | None = None
    ) -> list[Event]:
        """The event, if any, that is over by this frame.

        Args:
            seconds: When the frame appears.
            objects: The tracker's rows for it.
            share: The share of its pixels that are foreground.
            pause: If the recording stopped before this frame, when the last one ceased to show.
        """
        seconds, over = float(seconds), []
        if self._open and self._busy:
            self._open = self._open._replace(end_seconds=seconds if pause is None else float(pause))
        gap = round(seconds - self._open.end_seconds, 5) if self._open else 0
        if pause is not None or gap >= LONGEST_GAP:
            over = self.finish(0)
        self._busy = bool(objects)
        if objects:
            self._extend(seconds, objects, float(share))
        return over

    def finish(self, duration: float) -> list[Event]:
        """The event, if any, that the clip ends in. Its last frame shows for `duration` seconds."""
        event, self._open, self._recent = self._open, None, {}
        if event is None:
            return []
        start, end = event.start_seconds, event.end_seconds + duration * self._busy
        return [event._replace(start_seconds=_floor(start), end_seconds=_floor(end))]

    def _extend(self, seconds: float, objects: Sequence[Sighting], share: float) -> None:
        frame = int(objects[0].frame)
        if self._open is None:
            self._count += 1
            self._open = Event(self._count, frame, frame, seconds, seconds, 0, 0.0)
        self._open = self._open._replace(
            last_frame=frame,
            end_seconds=seconds,
            objects=self._open.objects + sum(one.id not in self._recent for one in objects),
            peak_share=max(self._open.peak_share, float(f"{share:.6g}")),
        )
        recent = {id: last for id, last in self._recent.items() if frame - last <= PATIENCE}
        self._recent = recent | {one.id: frame for one in objects}


def _floor(seconds: float) -> float:
    """Rounded down, as a cut keeps a frame that appears at its start and drops one at its end."""
    return math.floor(round(seconds * _MICROSECONDS, 2)) / _MICROSECONDS
