"""Holes, and the samples that are carried into them along the motion.

A hole is a gap too wide for its own frame to fill. Two sweeps, forwards and backwards in time, each
move their last picture into the next frame:

1. Whatever moved keeps its velocity. That completes the flow where nothing is observed.
2. The flow is measured again, between that forecast and the observed pixels, and the change is
   spread into the hole. So is whatever difference of brightness is left at its rim.
3. Where the picture showed L it stays with L, so a passing object does not drag the scene along.

Each pixel also carries the error that its path has shown, and its age. They weigh the two sweeps
against each other and against the frame's own guess.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, partial
from typing import NamedTuple

import cv2
import numpy as np

from srtc_cli.core.grid.fill import faded
from srtc_cli.core.grid.footage import Footage
from srtc_cli.core.grid.planar import store_frame
from srtc_cli.core.grid.tiles import Box, boxes_round
from srtc_cli.core.kernels.threads import parallel_map
from srtc_cli.core.measure.flow import (
    MOST_PIXELS,
    brightness,
    common_motion,
    completed_flow,
    flow_between,
    pushed,
    warp,
)
from srtc_cli.core.tenpam.weighted.refit import Pieces
from srtc_cli.core.tenpam.weighted.transfer import paste

# A hole holds a lost square of this side at least, and one that scattered loss at the frame's rate
# makes with no more than this chance.
LEAST_SIDE, CHANCE = 5, 1e-9
# Pixels round a hole in which motion is measured.
CONTEXT = 24
# How far into a hole, in pixels, a difference of brightness reaches, and the frame's own guess.
LEVEL_REACH, GUESS_REACH = 8, 32
# Frames over which a velocity is measured at most, where those between are lost.
LOOK_BACK = 4
# Grey levels, root mean square, by which what moves differs from L.
MOVING = 8.0
# Where two pixels arrive at one place, one that moves outweighs the scene this many times.
IN_FRONT = 30.0
# Squared grey levels: the least error that any guess has.
LEAST_ERROR = 4.0
# The deviation of a frame's own guess, over that of X − L round it, for each pixel from the rim;
# and the distance beyond which it grows no more.
GUESS_ERROR, FAR = 3.0, 50


def find_holes(missing: np.ndarray) -> np.ndarray | None:
    """The holes among the (T, H, W) gaps, or None if there are none."""

    def holes_of(gaps: np.ndarray) -> np.ndarray | None:
        some = gaps[::4]
        beside = int(np.count_nonzero(some[:, 1:] > some[:, :-1]))
        rate = min(max(beside / max(some.size - int(np.count_nonzero(some)), 1), CHANCE), 0.999)
        side = max(LEAST_SIDE, math.ceil(math.sqrt(math.log(CHANCE) / math.log(rate)))) | 1
        square = np.ones((side, side), np.uint8)
        cores = cv2.erode(gaps.view(np.uint8), square, borderType=cv2.BORDER_REFLECT_101)
        return cv2.dilate(cores, square).view(bool) if cores.any() else None

    found = parallel_map(holes_of, missing)
    if all(holes is None for holes in found):
        return None
    return np.stack([np.zeros_like(missing[0]) if holes is None else holes for holes in found])


def carry_into(clip: Footage, background: Pieces, hidden: np.ndarray) -> np.ndarray:
    """Fill the holes of `clip`, which are all that it is missing, by writing to its frames.

    `hidden`, (T, H, W), is where objects are. Returns how near in time each voxel's samples are:
    255 if they come from the frames on both sides, and 0 if there are none.
    """
    holes = np.asarray(clip.missing)
    nearness = np.zeros(holes.shape, np.uint8)
    for box in boxes_round(np.asarray(holes.any(axis=0)), CONTEXT):
        _fill(_Crop(clip, holes[:, *box], hidden[:, *box], background, box), nearness[:, *box])
    return nearness


@dataclass(frozen=True)
class _Crop:
    """A box of a clip. Its pictures are (H, W, C) grey levels, and its maps may be smaller."""

    clip: Footage
    holes: np.ndarray
    hidden: np.ndarray
    background: Pieces
    box: Box

    @cached_property
    def _size(self) -> tuple[int, int]:
        return self.holes.shape[2], self.holes.shape[1]

    @cached_property
    def _small(self) -> tuple[int, int]:
        (width, height), side = self._size, math.ceil(math.sqrt(self.holes[0].size / MOST_PIXELS))
        return -(-width // side), -(-height // side)

    def picture(self, time: int) -> np.ndarray:
        return self.clip.levels.to_grey(self.clip.frames[time][self.box])

    def store(self, time: int, picture: np.ndarray) -> None:
        """Write a picture into the frame's holes."""
        paste(
            self.encoded(picture)[None],
            self.holes[time, None],
            self.clip.frames[time][None, *self.box],
        )

    def encoded(self, picture: np.ndarray) -> np.ndarray:
        values = np.empty(picture.shape, self.clip.frames[0].dtype)
        lines = picture.reshape(1, len(picture), -1)  # As one grey plane, it need not be split.
        store_frame(lines, self.clip.levels, values.reshape(len(picture), -1, 1))
        return values

    def scene(self, time: int) -> np.ndarray:
        planes = self.background.piece(slice(time, time + 1), *self.box)[:, 0]
        return cv2.merge(list(planes)).reshape(*planes.shape[1:], -1)

    def shrunk(self, values: np.ndarray) -> np.ndarray:
        values = values.astype(np.float32, copy=False)
        if self._small == self._size:
            return values
        small = cv2.resize(values, self._small, interpolation=cv2.INTER_AREA)
        return small.reshape(*small.shape[:2], *values.shape[2:])

    def enlarged(self, values: np.ndarray) -> np.ndarray:
        if self._small == self._size:
            return values
        return cv2.resize(values, self._size).reshape(*self.holes.shape[1:], *values.shape[2:])

    def moved(self, picture: np.ndarray, flow: np.ndarray) -> np.ndarray:
        """A picture warped by a flow of the maps' size."""
        if self._small != self._size:
            flow = self.enlarged(cv2.multiply(flow, (*np.divide(self._size, self._small), 0, 0)))
        return warp(picture, flow, sharp=True)


