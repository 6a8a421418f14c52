"""When each frame of a video shows. Any pass that decodes the frames learns it on the way."""

import math
import threading
from array import array
from collections.abc import Sequence

import numpy as np

# A measured rate this close to the declared one, relatively, differs only by rounded times.
_RATE_TOLERANCE = 0.01
# Seconds. Times that fall back by more have started again, as in recordings joined end to end.
_RESTART = 1.0


class ClockPass:
    """One pass from the first frame on. It adds the times that `known` does not hold yet.

    Times never fall. `period` is the step where the file gives none that can be used.
    """

    _changed = threading.Condition()

    def __init__(self, known: "array[float]", period: float) -> None:
        self.count = 0
        self._known, self._period = known, period
        self._last = self._shift = 0.0
        self._ended = False

    def add(self, seconds: float) -> None:
        if math.isnan(seconds):
            seconds = self._last + self._period * bool(self.count) - self._shift
        elif seconds + self._shift < self._last - _RESTART:
            self._shift = self._last + self._period - seconds
        self._last = max(self._last, seconds + self._shift)
        with self._changed:
            if self.count == len(self._known):
                self._known.append(self._last)
            self.count += 1
            self._changed.notify_all()

    def end(self) -> None:
        with self._changed:
            self._ended = True
            self._changed.notify_all()

    def wait_for(self, index: int) -> None:
        """ffmpeg sends a frame's time before the frame, but down another pipe."""
        with self._changed:
            self._changed.wait_for(lambda: self.count > index or self._ended)


def mean_rate(declared: float | None, times: Sequence[float] | np.ndarray) -> float | None:
    """The declared rate if the rising `times` of packets bear it out, or else their mean rate."""
    if len(times) < 2 or np.isnan(times).any() or times[-1] == times[0]:
        return declared
    measured = float((len(times) - 1) / (times[-1] - times[0]))
    # Interlaced video may spend a packet on each of a frame's two fields.
    for packets in (1, 2):
        if declared and abs(measured / packets / declared - 1) < _RATE_TOLERANCE:
            return declared
    return round(measured, 3) or measured
