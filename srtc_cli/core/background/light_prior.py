"""How likely it is that a local gain is light.

Light lets the plate's detail show through, and seldom changes its colour. A gain that does
otherwise is probably following an object.
"""

import cv2
import numpy as np

from srtc_cli.core.grid.cells import grown, region_sums, square
from srtc_cli.core.tuning import Tuning

# What a change of a light's colour counts for in its departure from the plate's.
COLOURED = 4.0
# That is free where the frame keeps the plate's detail, between these correlations.
DETAIL_KEPT = (0.5, 0.8)
# A block departs from this log gain.
DEPARTS = 0.03
# In steady light, a region is no light if it departs by so many deviations of its noise, and if the
# step at its rim is this share of its mean departure.
BEYOND_NOISE, OUTLINED = 2.5, 0.7
# L's deviation, as shares of a change of light: of the place's own, of that which most of the
# frame has had, with half of its colour, and of the exposure's.
LIGHT_ERRORS = (0.25, 0.9, 0.14)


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
    departure = np.sqrt(np.square(size) + COLOURED**2 * logs.var(axis=1))
    own, most, whole = LIGHT_ERRORS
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
    apart = np.concatenate([planes[:, :1], planes, planes[:, -1:]], axis=1)
    return cv2.dilate(apart.reshape(-1, planes.shape[2]), square(1)).reshape(apart.shape)[:, 1:-1]


def _most_have(sizes: np.ndarray) -> np.ndarray:
    """Each frame's lower quartile, so that objects may cover the rest."""
    quarter = sizes[0].size // 4
    return np.partition(sizes.reshape(len(sizes), -1), quarter)[:, quarter, None, None]
