"""Repair the blocks that a decoder had to make up, and the error that they hand on.

A lost block's error rides on the motion vectors of every later frame, up to the next key frame.
Such pixels are weak evidence and not missing: all that was added to them since is right.

The stream is decoded twice, and the results differ only where something was lost.

1. Forward: a lost block is the picture before it, moved as the frames around it move. That
   correction is carried along the optical flow and blended with the decoder's own guess. How far
   the candidates disagree gives the variance of what remains.
2. Backward: the next key frame shows the error that is left in the frame before it. That is
   carried back along the flow, and removed in proportion to the variance.

Nothing is carried over a key frame, so a repair may begin `LEAD` frames before any.
"""

from collections import deque
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import chain, pairwise
from typing import NamedTuple

import cv2
import numpy as np

from srtc_cli.core.grid.levels import WHITE, Levels
from srtc_cli.core.loss.simulation import BLOCK
from srtc_cli.core.measure.flow import brightness, common_motion, completed_flow, flow_between, warp

# Frames before a key frame that it corrects. They wait in memory.
HORIZON = 32
# After this many B-frames in a row, the next counts as a reference.
_LONGEST_RUN = 8
# Frames on either side of a stretch between key frames on which its repair depends.
LEAD = 2 * (_LONGEST_RUN + 1)

# Pixels at a block's edge, which its neighbours' colour and deblocking reach.
_RIM = 3
# The weight of the decoder's guess where things move. Where nothing does, it falls to 0 ...
_GUESS_WEIGHT = 0.4
# ... and is halved once the guess changes a copied block this many times more than the flow.
_GUESS_EXCESS = 10.0
# As the flow becomes doubtful, the weight rises towards this. It is half way at a doubt of 1, which
# grows by the first number for each pixel that a correction is carried, and by the second for each
# pixel by which the motions before and after a lost block differ, as under a shaking camera.
_MOST_GUESS_WEIGHT, _DOUBT_BY_TRAVEL, _DOUBT_BY_JERK = 0.9, 0.02, 0.5
# Of the rest, this share goes to the carried values, and the other to the carried displacement.
_VALUE_SHARE = 0.6
# The variance of an error that a key frame shows, in squared grey levels: the noise of two
# frames, a share of the motion between them, and a share of what the candidates cannot explain.
_NOISE, _MOTION_SHARE, _SURPRISE_SHARE = 8.0, 0.25, 0.3
# The share of a moving error's energy that each step back along the flow makes uncertain.
_DRIFT = 0.07
# Pixels a frame. For an object this fast, the error that a key frame shows is as likely the flow's.
_FAST = 10.0


@dataclass(frozen=True)
class Decoded:
    """One frame, (H, W, C), as two kinds of concealment leave it.

    Attributes:
        guessed: With motion vectors guessed for lost blocks.
        copied: With lost blocks copied from the reference frame.
        kind: I, P or B.
    """

    guessed: np.ndarray
    copied: np.ndarray
    kind: str


class _Correction(NamedTuple):
    """Values to add to a frame, or else a displacement to apply, and how doubtful both are."""

    values: np.ndarray
    shift: np.ndarray
    doubt: np.ndarray


class _Frame:
    """A decoded frame and its estimate. `variance` is None where no block is damaged."""

    def __init__(self, position: int, decoded: Decoded, levels: Levels) -> None:
        self.position, self.kind, self.levels = position, decoded.kind, levels
        self.picture, self.copied = decoded.guessed, decoded.copied
        self.guessed = decoded.guessed
        self.damaged = not np.array_equal(decoded.guessed, decoded.copied)
        self.variance: np.ndarray | None = None

    @cached_property
    def luma(self) -> np.ndarray:
        return brightness(self.levels.to_bytes(self.copied))

    def touched(self) -> np.ndarray:
        """(H, W, 1), true in and around the blocks in which the two decodings differ."""
        blocks = _blocks_that_differ(self.guessed, self.copied, 0)
        around = cv2.dilate(blocks.view(np.uint8), np.ones((3, 3), np.uint8))
        return _to_pixels(around.view(bool), self.guessed.shape)

    def settle(self, estimate: np.ndarray, variance: np.ndarray) -> None:
        touched = self.touched()
        found = self.levels.from_grey(estimate.clip(0, WHITE), self.guessed.dtype)
        self.picture = np.where(touched, found, self.guessed)
        self.variance = (variance * touched).clip(0, WHITE**2).astype(np.float16)


