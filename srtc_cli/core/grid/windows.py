"""Cut a stream of frames of any length into overlapping windows."""

from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from srtc_cli.core.kernels.threads import parallel_map

# Frames solved together. About three seconds of video: long enough for a walker to uncover
# the scene behind them, and for eight samples of each pixel at 90% missing.
DEFAULT_WINDOW = 80
# Frames at a join that only give context, at most. Smoothing in time reaches no further.
MARGIN = 4
SMALLEST_WINDOW = 4
# A window may end early by one part in so many, to leave a gap of this many samples to the next.
# Every fourth row and column is sampled, so that is two blocks of 16 × 16.
EARLY_SHARE, LEAST_OPEN = 3, 32

# Pictures of one shape: along the first axis of an array, or each in an array of its own.
Series = np.ndarray | Sequence[np.ndarray]


@dataclass(frozen=True)
class Window:
    """Frames that are solved together.

    Attributes:
        frames: (T, H, W, C), in the clip's own type.
        missing: (T, H, W), true where a pixel is unknown.
        first: Position of `frames[0]` in the stream.
        keep: The frames whose results this window delivers; the others are context.
    """

    frames: Series
    missing: Series
    first: int
    keep: slice

    @property
    def done(self) -> int:
        """How many frames of the stream are delivered once this window is."""
        return int(self.first + self.keep.stop)

    @property
    def is_last(self) -> bool:
        """Only the last has no margin at its end."""
        return bool(self.keep.stop == len(self.frames))


def first_needed(done: int, size: int) -> int:
    """Where the stream must start for `slide` to go on after `done` delivered frames."""
    return max(0, done - size)


def _early_by(missing: list[np.ndarray], margin: int) -> int:
    """How many frames early a window should end, so that few gaps are open across its end.

    A gap is best filled from two frames on each side, and neither window would hold them all.
    """
    last = len(missing) - margin
    ends = range(last, max(last - len(missing) // EARLY_SHARE, 2 * margin + 1) - 1, -1)

    def open_at(end: int) -> int:
        before, after = missing[end - 1] & missing[-2], missing[end] & missing[end - margin + 1]
        return int(np.count_nonzero(before[::4, ::4]) + np.count_nonzero(after[::4, ::4]))

    if not ends or (usual := open_at(last)) < LEAST_OPEN:
        return 0
    best = min(ends, key=open_at)
    return last - best if 4 * open_at(best) < usual else 0


def _stacked(pictures: Sequence[np.ndarray]) -> np.ndarray:
    """`np.stack` on all cores, as the solver waits for it."""
    clip = np.empty((len(pictures), *pictures[0].shape), pictures[0].dtype)
    parallel_map(lambda at: np.copyto(clip[at, ...], pictures[at]), range(len(clip)))
    return clip


def slide(
    stream: Iterable[tuple[np.ndarray, np.ndarray]], size: int, done: int = 0, *, stack: bool = True
) -> Iterator[Window]:
    """Windows of `size` frames whose kept parts cover the stream once, in order.

    `stream` yields (frame, missing) from position `first_needed(done, size)`. The last window
    reaches back until it is half as long, at least. Going on from any window's `done` yields the
    same windows as an unbroken pass. Those with gaps may `stack` their frames for the repair.
    """
    margin = min(MARGIN, max(1, size // 16))
    held: deque[tuple[np.ndarray, np.ndarray]] = deque(maxlen=size)
    read = first_needed(done, size)

    def window(stop: int) -> Window:
        stacks = stack and any(gaps.any() for _, gaps in held)
        frames, missing = (
            _stacked(part) if stacks else [np.require(one, None, ["C", "W"]) for one in part]
            for part in zip(*held, strict=True)
        )
        held.extend(zip(frames, missing, strict=True))  # Views, so that one copy stays alive.
        first = read - len(frames)
        return Window(frames, missing, first, slice(done - first, stop - first))

    for pair in stream:
        if read == max(0, done - margin) + size:
            stop = read - margin - _early_by([missing for _, missing in held], margin)
            yield window(stop)
            done = stop
        held.append(pair)
        read += 1
    if read > done:
        while len(held) > max(read - done + margin, size // 2):
            held.popleft()
        yield window(read)
