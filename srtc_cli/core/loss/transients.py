"""What comes and goes: dirt on film, a particle's hit, a band of noise or of one colour.

There is one test. The frames on both sides agree, as they lie or along the motion, and this one
differs from both by far more. It is put to each pixel, and to each row as a whole: a row shows
fainter damage, and may stay lost for some frames. What passes is still spared if it looks like
part of the scene. Intensities here are 8-bit grey levels.
"""

from collections.abc import Mapping
from functools import cache
from itertools import chain, product

import cv2
import numpy as np

from srtc_cli.core.grid.fill import fill_planes
from srtc_cli.core.grid.levels import WHITE
from srtc_cli.core.grid.tiles import boxes_round
from srtc_cli.core.kernels.jit import kernel
from srtc_cli.core.measure.flow import brightness, flow_between, places_of, sample

# Frames on either side that are looked at, and so the most in a row that a band is lost for.
REACH = 3
# A pixel, or the typical pixel of a row, is odd if it differs by these grey levels ...
PIXEL_CONTRAST, ROW_CONTRAST = 28.0, 6.0
# ... plus this many times what the sides differ by around it, which is noise and unrest.
MARGIN = 4.0
# The pixels that adjoin an odd one make a blot with it if they differ by this share of that.
FRINGE = 0.25
# A blot is damage if odd pixels hold this share of its difference. Blur has a wide fringe.
MOSTLY = 0.74
# The rim of one that is larger than a speck has this share of its contrast, unless it is real.
ABRUPT = 0.5
# Side in pixels of the square over which the sides are compared.
AROUND = 7
# Within this many pixels of a blot, the sides differ as much as it does in at most this share of
# the picture. Among birds, leaves or glints, one more is no surprise.
VICINITY, RESTLESS = 24, 0.025
# The motion explains a blot unless it leaves this share of the blot's contrast, towards each side.
UNEXPLAINED = 0.7
# A blot is of one colour if its values span less than this share of its contrast, and a row if
# they span less than this share of what they did.
PLAIN = 0.12
# Pixels across the largest speck, and those that a real one may cross from a frame to the next.
SPECK, LEAP = 9, 48
# The scene shows through a row whose slopes keep this correlation with its own, as in a shadow.
SHOWS_THROUGH = 0.3
# A row is judged on at most this many of its pixels, and its slopes are taken over so many of them.
_ROW_SAMPLES, _SLOPE = 256, 4
# Most rows are passed over, as under this share of their pixels differ from both sides at all.
_SUSPECT_SHARE = 0.4
_SQUARE = np.ones((3, 3), np.uint8)

_Sides = tuple[np.ndarray, np.ndarray]
_Track = Mapping[int, np.ndarray]
_Box = tuple[slice, ...]


def working_bytes(channels: int, value_bytes: int) -> int:
    """Peak bytes for each pixel of a frame: the frames that are near, and pictures of them."""
    return 60 + (2 * REACH + 1) * (1 + channels * (value_bytes + 8))


