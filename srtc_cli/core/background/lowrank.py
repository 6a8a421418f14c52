"""The background step: L from the cells that show the scene."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from srtc_cli.core.background import illumination
from srtc_cli.core.background.illumination import (
    block_gains,
    blocks_over,
    broad_light,
    detail_by_block,
    light_field,
    lit,
    relit,
)
from srtc_cli.core.background.light_prior import light_prior
from srtc_cli.core.grid.cells import luma
from srtc_cli.core.grid.footage import Cells
from srtc_cli.core.grid.levels import WHITE
from srtc_cli.core.kernels.jit import kernel
from srtc_cli.core.kernels.threads import parallel_map
from srtc_cli.core.measure.gain import FLARE, SATURATED, exposure
from srtc_cli.core.measure.pose import Pose, posed, register
from srtc_cli.core.tuning import Tuning

# Ways in which the light may vary within a window, beside the smooth gain.
LIGHT_RANK = 4
# Rows of cells whose responses to those are fitted at once, while they are in the cache.
BAND = 16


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
        detail: Likewise, the correlation of the frame's detail with the plate's.
    """

    values: np.ndarray
    poses: list[Pose | None]
    exposures: np.ndarray
    gains: np.ndarray
    errors: np.ndarray
    priors: np.ndarray
    detail: np.ndarray

    @cached_property
    def passing(self) -> np.ndarray:
        """The part of `gains` that is neither broad nor lasts for most of the time.

        The labels may explain it away as light, but it goes with something that moves or flashes,
        and so is not delivered.
        """
        local = self.gains / broad_light(self.gains)
        return local / np.median(local, axis=0)


def first_background(cells: Cells, plate: np.ndarray, tuning: Tuning) -> Background:
    """L with one gain for each frame and channel."""
    values, blocks = np.empty_like(cells.values), blocks_over(plate.shape[1:])
    gains, grey = np.empty((*values.shape[:2], *blocks.shape), np.float32), luma(plate)
    exact, detail = np.zeros((2, len(values), *blocks.shape), np.float32)

    def fit(time: int) -> Pose | None:
        frame, weights = cells.values[time], cells.shares[time]
        observed, shown = weights > 0, luma(frame)
        gain = exposure(frame, plate, observed)
        pose = register(lit(shown, 1 / luma(gain)), grey, weights) if tuning.registration else None
        seen = posed(plate, pose)
        gains[time] = gain if pose is None else exposure(frame, seen, observed)
        detail[time] = detail_by_block(shown, grey if pose is None else luma(seen), observed)
        values[time] = _shown(seen, gains[time], frame)
        return pose

    poses = parallel_map(fit, range(len(values)))
    return Background(values, poses, gains[..., :1, :1].copy(), gains, exact, exact + 1, detail)


def fit_background(
    cells: Cells,
    plate: np.ndarray,
    clear: np.ndarray,
    variance: np.ndarray,
    before: Background,
    tuning: Tuning,
    *,
    rigid: bool,
) -> Background:
    """L fitted to the `clear` cells, (T, h, w). A `rigid` plate has only a pose and a gain.

    `variance`, (h, w), is that of the scene.
    """
    frames, values, blocks = cells.values, np.empty_like(cells.values), blocks_over(variance.shape)
    times, grey = range(len(frames)), luma(plate)

    def measure(time: int) -> tuple[Pose | None, np.ndarray, np.ndarray]:
        pose, usable = before.poses[time], clear[time]
        if pose is not None:
            shown = lit(luma(frames[time]), 1 / blocks.smooth(luma(before.gains[time])))
            pose = register(shown, grey, cells.shares[time] * usable, pose)
        seen = posed(plate, pose)
        return pose, seen, block_gains(frames[time], seen, usable)

    poses, seen, measured = zip(*parallel_map(measure, times), strict=True)
    shown = (clear & (cells.shares > 0)).any(axis=(1, 2))[:, None, None, None]
    gains = light_field(np.stack(measured) * shown * tuning.local_light, before.gains)
    noise = blocks.means(np.sqrt(variance) / (np.abs(grey) + FLARE)[None])[0]
    gains, priors, errors = light_prior(
        gains, before.exposures, before.detail, noise, cells.unit, tuning
    )

    def draw(time: int) -> None:
        values[time] = _shown(seen[time], gains[time], frames[time])

    parallel_map(draw, times)
    if not rigid:
        factors = illumination.time_factors(gains, LIGHT_RANK * tuning.local_light)
        _add_responses(cells, clear, factors, values)
    return Background(values, list(poses), before.exposures, gains, errors, priors, before.detail)


def _add_responses(
    cells: Cells, clear: np.ndarray, factors: np.ndarray, values: np.ndarray
) -> None:
    """Add to L's `values` each cell's own response to the ways in which the light varies."""
    scale = np.float32(1 / max(float(cells.shares.mean()), 1e-6))

    def add(top: int) -> None:
        band = np.s_[..., top : top + BAND, :]
        residual, weights = cells.values[band] - values[band], scale * cells.shares[band]
        weights *= clear[band]
        fitted = illumination.responses(residual, weights, factors, illumination.PLATE_FRAMES)
        np.minimum(np.add(fitted, values[band], out=fitted), np.float32(WHITE), out=values[band])

    parallel_map(add, range(0, clear.shape[1], BAND))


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
