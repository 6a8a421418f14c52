"""Whole frames that are lost: those that never arrived, and flat ones in their place."""

from collections.abc import Iterator, Sequence

import numpy as np

# Frames on either side by which a gap is judged.
CONTEXT = 24
# Timing is steady where every step is this near a whole number of periods ...
_JITTER = 0.2
# ... and at least this share of the steps is one period, or the second before the gap alone.
_STEADY_SHARE, _EARLY_SHARE = 2 / 3, 1 / 2
# This many long steps in a row are a slower rate. As many, evenly spread and at most
# `_CADENCE` apart, are a rate that was converted, such as 24 frames on a clock of 30.
_PATTERN, _CADENCE = 4, 6
# Steps at either end that show no loss: a decoder's delay, or a cut among reordered frames, leaves
# gaps there in sound files.
_EDGE = 3
# A longer gap is a pause in the recording, and a longer flat stretch is part of it.
LONGEST_DROPOUT = 125
# At the start or the end of a clip, a longer flat stretch is a leader.
_LONGEST_AT_AN_END = 5

# About this many rows and columns of a frame are looked at.
_GRID = 24
# A flat frame has nine pixels in ten within this share of its neighbours' contrast ...
_FLAT_SHARE = 0.1
# ... and in 8 bits within one level: a dark scene still has the sensor's noise.
_FLAT_LEVELS = 1
# A fade loses more of its contrast than this in its last `FADE_FRAMES` frames.
_FADE_LOSS, FADE_FRAMES = 0.3, 3


def absent_frames(
    seconds: Sequence[float] | np.ndarray, longest: float = np.inf
) -> Iterator[tuple[int, int]]:
    """For each gap in steady timing, the index of the frame after it and how many are absent.

    A gap of `longest` seconds or more is none.
    """
    times = np.asarray(seconds)
    for after in long_steps(times):
        first = max(0, after - CONTEXT - 1)
        if ends_with_gap(times[first : after + 1], longest) and (
            count := absent_before(times[first : after + CONTEXT + 1], after - first)
        ):
            yield after, count


def long_steps(times: np.ndarray) -> list[int]:
    """The frames that come far later after the one before than others just have."""
    steps = np.diff(times)
    shortest = steps.copy()
    for back in range(1, _PATTERN + 1):
        np.minimum(shortest[back:], steps[:-back], out=shortest[back:])
    return [int(at) + 1 for at in np.flatnonzero(steps > (2 - 2 * _JITTER) * shortest)]


def ends_with_gap(times: np.ndarray, longest: float) -> bool:
    """Whether frames may be absent before the last one. Only those to come can make it sure."""
    recent, steps = times[-_PATTERN - 2 :], np.diff(times)
    if len(recent) - 1 not in long_steps(recent) or steps[-1] >= longest:
        return False
    return len(steps) > _EDGE and bool(_absent(steps, len(steps) - 1, _EARLY_SHARE))


def absent_before(times: np.ndarray, after: int) -> int:
    """How many frames are absent before that one, by the `CONTEXT` on both sides."""
    return _absent(np.diff(times), after - 1, _STEADY_SHARE) if after + _EDGE < len(times) else 0


def _absent(steps: np.ndarray, at: int, share: float) -> int:
    typical = np.percentile(steps, 50, method="lower")
    single = np.abs(steps - typical) <= _JITTER * typical
    if typical <= 0 or single.mean() < share or single.sum() < _EDGE:
        return 0
    periods = steps / steps[single].mean()
    whole = np.rint(periods)
    # A pause need not last a whole number of periods.
    steady = (np.abs(periods - whole) <= _JITTER) & (whole > 0) | (whole > LONGEST_DROPOUT + 1)
    if not steady.all() or whole[at] > LONGEST_DROPOUT + 1:
        return 0
    runs = np.cumsum(single)
    spacing = np.diff(np.flatnonzero(~single))
    slower = np.count_nonzero(~single & (runs == runs[at])) >= _PATTERN
    converted = len(spacing) >= _PATTERN and spacing.max() <= _CADENCE and np.ptp(spacing) <= 1
    return 0 if slower or converted else int(whole[at]) - 1


def contrast(frame: np.ndarray, missing: np.ndarray) -> tuple[float, float]:
    """How far half, and nine tenths, of the observed pixels lie from their median; or NaN."""
    grid = tuple(slice(None, None, max(1, side // _GRID) | 1) for side in missing.shape)
    values = frame[grid][~missing[grid]].astype(np.float64)
    if len(values) < _GRID:
        return np.nan, np.nan
    half = len(values) // 2
    spread = np.sort(np.abs(values - np.sort(values, axis=0)[half]).max(axis=1))
    return float(spread[half]), float(spread[len(values) * 9 // 10])


def flat_frames(contrasts: Sequence[float] | np.ndarray, dtype: np.dtype) -> Iterator[range]:
    """The stretches of flat frames that begin and end abruptly, among frames full of detail.

    `contrasts` holds each frame's two numbers from `contrast`, one after the other.
    """
    pairs = np.reshape(contrasts, (-1, 2))
    seen = np.flatnonzero(~np.isnan(pairs[:, 0]))
    detail, spread = pairs[seen].T
    most = _FLAT_LEVELS if dtype == np.uint8 else np.inf
    count = len(seen)

    def is_abrupt(border: int, outwards: int) -> bool:
        further = min(max(border + outwards * FADE_FRAMES, 0), count - 1)
        return bool(detail[border] >= (1 - _FADE_LOSS) * detail[further])

    falls = np.flatnonzero(spread[1:] < _FLAT_SHARE * detail[:-1]) + 1
    for start in [0, *map(int, falls)] if count else []:
        rises = _FLAT_SHARE * detail[start + 1 : start + LONGEST_DROPOUT + 1] > spread[start]
        stop = start + 1 + int(rises.argmax()) if rises.any() else count
        borders = [(at, way) for at, way in ((start - 1, -1), (stop, 1)) if 0 <= at < count]
        longest = (0, _LONGEST_AT_AN_END, LONGEST_DROPOUT)[len(borders)]
        if stop - start <= longest and all(is_abrupt(*border) for border in borders):
            widest = spread[start:stop].max()
            if widest <= most and all(widest < _FLAT_SHARE * detail[at] for at, _ in borders):
                yield range(int(seen[start]), int(seen[stop - 1]) + 1)