def transients(near: Mapping[int, tuple[np.ndarray, np.ndarray]]) -> np.ndarray:
    """(H, W), true on what only `near[0]` shows.

    `near` holds (frame, missing) by their distance in frames, up to `REACH`. At a clip's end, the
    two nearest frames serve as the sides.
    """
    missing = near[0][1]
    others = sorted((at for at, (_, gaps) in near.items() if at and not gaps.all()), key=abs)
    if missing.all() or len(others) < 2:
        return np.zeros_like(missing)
    before, after = ([at for at in others if at * way > 0] for way in (-1, 1))
    pairs = [pair for pair in product(before, after) if pair[1] - pair[0] <= REACH + 1]
    pairs = pairs or [(others[0], others[1])]
    black, step = _scale(*near[others[0]])

    @cache
    def picture(at: int) -> np.ndarray:
        frame, gaps = near[at]
        if frame.dtype == np.uint8 and not gaps.any():
            return frame
        with np.errstate(over="ignore"):
            grey = ((frame.astype(float) - black) / step).clip(-(WHITE**2), WHITE**2)
        return np.dstack(list(fill_planes(np.moveaxis(grey, 2, 0), gaps)))

    def moved(at: int, box: _Box) -> np.ndarray:
        this, other = (picture(one)[box].astype(np.float32) for one in (0, at))
        flow = flow_between(brightness(this), brightness(other), fine=False)
        places = places_of(flow)
        # What a jolt has brought into view is in no other frame.
        inside = cv2.inRange(places, np.array([-1.0, -1.0]), np.array(flow.shape[1::-1], float))
        return cv2.copyTo(sample(other, places, cv2.INTER_LINEAR), inside, this).reshape(
            other.shape
        )

    this, (one, other), found = picture(0), pairs[0], np.zeros_like(missing)
    track = {at: picture(at) for at in others if abs(at) <= 2}
    for box in boxes_round(_suspects(this, picture(one), picture(other)), VICINITY):
        sides = picture(one)[box].astype(np.float32), picture(other)[box].astype(np.float32)
        found[box] = _blots(this, box, sides, (moved(one, box), moved(other, box)), track)
    found &= ~(near[one][1] | near[other][1])

    bands, wanted = np.zeros(len(this), np.uint8), {0, *chain(*pairs)}
    common = np.result_type(*map(picture, wanted))  # Bytes, if they are all so, are far quicker.
    sparse = {at: _columns(picture(at)).astype(common, copy=False) for at in wanted}
    apart = {at: _distance(sparse[0], sparse[at]) for at in wanted if at}
    whole = cache(lambda at: _columns(moved(at, np.s_[:, :])))
    for one, other in pairs:
        own, between = cv2.min(apart[one], apart[other]), _distance(sparse[one], sparse[other])
        lost = cv2.addWeighted(own, 1 / FRINGE, between, -1, 0, dtype=cv2.CV_32F) > ROW_CONTRAST
        if not (
            rows := np.flatnonzero(np.count_nonzero(lost, axis=1) > _SUSPECT_SHARE * own.shape[1])
        ).size:
            continue
        unknown = missing | near[one][1] | near[other][1]
        gaps = _columns(unknown.view(np.uint8))[rows, :, 0] > 0
        here, *both = (sparse[at][rows].astype(np.float32) for at in (0, one, other))
        sides = both[0], both[1]
        unrest = np.median(np.where(gaps, np.inf, _distance(*sides)), axis=1)
        plain, changed = _lost_rows(here, sides, gaps, unrest)
        if changed.any():  # A jolt of the camera passes too.
            along = whole(one)[rows], whole(other)[rows]
            changed &= _lost_rows(here, along, gaps, 0 * changed)[1]
        bands[rows] |= plain | changed
    found[cv2.morphologyEx(bands[:, None], cv2.MORPH_CLOSE, np.ones((AROUND, 1)))[:, 0] > 0] = True
    return found & ~missing


def _suspects(*pictures: np.ndarray) -> np.ndarray:
    """The pixels round which flow is worth measuring, given a picture and its two sides.

    They are odd while the sides agree in place, or unlike all that the sides show near them.
    """
    whole = [each.astype(np.result_type(*pictures), copy=False) for each in pictures]
    odd = cv2.min(_distance(whole[0], whole[1]), _distance(whole[0], whole[2]))
    found = np.asarray(odd > PIXEL_CONTRAST)
    for box in boxes_round(found, VICINITY):
        found[box] = _unexplained(odd[box], *(each[box] for each in whole))
    return found


def _unexplained(
    odd: np.ndarray, this: np.ndarray, one: np.ndarray, other: np.ndarray
) -> np.ndarray:
    strong = odd > PIXEL_CONTRAST
    unrest, around = cv2.blur(_distance(one, other), (AROUND, AROUND)), np.ones((AROUND, AROUND))
    low, high = cv2.erode(cv2.min(one, other), around), cv2.dilate(cv2.max(one, other), around)
    nearest = cv2.min(cv2.max(this, low.reshape(this.shape)), high.reshape(this.shape))
    unlike = _distance(this, nearest.reshape(this.shape)) > PIXEL_CONTRAST
    strong[strong] = _is_odd(odd[strong], unrest[strong].astype(np.float32), PIXEL_CONTRAST)
    return np.asarray(strong | unlike)


def _scale(frame: np.ndarray, missing: np.ndarray) -> tuple[float, float]:
    """The value of black and of one grey level, from the range of most of a deep frame."""
    if frame.dtype == np.uint8:
        return 0.0, 1.0
    low, high = np.percentile(frame[~missing].astype(float), [1, 99])
    return low, (high - low or abs(high) or WHITE) / WHITE


def _columns(picture: np.ndarray) -> np.ndarray:
    """Those on which the rows are judged."""
    size = min(picture.shape[1], _ROW_SAMPLES), len(picture)
    return cv2.resize(picture, size, interpolation=cv2.INTER_NEAREST).reshape(*size[::-1], -1)


def _distance(one: np.ndarray, other: np.ndarray) -> np.ndarray:
    """In the channel where it is most."""
    apart = cv2.absdiff(one, other)
    if apart.ndim == 2:
        return apart
    largest = np.empty(apart.shape[:2], apart.dtype)
    _largest(apart.ravel(), largest.ravel())
    return largest


@kernel
def _largest(colours: np.ndarray, out: np.ndarray) -> None:
    for at in range(len(out)):
        out[at] = max(colours[3 * at], colours[3 * at + 1], colours[3 * at + 2])


def _is_odd(own: np.ndarray, unrest: np.ndarray, contrast: float, share: float = 1) -> np.ndarray:
    return np.asarray(own > share * (contrast + MARGIN * unrest))


