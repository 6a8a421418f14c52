"""From a stream of masks to the rows of the three tables: objects, tracks and events."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from srtc_cli.core.objects.events import Event, EventFinder
from srtc_cli.core.objects.sighting import Sighting
from srtc_cli.core.objects.summary import Summariser, TrackSummary
from srtc_cli.core.objects.tracker import Tracker


class SolvedFrame(NamedTuple):
    """What following needs of a frame.

    Attributes:
        picture, missing: X, and where that is a guess.
        mask: (H, W), the foreground in the region of interest.
        whole: If there is such a region, the foreground of the whole frame.
        pause: If the recording stopped before this frame, when the last one ceased to show.
    """

    picture: np.ndarray
    mask: np.ndarray
    missing: np.ndarray
    seconds: float
    whole: np.ndarray | None = None
    pause: float | None = None


class SettledFrame(NamedTuple):
    """A frame's objects, with the tracks and the event that are over by then."""

    frame: int
    seconds: float
    objects: Sequence[Sighting]
    tracks: list[TrackSummary]
    events: list[Event]


class ObjectFollower:
    """Takes each frame in turn, and returns each once, when the tracker has settled its rows.

    One made from another's `tracker.state()` and `state()` goes on to the same rows.
    """

    def __init__(
        self, tracker: Mapping[str, Any] | None = None, state: Mapping[str, Any] | None = None
    ) -> None:
        state = state or {}
        self.tracker, self.summariser = Tracker(tracker), Summariser(state.get("tracks"))
        self._finder = EventFinder(state)
        # The seconds, the share of foreground and any pause of each frame that is not settled.
        # Before version 4 of the checkpoint, only a run with the tables kept these.
        unknown = [[0.0, 0.0]] * self.tracker.waiting
        self._waiting: list[list[Any]] = list(state.get("waiting", unknown))

    def state(self) -> dict[str, Any]:
        """All that it knows beside the tracker, in JSON's types."""
        more = {"tracks": self.summariser.state(), "waiting": list(self._waiting)}
        return self._finder.state() | more

    def follow(
        self, first: int, frames: Iterable[SolvedFrame], period: float | None
    ) -> list[SettledFrame]:
        """Take the frames from the index `first` on.

        If the clip ends with them, `period` is the seconds for which its last frame shows.
        """
        start, index = first - len(self._waiting), first - 1
        rows: list[list[Sighting]] = []
        for index, (picture, mask, missing, seconds, whole, pause) in enumerate(frames, first):
            self._waiting.append([float(seconds), np.count_nonzero(mask) / mask.size, pause])
            followed, reported = (mask, None) if whole is None else (whole, mask)
            rows += self.tracker.update(
                index, followed, picture, missing, reported=reported, after_pause=pause is not None
            )
        if period is None:
            return self._settle(start, rows)
        settled = self._settle(start, rows + self.tracker.finish(index))
        settled[-1].tracks.extend(self.summariser.finish(period))
        settled[-1].events.extend(self._finder.finish(period))
        return settled

    def _settle(self, first: int, rows: Sequence[Sequence[Sighting]]) -> list[SettledFrame]:
        settled = []
        for index, objects in enumerate(rows, first):
            seconds, share, *rest = self._waiting[index - first]
            pause = rest[0] if rest else None  # Version 3 of the checkpoint has no pauses.
            tracks = self.summariser.update(index, seconds, objects, pause)
            events = self._finder.update(seconds, objects, share, pause)
            settled.append(SettledFrame(index, seconds, objects, tracks, events))
        del self._waiting[: len(rows)]
        return settled