@dataclass(frozen=True)
class _Carried:
    """A sweep's picture of one frame, and maps of what is known of each pixel.

    Attributes:
        scene: The L under it.
        flow: Where each pixel was in the sweep's frame before, less the camera's own jolt.
        mismatch: The squared error of one step along its path, as last measured.
        error, age: The sum of those, and the number of steps, since it was observed.
        real: The share of it that was ever observed.
    """

    picture: np.ndarray
    scene: np.ndarray
    flow: np.ndarray
    mismatch: np.ndarray
    error: np.ndarray
    age: np.ndarray
    real: np.ndarray


class _Offer(NamedTuple):
    """A carried picture in the clip's type, with maps of its weight and of 1 / its age."""

    picture: np.ndarray
    weight: np.ndarray
    nearness: np.ndarray


def _fill(crop: _Crop, nearness: np.ndarray) -> None:
    times, holed = range(len(crop.holes)), np.flatnonzero(crop.holes.any(axis=(1, 2))).tolist()
    parallel_map(partial(_guess, crop), holed)
    forward, backward = parallel_map(lambda order: dict(_sweep(crop, order)), [times, times[::-1]])
    nearness[holed] = parallel_map(lambda at: _blend(crop, at, forward[at], backward[at]), holed)


def _guess(crop: _Crop, time: int) -> None:
    """Fill a frame's holes from its own pixels: X − L where the scene shows, and X on objects."""
    holes, picture = crop.holes[time], crop.scene(time)
    if not holes.all():
        shown = np.float32(1) - crop.hidden[time]
        own = cv2.merge([*crop.clip.planes(time, crop.box).astype(np.float32), 1 - shown])
        scene = cv2.merge([*cv2.split(picture), 0 * shown])
        filled = faded(own - _scaled(scene, shown), np.float32(1) - holes, GUESS_REACH)
        picture = (filled + _scaled(scene, 1 - filled[..., -1]))[..., :-1]
    crop.store(time, picture)


def _sweep(crop: _Crop, order: range) -> Iterator[tuple[int, _Offer]]:
    """What the frames before it offer to each frame with holes."""
    state = None
    for place, time in enumerate(order):
        if not crop.holes[time].any():
            state = None
            continue
        if place:
            earlier = (
                at for at in order[: place - 1][: -LOOK_BACK - 1 : -1] if not crop.holes[at].all()
            )
            state = state or _begun(crop, order[place - 1], next(earlier, order[place - 1]))
            state = _stepped(crop, state, time)
        else:
            state = _begun(crop, time, time)
        deviation = np.sqrt((state.error + LEAST_ERROR) * (state.age + 1))
        yield (
            time,
            _Offer(
                crop.encoded(state.picture),
                np.square(state.real) / deviation,
                state.real / np.maximum(state.age, 1),
            ),
        )