def _lost_rows(this: np.ndarray, sides: _Sides, gaps: np.ndarray, unrest: np.ndarray) -> _Sides:
    """The rows that have turned to one colour, and those that have changed from end to end."""
    own = np.minimum(*(_distance(this, side) for side in sides))
    least, typical = np.percentile(np.where(gaps, 0, own), [10, 50], axis=1)
    plain = _span(this, 1) < PLAIN * _span(sides[0], 1)
    # A long object leaves some of a row as it was.
    changed = _is_odd(typical, unrest, ROW_CONTRAST) & _is_odd(least, unrest, ROW_CONTRAST, FRINGE)
    rows = (each[changed].sum(axis=2) for each in (this, sides[0]))
    ours, theirs = (np.sign(row[:, _SLOPE:] - row[:, :-_SLOPE]) for row in rows)
    changed[changed] = (ours * theirs).sum(axis=1) <= SHOWS_THROUGH * np.abs(theirs).sum(axis=1)
    return plain & _is_odd(typical, unrest, ROW_CONTRAST, FRINGE), changed


def _blots(
    whole: np.ndarray, crop: _Box, sides: _Sides, moved: _Sides, track: _Track
) -> np.ndarray:
    """Those in a `crop` of the `whole` picture. The sides are cropped, and the `track` is not."""
    this = whole[crop].astype(np.float32)
    differences = [_distance(*pair) for pair in (sides, moved)]
    unrest = np.minimum(*(cv2.blur(each, (AROUND, AROUND)) for each in differences))
    # The flow may lead to other dirt in one side, but hardly in both.
    along = [_distance(this, side) for side in moved]
    own = np.minimum.reduce([np.maximum(*along), *(_distance(this, side) for side in sides)])
    odd = _is_odd(own, unrest, PIXEL_CONTRAST)
    fringe = _is_odd(own, unrest, PIXEL_CONTRAST, FRINGE)
    count, labels, boxes, _ = cv2.connectedComponentsWithStats(fringe.view(np.uint8))
    differ, nearest, kept = np.minimum(*differences), np.minimum(*along), np.zeros(count, bool)
    for label in np.unique(labels[odd]):
        left, top, width, height, area = boxes[label]
        box = np.s_[top : top + height, left : left + width]
        blot = labels[box] == label
        contrast = float(np.percentile(own[box][blot], 75))
        if (
            np.percentile(nearest[box][blot], 75) <= UNEXPLAINED * contrast
            or (differ[_widened(box, VICINITY, own.shape)] > contrast / 2).mean() >= RESTLESS
        ):
            continue
        solid = np.average(odd[box][blot], weights=own[box][blot]) > MOSTLY
        if max(width, height) <= SPECK:
            top, left = top + crop[0].start, left + crop[1].start
            place = np.s_[top : top + height, left : left + width]
            kept[label] = solid and not (area > 1 and _flies(whole, track, place, blot, contrast))
        else:
            rim = blot & (cv2.erode(blot.view(np.uint8), _SQUARE, borderValue=(0,)) == 0)
            plain = area > SPECK**2 and _span(this[box][blot], 0) < PLAIN * contrast
            kept[label] = plain or (solid and own[box][rim].mean() > ABRUPT * contrast)
    # Some pixels of a blot have the right value by chance.
    return cv2.morphologyEx(
        kept[np.asarray(labels, int)].view(np.uint8), cv2.MORPH_CLOSE, _SQUARE
    ).view(bool)


def _span(values: np.ndarray, axis: int) -> np.ndarray:
    """From the first decile to the last, in the channel where that is most."""
    return np.asarray(np.ptp(np.percentile(values, [10, 90], axis=axis), axis=0).max(axis=-1))


def _widened(box: _Box, pixels: int, size: tuple[int, ...]) -> _Box:
    return tuple(
        slice(max(0, part.start - pixels), min(side, part.stop + pixels))
        for part, side in zip(box, size, strict=False)
    )


def _flies(this: np.ndarray, track: _Track, box: _Box, blot: np.ndarray, contrast: float) -> bool:
    """Whether the frames in `track` show a speck like this one at even steps along a line."""
    colour, half = np.median(this[box][blot], axis=0), np.count_nonzero(blot) / 2
    votes = np.zeros((2 * LEAP + 1,) * 2, int)
    for at, picture in track.items():
        reach = abs(at) * LEAP
        area = _widened(box, reach, this.shape)
        here, there = (
            np.abs(one[area] - colour).max(axis=2) < contrast / 2 for one in (this, picture)
        )
        padding = [
            (reach - part.start + wide.start, reach + part.stop - wide.stop)
            for part, wide in zip(box, area, strict=True)
        ]
        marks = np.pad(there & ~here, padding).view(np.uint8)
        shared = cv2.matchTemplate(marks, blot.view(np.uint8), cv2.TM_CCORR)
        votes += cv2.dilate(shared, _SQUARE, iterations=abs(at))[::at, ::at] >= half
    return bool(votes.max() >= max(2, len(track) - 1))
