"""The light on the plate: a gain that is smooth in space, and how likely it is to be light."""

from functools import lru_cache

import cv2
import numpy as np

from srtc_cli.core.grid.cells import Grid, grown, region_sums, square
from srtc_cli.core.measure.detail import detail_kept, detail_products
from srtc_cli.core.measure.gain import SATURATED, ratio
from srtc_cli.core.tuning import Tuning

# Blocks along the side of a square frame. The gain is a median over five of them each way.
BLOCKS = 32
# Blocks over which a median keeps only the light of the whole scene.
BROAD = 15
# A block with less than this share of its cells clear takes after its neighbours.
LEAST_CLEAR = 0.3
# A departure from the plate's light is free where the frame keeps the plate's detail, between these
# correlations.
DETAIL_KEPT = (0.5, 0.8)
# A block departs from this log gain.
DEPARTS = 0.03
# In steady light, a region is no light if it departs by so many deviations of its noise, and if the
# step at its rim is this share of its mean departure.
BEYOND_NOISE, OUTLINED = 2.5, 0.7


@lru_cache(maxsize=16)
def blocks_over(shape: tuple[int, ...]) -> Grid:
    """The grid that light is measured on, over (h, w) cells."""
    return Grid((shape[0], shape[1]), max(2, round(np.sqrt(shape[0] * shape[1]) / BLOCKS)))


def smooth_gain(frame: np.ndarray, plate: np.ndarray, clear: np.ndarray) -> np.ndarray | None:
    """The gain from a (C, h, w) `plate` to the `clear` cells of a `frame`, for each block.

    A median keeps the edge of a cloud's shadow, and ignores small objects that are not yet known.
    There is none if no block is clear.
    """
    blocks, hidden = blocks_over(clear.shape), ~clear | (frame[len(frame) // 2] >= SATURATED)
    (shown, shares), (scene, _) = (blocks.observed_means(one, hidden) for one in (frame, plate))
    gains, known = ratio(shown, scene), shares >= LEAST_CLEAR
    if not known.all():
        if not known.any():
            return None
        down, across = (_nearness(count) for count in known.shape)
        gains = np.where(known, gains, down @ (known * gains) @ across / (down @ known @ across))
    return np.stack([cv2.medianBlur(plane, 5) for plane in gains])


@lru_cache(maxsize=16)
def _nearness(count: int) -> np.ndarray:
    """What each place along an axis weighs in filling each other. The nearest far outweigh all."""
    places = np.arange(count, dtype=np.float32)
    return (1 + np.square(places - places[:, None])) ** -3


def detail_by_block(frame: np.ndarray, plate: np.ndarray, observed: np.ndarray) -> np.ndarray:
    """`detail_kept` for each block of (h, w) pictures, measured over squares of nine blocks.

    Only `observed` cells count, as a gap copies the detail of the plate.
    """
    blocks = blocks_over(observed.shape)
    wide = Grid(observed.shape, 3 * blocks.side)
    sums = wide.side**2 * wide.means(detail_products(frame, plate, observed))
    return Grid(blocks.shape, 3).smooth(detail_kept(sums))


def light_prior(
    gains: np.ndarray,
    exposures: np.ndarray,
    detail: np.ndarray,
    noise: np.ndarray,
    unit: float,
    tuning: Tuning,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """(T, C, h, w) `gains` less any that follow an object, their prior, and L's error.

    `detail` is the correlation of each block's detail with the plate's, `noise` its deviation as a
    share of its light, and `unit` the clip's finest grey level.
    """
    # A place may keep its light while the rest changes, as the sky does when the sun goes in.
    nearest = gains.clip(np.minimum(exposures, 1), np.maximum(exposures, 1))
    logs = np.log(gains / nearest)
    size = np.sqrt(np.square(logs).mean(axis=1))
    departure = np.sqrt(np.square(size) + tuning.coloured_light**2 * logs.var(axis=1))
    own, most, whole = tuning.light_errors
    exposed = np.abs(np.log(exposures)).max(axis=1)
    unrest = most * _most_have((size + departure) / 2) + whole * exposed
    scale = tuning.light_departure * unit + 2 * _most_have(departure)
    unexplained = ((DETAIL_KEPT[1] - detail) / (DETAIL_KEPT[1] - DETAIL_KEPT[0])).clip(0, 1)
    regions = (size > DEPARTS * unit) & (unrest < tuning.steady_light)
    regions &= region_sums(regions, size - BEYOND_NOISE * noise) > 0
    light = ~_outlined(size, regions) | (unexplained < 0.5)
    priors = 1 / np.square(1 + np.square(departure * unexplained * light / scale))
    errors = np.sqrt(np.square(own * _dilated(size * light)) + np.square(unrest))
    return np.where(light[:, None], gains, nearest), priors, errors


def _outlined(size: np.ndarray, regions: np.ndarray) -> np.ndarray:
    """Those `regions` that end in a step. Light fades out."""
    if not regions.any():
        return regions
    rim = grown(~regions, 1)
    steps = (_dilated(size) + _dilated(-size)) * rim
    length, step, area, total = (region_sums(regions, part) for part in (rim, steps, regions, size))
    return grown(step * area > OUTLINED * total * length, 1)


def _dilated(planes: np.ndarray) -> np.ndarray:
    return np.stack([cv2.dilate(plane, square(1)) for plane in planes])


def _most_have(sizes: np.ndarray) -> np.ndarray:
    """Each frame's lower quartile, so that objects may cover the rest."""
    quarter = sizes[0].size // 4
    return np.partition(sizes.reshape(len(sizes), -1), quarter)[:, quarter, None, None]


def without_passing_light(gains: np.ndarray) -> np.ndarray:
    """(T, C, h, w) smooth gains, less the part that is neither broad nor there most of the time.

    The labels may explain it away as light, but it goes with something that moves or flashes.
    """
    logs = np.log(gains)
    middle = np.median(logs, axis=(2, 3), keepdims=True)
    step = np.maximum(np.abs(logs - middle).max(axis=(2, 3), keepdims=True), 1e-6) / 127
    # OpenCV has a wide median only for bytes.
    planes = np.rint((logs - middle) / step + 127).astype(np.uint8).reshape(-1, *gains.shape[2:])
    wide = np.stack([cv2.medianBlur(plane, BROAD) for plane in planes]).reshape(gains.shape)
    broad = np.exp((wide - np.float32(127)) * step + middle)
    return np.asarray(broad * np.median(gains / broad, axis=0))