def _begun(crop: _Crop, time: int, before: int) -> _Carried:
    """A frame as it is, with its motion since the one `before`."""
    picture, real = crop.picture(time), 1 - crop.shrunk(crop.holes[time])
    zero = np.zeros_like(real)
    flow, mismatch = np.zeros((*real.shape, 2), np.float32), zero
    if before != time:
        now, then = crop.shrunk(picture), crop.shrunk(crop.picture(before))
        flow = flow_between(brightness(now), brightness(then), fine=False)
        mismatch = _local_square(now - warp(then, flow, sharp=True))
        flow -= common_motion(flow, crop.shrunk(crop.hidden[time]) == 0)
        flow /= abs(time - before)
    return _Carried(picture, crop.scene(time), flow, mismatch, zero, zero, real)


def _stepped(crop: _Crop, last: _Carried, time: int) -> _Carried:
    holes, own = crop.holes[time], crop.picture(time)
    lost, small = crop.shrunk(holes), crop.shrunk(last.picture)
    seen, moving = (lost == 0).astype(np.float32), _moving(small - crop.shrunk(last.scene))
    flow = pushed(last.flow, -1, 1 + IN_FRONT * moving)
    scene, jolt = last.scene, np.zeros(2, np.float32)
    if seen.any():
        belief = seen * warp(last.real, flow)
        flow = completed_flow(brightness(crop.shrunk(own)), brightness(small), flow, belief)
        scene = crop.scene(time)
        jolt = common_motion(flow, (crop.shrunk(crop.hidden[time]) == 0) & (lost == 0))
    maps = cv2.merge([last.mismatch, last.error, last.age, last.real])
    mismatch, error, age, real = cv2.split(warp(maps, flow))
    picture = crop.moved(last.picture - _scaled(last.scene, crop.enlarged(1 - moving)), flow)
    picture += _scaled(scene, crop.enlarged(1 - warp(moving, flow)))
    if seen.any():
        miss = crop.shrunk(own - picture)
        known = cv2.merge([*cv2.split(miss), brightness(np.square(miss)) - mismatch])
        *level, rise = cv2.split(faded(known, seen * (0.02 + real), LEVEL_REACH))
        picture += crop.enlarged(cv2.merge(level).reshape(miss.shape))
        mismatch = np.maximum(mismatch + rise, 0)
    real = 1 - lost * (1 - real)
    if real.min() < 0.5 or not holes.all():
        picture = _between(own, picture, crop.enlarged(np.minimum(2 * real, 1)) * holes)
    error, age = lost * (error + mismatch), lost * (age + 1)
    return _Carried(picture, scene, flow - jolt, mismatch, error, age, real)


def _blend(crop: _Crop, time: int, forward: _Offer, backward: _Offer) -> np.ndarray:
    """Write the weighted mean of the two sweeps and the frame's own guess into its holes.

    Returns how near their samples are, as `carry_into` does.
    """
    holes, own = crop.holes[time], crop.picture(time)
    ends = [crop.clip.levels.to_grey(offer.picture) for offer in (forward, backward)]
    total = forward.weight + backward.weight + np.float32(1e-9)
    carried = _between(ends[0], ends[1], crop.enlarged(backward.weight / total))
    far = cv2.distanceTransform(holes.view(np.uint8), cv2.DIST_L2, 3)
    deviation = np.sqrt(_local_square(crop.shrunk(own - crop.scene(time)), 4) + LEAST_ERROR)
    odds = total * deviation * GUESS_ERROR * crop.shrunk(np.minimum(far, FAR))
    share = odds / (1 + odds)
    crop.store(time, _between(own, carried, crop.enlarged(share)))
    nearness = share * (forward.nearness + backward.nearness) / 2
    return np.asarray(crop.enlarged(nearness * 255) * holes, np.uint8)


def _scaled(picture: np.ndarray, share: np.ndarray) -> np.ndarray:
    """NumPy is slow to broadcast along so short an axis as the channels."""
    shares = cv2.merge([share] * picture.shape[2]).reshape(picture.shape)
    return np.multiply(picture, shares, out=shares)


def _between(one: np.ndarray, other: np.ndarray, share: np.ndarray) -> np.ndarray:
    return cv2.blendLinear(one, other, 1 - share, share).reshape(one.shape)


def _local_square(difference: np.ndarray, radius: float = 1.5) -> np.ndarray:
    return cv2.GaussianBlur(brightness(np.square(difference)), (0, 0), radius)


def _moving(residual: np.ndarray) -> np.ndarray:
    """From 0 where a picture shows L, to 1."""
    odds = np.square(_local_square(residual) / MOVING**2)
    return np.asarray(odds / (1 + odds))
