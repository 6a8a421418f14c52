"""A recording's one timeline, which its picture sets and its sound follows.

ffmpeg is told to leave every stamp as the file has it. A *stamp* is such a time. A *time* is in
seconds from the first frame: gaps are kept, and stamps that start again go on from where they were.
"""

import math
import threading
from array import array
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

# A measured rate this close to the declared one, relatively, differs only by rounded times.
_RATE_TOLERANCE = 0.01
# The usual step is the mean one if this close to it: a clock may count in milliseconds.
_PERIOD_TOLERANCE = 0.05
# A step this many times the usual one is a pause, and no part of the rate.
_PAUSE = 10
# Seconds. Frames that a network delivers in bursts have such a step between two, which is no pause.
_BETWEEN_BURSTS = 1.0
# Stamps that fall back by this many periods, but within these seconds, have started again. Less is
# frames out of order.
_RESTART_PERIODS, _RESTART_SECONDS = 4.5, (0.1, 1.0)
# Seconds after which a container's counter is full. ffmpeg adds this to a stamp that lies over
# `_WRAP_SLACK` before the first, so stamps that start again from lower down seem to leap past it.
_WRAPS = {"mpegts": 2**33 / 90000, "mpeg": 2**33 / 90000, "flv": 2**32 / 1000, "asf": 2**32 / 1000}
_WRAP_SLACK = 60.0
# Seconds within which two stamps differ only by their rounding to microseconds.
SAME_STAMP = 1e-5


class Stretch(NamedTuple):
    """The frames from `first` up to the next restart. Their times are their stamps plus `shift`."""

    first: int
    shift: float


class Clock:
    """Turns the stamps of a video's frames, in order, into times that never fall.

    Attributes:
        period: The step across a restart, and where a frame has no stamp.
    """

    def __init__(self, container: str, period: float) -> None:
        self.times = array("d")
        self.stretches: list[Stretch] = []
        self.period, self._wrap = period, _WRAPS.get(container, math.inf)
        self._before = self._last = math.nan

    @property
    def last_stamp(self) -> float:
        return self.times[-1] - self.stretches[-1].shift

    def stamp(self, index: int) -> float:
        """That of a frame before the first restart."""
        return self.times[index] - self.stretches[0].shift

    def add(self, stamp: float) -> None:
        times = self.times
        if math.isnan(stamp):
            stamp = self._last + self.period if times else 0.0
        if not times:
            self.stretches.append(Stretch(0, -stamp))
        elif self._last_was_stray(stamp):
            if self.stretches[-1].first == len(times) - 1:
                self.stretches.pop()
            self._last = (self._before + stamp) / 2
            times[-1] = max(times[-2], self._last + self.stretches[-1].shift)
        elif self._restarts(self._last, stamp):
            self.stretches.append(Stretch(len(times), times[-1] + self.period - stamp))
        times.append(max(times[-1], round(stamp + self.stretches[-1].shift, 6)) if times else 0.0)
        self._before, self._last = self._last, stamp

    def _restarts(self, earlier: float, later: float) -> bool:
        if earlier < self._wrap <= later:
            return later - earlier > _WRAP_SLACK + _PAUSE * self.period
        least, most = _RESTART_SECONDS
        return earlier - later > min(max(least, _RESTART_PERIODS * self.period), most)

    def _last_was_stray(self, stamp: float) -> bool:
        """Whether the last stamp lies far outside its neighbours', as a damaged one does."""
        before, last = self._before, self._last
        in_order = before < stamp and not self._restarts(before, stamp)
        return in_order and (self._restarts(before, last) or self._restarts(last, stamp))


class ClockPass:
    """One decoding from the frame `first` on. It tells `clock` the stamps that no other has.

    Attributes:
        count: The index of the next frame.
        astray: Whether a seek has landed on another frame than `first`.
    """

    _changed = threading.Condition()

    def __init__(self, clock: Clock, first: int = 0) -> None:
        self.count = self.first = first
        self._clock, self._ended, self.astray = clock, False, False

    def add(self, stamp: float) -> None:
        with self._changed:
            if self.first and self.count == self.first:
                self.astray = not abs(stamp - self._clock.stamp(self.first)) < SAME_STAMP
            if self.count == len(self._clock.times) and not self.astray:
                self._clock.add(stamp)
            self.count += 1
            self._changed.notify_all()

    def end(self) -> None:
        with self._changed:
            self._ended = True
            self._changed.notify_all()

    def wait_until(self, known: Callable[[], bool]) -> bool:
        """False if the pass ends first. A frame's stamp comes down another pipe than the frame."""
        with self._changed:
            self._changed.wait_for(lambda: known() or self._ended)
            return known()


def is_pause(step: float, period: float) -> bool:
    """Whether the recording stopped between two frames that are `step` seconds apart."""
    return step > max(_PAUSE * period, _BETWEEN_BURSTS)


def packet_steps(stamps: np.ndarray, keys: np.ndarray) -> np.ndarray:
    """Seconds from each frame to the next, from stamps in stored order, less any restart.

    Frames may be stored ahead of their turn, but a key frame shows after all that came before it.
    """
    restarts = np.flatnonzero(keys[1:] & (np.diff(stamps) < 0)) + 1
    return np.concatenate([np.diff(np.sort(part)) for part in np.split(stamps, restarts)])


def pace(declared: float | None, steps: Sequence[float] | np.ndarray) -> tuple[float, float] | None:
    """The mean rate outside pauses, and the usual step. `declared` holds if the steps agree."""
    steps = np.asarray(steps)
    if np.isnan(steps).any() or not steps.any():
        return (declared, 1 / declared) if declared else None
    usual = float(np.percentile(steps[steps > 0], 50, method="lower"))
    between_bursts = min(_PAUSE * np.percentile(steps[steps > 0], 90), _BETWEEN_BURSTS)
    measured = 1 / float(steps[steps <= max(_PAUSE * usual, between_bursts)].mean())
    rate = round(measured, 3) if measured >= 1 else measured
    # Interlaced video may spend a packet on each of a frame's two fields.
    for packets in (2, 1):
        if declared and abs(measured / packets / declared - 1) < _RATE_TOLERANCE:
            return declared, 1 / declared
    return rate, 1 / rate if abs(usual * rate - 1) < _PERIOD_TOLERANCE else usual