def repair(frames: Iterable[Decoded], white: float) -> Iterator[tuple[np.ndarray, bool]]:
    """Each frame, and whether it was damaged. Pixels far from any damage keep their values."""
    levels = Levels(0.0, white / WHITE)
    numbered = (_Frame(position, frame, levels) for position, frame in enumerate(frames))
    waiting: deque[_Estimate] = deque()
    estimates = map(_Estimate, _forward(numbered))
    for estimate, after in pairwise(chain(estimates, [None])):
        assert estimate is not None
        if estimate.kind == "I" and waiting:
            _backward(list(waiting), estimate, after, levels)
            yield from ((each.picture, each.variance is not None) for each in waiting)
            waiting.clear()
        waiting.append(estimate)
        if len(waiting) > HORIZON:
            oldest = waiting.popleft()
            yield oldest.picture, oldest.variance is not None
    yield from ((each.picture, each.variance is not None) for each in waiting)


class _Estimate:
    """What the backward step needs of a frame."""

    def __init__(self, frame: _Frame) -> None:
        self.kind, self.picture, self.variance = frame.kind, frame.picture, frame.variance
        self.luma = brightness(frame.levels.to_bytes(frame.picture))


def _groups(frames: Iterable[_Frame]) -> Iterator[list[_Frame]]:
    """Each reference frame, after the B-frames that show before it."""
    group: list[_Frame] = []
    for frame in frames:
        group.append(frame)
        if frame.kind != "B" or len(group) > _LONGEST_RUN:
            yield group
            group = []
    if group:
        yield group


def _forward(frames: Iterable[_Frame]) -> Iterator[_Frame]:
    past: deque[_Frame] = deque(maxlen=2)
    carried = None
    for group, following in pairwise(chain(_groups(frames), [None])):
        assert group is not None
        *between, frame = group
        carried = carried if frame.damaged and frame.kind != "I" else None
        if frame.damaged and past:
            carried = _carry(carried, frame, list(past), following[-1] if following else None)
            _blend(frame, *carried)
        for each in between:
            if each.damaged and past:
                _interpolate(each, past[-1], frame)
        past.append(frame)
        yield from group


def _carry(
    carried: _Correction | None,
    frame: _Frame,
    past: list[_Frame],
    following: _Frame | None,
) -> _Correction:
    """What mends the copied `frame`."""
    before, size = past[-1], frame.copied.shape[:2]
    earlier = frame.levels.to_grey(before.copied)
    back = flow_between(frame.luma, before.luma)
    if carried is None:
        values, shift = np.zeros_like(earlier), np.zeros((*size, 2), np.float32)
        doubt = np.zeros((*size, 1), np.float32)
    else:
        earlier += carried.values
        values, shift = warp(carried.values, back, sharp=True), warp(carried.shift, back)
        doubt = warp(carried.doubt, back) + _DOUBT_BY_TRAVEL * _length(back)
    lost = _lost_blocks(frame, before)
    pairs = [(before, past[0])] if len(past) > 1 else []
    pairs += [(frame, following)] if following and following.kind != "I" else []
    if lost.any() and pairs:
        speeds = [flow_between(a.luma, b.luma) / (b.position - a.position) for a, b in pairs]
        step = np.mean(speeds, axis=0) * (before.position - frame.position)
        now, then, sound = (part.astype(np.float32) for part in (frame.luma, before.luma, ~lost))
        step = completed_flow(now, then, warp(step, step), sound[..., 0])
        moved = warp(earlier, step, sharp=True) - frame.levels.to_grey(frame.copied)
        values, shift = np.where(lost, moved, values), shift + lost * step
        doubt += lost * (_DOUBT_BY_JERK * _length(speeds[0] - speeds[-1]))
    return _Correction(values, shift, doubt)


def _lost_blocks(frame: _Frame, before: _Frame) -> np.ndarray:
    """(H, W, 1): runs of blocks that one decoding has copied, and the other somewhere has not.

    A block that the encoder skipped is copied by both.
    """
    copied = ~_blocks_that_differ(frame.copied, before.copied, _RIM)
    guessed = _blocks_that_differ(frame.guessed, before.guessed, _RIM)
    runs = np.cumsum(~copied).reshape(copied.shape)
    return _to_pixels(copied & np.isin(runs, runs[copied & guessed]), frame.copied.shape)


def _blend(frame: _Frame, values: np.ndarray, shift: np.ndarray, doubt: np.ndarray) -> None:
    guessed, copied = frame.levels.to_grey(frame.guessed), frame.levels.to_grey(frame.copied)
    added, displaced = copied + values, warp(copied, shift, sharp=True)
    weight = _guess_weight(values, guessed - copied)
    weight += (_MOST_GUESS_WEIGHT - weight) * (doubt / (1 + doubt))
    ours = _VALUE_SHARE * added + (1 - _VALUE_SHARE) * displaced
    estimate = ours + weight * (guessed - ours)
    spread = sum(np.square(each - estimate) for each in (guessed, copied, added, displaced))
    frame.settle(estimate, _local_mean(np.asarray(spread), 2) / 4)


