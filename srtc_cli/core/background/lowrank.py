"""The background step: L from the cells that show the scene."""

from dataclasses import dataclass, field

import numpy as np

from srtc_cli.core.background import illumination
from srtc_cli.core.background.illumination import (
    FLARE,
    SATURATED,
    blocks_over,
    detail_by_block,
    exposure,
    light_field,
    lit,
    relit,
)
from srtc_cli.core.background.price import priced
from srtc_cli.core.background.registration import Pose, posed, register
from srtc_cli.core.grid.cells import luma
from srtc_cli.core.grid.footage import Cells
from srtc_cli.core.grid.levels import WHITE
from srtc_cli.core.kernels.jit import kernel
from srtc_cli.core.kernels.threads import parallel_map

# Ways in which the light may vary within a window, beside the smooth gain.
LIGHT_RANK = 4


@dataclass(frozen=True)
class Background:
    """L on the coarse grid: the plate as each frame's pose and light show it.

    Attributes:
        values: (T, C, h, w), with each place's own response to the light.
        poses: None for a frame with the camera at rest.
        exposures: (T, C, 1, 1), the gain of the whole frame.
        gains: The smooth part of the light, for each frame, channel and block.
        errors: L's deviation as a share of the light, for each frame and block.
        priors: Likewise, how likely that light is: 1 where it is the plate's.
        detail: `detail_by_block` of the frames that have needed it.
    """

    values: np.ndarray
    poses: list[Pose | None]
    exposures: np.ndarray
    gains: np.ndarray
    errors: np.ndarray
    priors: np.ndarray
    detail: dict[int, np.ndarray] = field(default_factory=dict)


def first_background(cells: Cells, plate: np.ndarray) -> Background:
    """L with one gain for each frame and channel."""
    values, blocks = np.empty_like(cells.values), blocks_over(plate.shape[1:])
    gains, grey = np.empty((*values.shape[:2], *blocks.shape), np.float32), luma(plate)

    def fit(time: int) -> Pose | None:
        frame, weights = cells.values[time], cells.shares[time]
        gain = exposure(frame, plate, weights > 0)
        pose = register(lit(luma(frame), 1 / luma(gain)), grey, weights)
        seen = posed(plate, pose)
        gains[time] = gain if pose is None else exposure(frame, seen, weights > 0)
        values[time] = _shown(seen, gains[time], frame)
        return pose

    poses = parallel_map(fit, range(len(values)))
    exact = np.zeros_like(gains[:, 0])
    return Background(values, poses, gains[..., :1, :1].copy(), gains, exact, exact + 1)


def fit_background(
    cells: Cells,
    plate: np.ndarray,
    clear: np.ndarray,
    variance: np.ndarray,
    before: Background,
    *,
    rigid: bool,
) -> Background:
    """L fitted to the `clear` cells, (T, h, w). A `rigid` plate has only a pose and a gain.

    `variance`, (h, w), is that of the scene.
    """
    values, gains = np.empty_like(cells.values), before.gains.copy()
    errors, priors = np.empty((2, *before.errors.shape), np.float32)
    weights = cells.shares * clear
    noise = blocks_over(variance.shape).means(
        np.sqrt(variance) / (np.abs(luma(plate)) + FLARE)[None]
    )[0]

    def fit(time: int) -> Pose | None:
        frame, pose = cells.values[time], before.poses[time]
        if pose is not None:
            light = blocks_over(frame.shape[1:]).smooth(luma(gains[time]))
            pose = register(lit(luma(frame), 1 / light), luma(plate), weights[time], pose)
        seen = posed(plate, pose)
        local = light_field(frame, seen, clear[time]) if weights[time].any() else None
        if local is not None:
            gains[time] = local

        def detail() -> np.ndarray:
            if time not in before.detail:
                before.detail[time] = detail_by_block(frame, seen, cells.shares[time] > 0)
            return before.detail[time]

        gains[time], priors[time], errors[time] = priced(
            gains[time], before.exposures[time], noise, cells.unit, detail
        )
        values[time] = _shown(seen, gains[time], frame)
        return pose

    poses = parallel_map(fit, range(len(values)))
    if not rigid:
        factors = illumination.time_factors(gains, LIGHT_RANK)
        weights /= max(float(cells.shares.mean()), 1e-6)
        residual = cells.values - values
        values += illumination.responses(residual, weights, factors, illumination.PLATE_FRAMES)
        np.minimum(values, np.float32(WHITE), out=values)
    return Background(values, poses, before.exposures, gains, errors, priors, before.detail)


def _shown(plate: np.ndarray, gain: np.ndarray, frame: np.ndarray) -> np.ndarray:
    """`plate` under the light. Where it is saturated it may be brighter than it shows."""
    values = relit(plate, gain, blocks_over(frame.shape[1:]).side)
    _keep_glare(plate.reshape(-1), frame.reshape(-1), values.reshape(-1))
    return values


@kernel
def _keep_glare(plate: np.ndarray, frame: np.ndarray, values: np.ndarray) -> None:
    for at in range(len(values)):
        bright = max(values[at], min(frame[at], np.float32(WHITE)))
        values[at] = bright if plate[at] >= np.float32(SATURATED) else values[at]
