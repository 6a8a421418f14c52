"""What L pays for leaving the plate.

Light lets the plate's detail show through, and seldom changes its colour. A gain that does
otherwise is probably following an object.
"""

from collections.abc import Callable

import cv2
import numpy as np

from srtc_cli.core.grid.cells import grown, region_sums, square

# The log gain by which a place's light may leave the plate's at a prior of a quarter, and what a
# change of its colour counts for in that.
DEPARTURE, COLOURED = 0.22, 4.0
# It is free where the frame keeps the plate's detail, between these correlations.
DETAIL_KEPT = (0.5, 0.8)
# A block departs from this log gain, and a frame's light is steady below this error.
DEPARTS, STEADY = 0.03, 0.003
# A region of such a frame is no light if it departs by so many deviations of its noise, and if the
# step at its rim is this share of its mean departure.
BEYOND_NOISE, OUTLINED = 2.5, 0.7
# L's deviation, as shares of a change of light: of the place's own, of that which most of the
# frame has had, and of the exposure's.
LIGHT_ERRORS = (0.25, 0.9, 0.14)


def priced(
    gains: np.ndarray,
    exposure: np.ndarray,
    noise: np.ndarray,
    unit: float,
    detail: Callable[[], np.ndarray],
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """One frame's (C, h, w) `gains` less any that follow an object, their prior, and L's error.

    `noise` is each block's deviation as a share of its light, and `unit` the clip's finest grey
    level. `detail` gives the correlation of each block's detail with the plate's.
    """
    # A place may keep its light while the rest changes, as the sky does when the sun goes in.
    nearest = gains.clip(np.minimum(exposure, 1), np.maximum(exposure, 1))
    logs = np.log(gains / nearest)
    size = np.sqrt(np.square(logs).mean(axis=0))
    departure = np.hypot(size, COLOURED * logs.std(axis=0))
    own, most, whole = LIGHT_ERRORS
    unrest = most * _most_have(size) + whole * float(np.abs(np.log(exposure)).max())
    scale = DEPARTURE * unit + 2 * _most_have(departure)
    if size.max() > DEPARTS * unit:
        unexplained = np.interp(detail(), DETAIL_KEPT, (1, 0))
        departure *= unexplained
        if unrest < STEADY:
            regions = size > DEPARTS * unit
            regions &= region_sums(regions, size - BEYOND_NOISE * noise) > 0
            light = ~_outlined(size, regions) | (unexplained < 0.5)
            gains, size, departure = (
                np.where(light, gains, nearest),
                size * light,
                departure * light,
            )
    error = np.hypot(own * cv2.dilate(size, square(1)), unrest)
    return gains, 1 / np.square(1 + np.square(departure / scale)), error


def _outlined(size: np.ndarray, regions: np.ndarray) -> np.ndarray:
    """Those `regions` that end in a step. Light fades out."""
    if not regions.any():
        return regions
    rim = grown(~regions, 1)
    steps = cv2.morphologyEx(size, cv2.MORPH_GRADIENT, square(1)) * rim
    length, step, area, total = (region_sums(regions, part) for part in (rim, steps, regions, size))
    return grown(step * area > OUTLINED * total * length, 1)


def _most_have(sizes: np.ndarray) -> float:
    """The lower quartile, so that objects may cover the rest."""
    return float(np.partition(sizes.ravel(), sizes.size // 4)[sizes.size // 4])