def _guess_weight(ours: np.ndarray, guess: np.ndarray) -> np.ndarray:
    """From what the flow and the decoder's guess each change in the copied frame."""
    motion = _energy(ours, 3) + 1
    return _GUESS_WEIGHT * motion / (motion + _energy(guess, 3) / _GUESS_EXCESS)


def _interpolate(frame: _Frame, before: _Frame, after: _Frame) -> None:
    """A B-frame inherits the errors of the references around it, and so their corrections."""
    grey = frame.levels.to_grey
    guessed, copied = grey(frame.guessed), grey(frame.copied)
    estimate = (guessed + copied) / 2
    variance = _energy(guessed - copied, 2) / 4
    for reference, other in (before, after), (after, before):
        if reference.variance is not None:
            share = (frame.position - other.position) / (reference.position - other.position)
            middle = (grey(reference.guessed) + grey(reference.copied)) / 2
            towards = flow_between(frame.luma, reference.luma)
            correction = warp(grey(reference.picture) - middle, towards, sharp=True)
            estimate += share * correction
            variance += share * _energy(correction, 2)
    frame.settle(estimate, variance)


def _backward(
    frames: list[_Estimate], key: _Estimate, after: _Estimate | None, levels: Levels
) -> None:
    last, size = frames[-1], key.picture.shape[:2]
    if last.variance is None:
        return
    pairs = [(frames[-2], last)] if len(frames) > 1 else []
    speeds = [flow_between(a.luma, b.luma) for a, b in pairs]
    speeds += [-flow_between(after.luma, key.luma)] if after else []
    sound = levels.to_grey(key.picture)
    step = np.mean(speeds, axis=0) if speeds else np.zeros((*size, 2), np.float32)
    everywhere = np.ones(size, bool)
    step += common_motion(flow_between(last.luma, key.luma) - step, everywhere)
    expected = warp(sound, step, sharp=True)
    error = expected - levels.to_grey(last.picture)
    surprise = np.maximum(_energy(error, 2) - 3 * last.variance.astype(np.float32), 0)
    doubt = _NOISE + _MOTION_SHARE * _energy(expected - sound, 2) + _SURPRISE_SHARE * surprise
    haste = _length(step - common_motion(step, everywhere)) / _FAST
    doubt += _energy(haste, 4) * _energy(error, 2)
    if key.variance is not None:
        doubt += key.variance
    for frame, before in pairwise([*reversed(frames), None]):
        assert frame is not None and frame.variance is not None
        variance = frame.variance.astype(np.float32)
        mended = levels.to_grey(frame.picture) + error * (variance / (variance + doubt))
        found = levels.from_grey(mended.clip(0, WHITE), frame.picture.dtype)
        frame.picture = np.where(variance > 0, found, frame.picture)
        if before is None or before.variance is None:
            return
        ahead = flow_between(before.luma, frame.luma)
        moving = np.minimum(_length(ahead), 1)
        error = warp(error, ahead, sharp=True)
        doubt = warp(doubt, ahead) + _DRIFT * moving * _energy(error, 2)


def _length(flow: np.ndarray) -> np.ndarray:
    return np.asarray(np.hypot(flow[..., :1], flow[..., 1:]))


def _energy(values: np.ndarray, sigma: float) -> np.ndarray:
    return _local_mean(np.square(values), sigma)


def _local_mean(values: np.ndarray, sigma: float) -> np.ndarray:
    """(H, W, 1): over the channels, and a Gaussian window."""
    return cv2.GaussianBlur(brightness(values), (0, 0), sigma).reshape(*values.shape[:2], 1)


def _blocks_that_differ(one: np.ndarray, other: np.ndarray, rim: int) -> np.ndarray:
    height, width, channels = one.shape
    rows, columns = -(-height // BLOCK), -(-width // BLOCK)
    differ = np.zeros((rows * BLOCK, columns * BLOCK, channels), bool)
    np.not_equal(one, other, out=differ[:height, :width])
    inner = slice(rim, BLOCK - rim)
    by_row = np.asarray(differ.reshape(rows, BLOCK, columns, BLOCK, channels)[:, inner].any(axis=1))
    return np.asarray(by_row[:, :, inner].any(axis=(2, 3)))


def _to_pixels(blocks: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    return blocks.repeat(BLOCK, 0).repeat(BLOCK, 1)[: shape[0], : shape[1], None]
