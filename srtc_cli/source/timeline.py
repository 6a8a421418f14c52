"""A recording's frames with the absent ones put back.

A frame's *place* is its index on the timeline, where absent frames count too. In the file itself
and its masks, frames are counted as they are stored.
"""

import threading
from bisect import bisect_left, bisect_right
from operator import itemgetter

import numpy as np

from srtc_cli.core.loss import dropouts
from srtc_cli.media.clip import Clip
from srtc_cli.media.ffmpeg.clock import pace
from srtc_cli.media.video import CLOCK_SLACK
from srtc_cli.source.joined import videos_of

# Seconds from which a gap may as well be a pause, or a time-lapse's own choice.
_DOUBTFUL_GAP = 1.0
# Animations hold each picture for as long as their author chose.
_ANIMATIONS = ("gif", "apng", "webp")


class Timeline:
    """Judges each step of the clock when it is first asked about, so a sound file takes no pass.

    `find_loss` is as in `Loss`.

    Attributes:
        stored: The frames as the decoder gives them.
        fps, estimate: Those of the clip, with the absent frames that its start shows.
        gaps: For each gap so far, the stored index of the frame after it and that frame's place.
    """

    def __init__(self, clip: Clip, find_loss: bool | None = False) -> None:
        self.stored, self.fps, self.estimate = clip, clip.fps, clip.estimate
        self.gaps: list[tuple[int, int]] = []
        videos = videos_of(clip)
        timed = videos and not videos[0].header.container.startswith(_ANIMATIONS)
        self._searches = bool(timed) and find_loss is not False
        self._longest = np.inf if find_loss else _DOUBTFUL_GAP - CLOCK_SLACK
        self._judged, self._lock = 0, threading.Lock()
        steps = clip.first_steps if self._searches else np.zeros(0)
        if gaps := dict(dropouts.absent_frames(np.r_[0, steps.cumsum()], self._longest)):
            parts = np.array([gaps.get(after, 0) + 1 for after in range(1, len(steps) + 1)])
            self.fps, _ = pace(videos[0].header.rate, (steps / parts).repeat(parts)) or (None, None)
            self.estimate = clip.estimate and clip.estimate + sum(gaps.values())

    @property
    def absent(self) -> int:
        """As far as it is judged."""
        return self.gaps[-1][1] - self.gaps[-1][0] if self.gaps else 0

    def is_settled(self, stored: int, read: int) -> bool:
        """Whether the times of the frames up to `read` are enough to tell this one's place."""
        if not self._searches or stored <= self._judged or read >= stored + dropouts.CONTEXT:
            return True
        times = self.stored.times(max(0, stored - dropouts.CONTEXT - 1), stored + 1)
        return not dropouts.ends_with_gap(times, self._longest)

    def _judge(self, last: int) -> None:
        """The steps up to that stored frame, or as far as the clip is known."""
        if not self._searches or last <= self._judged:
            return
        with self._lock:
            first = max(0, self._judged - dropouts.CONTEXT)
            times = self.stored.times(first, last + 1)
            for after in (first + at for at in dropouts.long_steps(times)):
                if after > self._judged and not self.is_settled(after, after):
                    start = max(0, after - dropouts.CONTEXT - 1)
                    around = self.stored.times(start, after + dropouts.CONTEXT + 1)
                    if count := dropouts.absent_before(around, after - start):
                        self.gaps.append((after, after + self.absent + count))
            self._judged = max(self._judged, first + len(times) - 1)

    def place_of(self, stored: int) -> int:
        self._judge(stored)
        passed = bisect_right(self.gaps, stored, key=itemgetter(0))
        after, place = self.gaps[passed - 1] if passed else (0, 0)
        return place + stored - after

    def stored_from(self, place: int) -> int:
        """The first stored frame at or after this place."""
        self._judge(place - self.absent)
        passed = bisect_right(self.gaps, place, key=itemgetter(1))
        after, its_place = self.gaps[passed - 1] if passed else (0, 0)
        following = [gap[0] for gap in self.gaps[passed : passed + 1]]
        return min([after + place - its_place, *following])

    def place_at(self, seconds: float, stored: int) -> int:
        """The first place at or after `seconds`, where `stored` is the first such frame."""
        place = self.place_of(stored)
        absent = range(self.place_of(stored - 1) + 1 if stored else 0, place)
        return absent.start + bisect_left(
            absent, seconds - CLOCK_SLACK, key=lambda at: self.seconds(at) or 0.0
        )

    def seconds(self, place: int) -> float | None:
        stored = self.stored_from(place)
        if (after := self.place_of(stored)) == place:
            return self.stored.seconds(stored)
        ends = self.stored.times(stored - 1, stored + 1)
        return float(np.interp(place, (self.place_of(stored - 1), after), ends))
