"""The background step: L from the cells that show the scene."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from srtc_cli.core.grid.cells import luma
from srtc_cli.core.grid.footage import Cells
from srtc_cli.core.grid.levels import WHITE
from srtc_cli.core.kernels.threads import parallel_map
from srtc_cli.core.measure.gain import FLARE, SATURATED, exposure, lit
from srtc_cli.core.measure.pose import Pose, posed, register
from srtc_cli.core.separate.background.light import (
    blocks_over,
    detail_by_block,
    light_prior,
    smooth_gain,
)
from srtc_cli.core.separate.background.rendering import relit
from srtc_cli.core.tuning import Tuning

# A way in which the light varies matters from this root mean square of log gain.
LEAST_SWING = 0.01
# One that has more than this share in a single frame would only copy that frame.
MOST_LEVERAGE = 0.25
# Ridge on a place's response: the swing and the number of frames that it takes to half believe it.
RESPONSE_RIDGE = 0.03**2 * 4
# What the plate weighs against a window's own frames. More lessens L's step where windows meet,
# but costs masks in fog and under changing light.
PLATE_FRAMES = 2.0
# Rows of cells whose responses are fitted at once, while they are in the cache.
BAND = 16


class Camera(NamedTuple):
    """Each frame's pose, which is None at rest, and its exposure, (T, C, 1, 1)."""

    poses: list[Pose | None]
    exposures: np.ndarray

    @classmethod
    def of(cls, cells: Cells, plate: np.ndarray, tuning: Tuning) -> "Camera":
        grey = luma(plate)

        def measure(time: int) -> tuple[Pose | None, np.ndarray]:
            frame, weights = cells.values[time], cells.shares[time]
            gain = exposure(frame, plate, weights > 0)
            shown = lit(luma(frame), 1 / luma(gain))
            pose = register(shown, grey, weights) if tuning.registration else None
            return pose, gain if pose is None else exposure(frame, pose.seen(plate), weights > 0)

        poses, gains = zip(*parallel_map(measure, range(len(cells.values))), strict=True)
        return cls(list(poses), np.stack(gains))


@dataclass(frozen=True)
class Background:
    """L on the coarse grid: the plate as each frame's pose and light show it.

    Attributes:
        values: (T, C, h, w), with each place's own response to the light.
        gains: The smooth part of the light, for each frame, channel and block.
        errors: L's deviation as a share of the light, for each frame and block.
        priors: Likewise, how likely that light is: 1 where it is the plate's.
    """

    values: np.ndarray
    poses: list[Pose | None]
    gains: np.ndarray
    errors: np.ndarray
    priors: np.ndarray


class Fitter:
    """Fits L to one window's cells, again for each labelling."""

    def __init__(self, cells: Cells, plate: np.ndarray, tuning: Tuning) -> None:
        self._poses, self._exposures = Camera.of(cells, plate, tuning)
        self._tuning, grey = tuning, luma(plate)[None]

        def detail(time: int) -> np.ndarray:
            scene = posed(grey, self._poses[time])[0]
            return detail_by_block(luma(cells.values[time]), scene, cells.shares[time] > 0)

        self._detail = np.stack(parallel_map(detail, range(len(self._poses))))

    def fit(
        self,
        cells: Cells,
        plate: np.ndarray,
        clear: np.ndarray,
        variance: np.ndarray,
        *,
        apart: int = 1,
        rigid: bool,
    ) -> Background:
        """From the cells that are `clear` in frames which lie so far `apart`.

        A `rigid` plate has only a pose and a smooth gain.
        """
        poses, exposures = self._poses[:: cells.step], self._exposures[:: cells.step]
        frames, values = cells.values, np.empty(cells.values.shape, np.float32)
        times, tuning, blocks = range(len(frames)), self._tuning, blocks_over(plate.shape[1:])
        gains = np.empty((*frames.shape[:2], *blocks.shape), np.float32)
        views = [plate] * len(frames)

        def measure(time: int) -> None:
            views[time] = posed(plate, poses[time])
            local = tuning.local_light and cells.shares[time].any()
            shown = clear[time // apart] & clear[min(-(-time // apart), len(clear) - 1)]
            gain = smooth_gain(frames[time], views[time], shown) if local else None
            gains[time] = exposures[time] if gain is None else gain

        parallel_map(measure, times)
        noise = blocks.means(np.sqrt(variance) / (np.abs(luma(plate)) + FLARE)[None])[0]
        gains, priors, errors = light_prior(
            gains, exposures, self._detail[:: cells.step], noise, cells.unit, tuning
        )

        def draw(time: int) -> None:
            values[time] = under_light(views[time], gains[time], frames[time])

        parallel_map(draw, times)
        if not rigid:
            _add_responses(cells, clear, apart, time_factors(gains, tuning.light_rank), values)
        return Background(values, poses, gains, errors, priors)


def under_light(plate: np.ndarray, gain: np.ndarray, frame: np.ndarray) -> np.ndarray:
    """`plate` under a gain for each block. Where it is saturated it may be as bright as `frame`."""
    shown = relit(plate, gain, blocks_over(plate.shape[1:]).side)
    white = np.flatnonzero(plate >= SATURATED)
    shown.put(white, np.maximum(shown.take(white), frame.take(white)))
    return shown


def time_factors(gains: np.ndarray, most: int) -> np.ndarray:
    """(T, K): a constant, and up to `most` main ways in which (T, C, h, w) gains vary."""
    series = np.log(gains).reshape(len(gains), -1)
    series -= series.mean(axis=0)
    energies, factors = np.linalg.eigh((series @ series.T).astype(np.float64) / series.size)
    swings = np.sqrt(np.maximum(energies[::-1][:most], 0))
    factors = factors[:, ::-1][:, : len(swings)]
    kept = (swings > LEAST_SWING) & (np.square(factors).max(axis=0) < MOST_LEVERAGE)
    scaled = factors[:, kept] * swings[kept] * np.sqrt(len(gains))
    return np.column_stack([np.ones(len(gains)), scaled]).astype(np.float32)


def _add_responses(
    cells: Cells, clear: np.ndarray, step: int, factors: np.ndarray, values: np.ndarray
) -> None:
    """Add to L's `values` each cell's own response to the light, from every `step`th frame."""
    some = cells.every(step)
    # A few frames' noise would pass to all the others, so they count for less.
    scale = np.float32(1 / (step * max(float(some.shares.mean()), 1e-6)))

    def add(top: int) -> None:
        band = np.s_[..., top : top + BAND, :]
        weights = scale * some.shares[band] * clear[band]
        found = responses(some.values[band] - values[::step][band], weights, factors[::step])
        fitted = np.dot(factors, found).reshape(values[band].shape)
        np.minimum(np.add(fitted, values[band], out=fitted), np.float32(WHITE), out=values[band])

    parallel_map(add, range(0, clear.shape[1], BAND))


def responses(residual: np.ndarray, weights: np.ndarray, factors: np.ndarray) -> np.ndarray:
    """(K, C·h·w): how `residual`, (T, C, h, w), follows each of `factors`, by ridge regression.

    This is the low-rank step: when the sun comes out, each wall brightens by its own amount.
    `weights` is (T, h, w), and `residual` is overwritten.
    """
    count, rank = factors.shape
    residual *= weights[:, None]
    pulls = (factors.T @ residual.reshape(count, -1)).reshape(rank, residual.shape[1], -1)
    products = (factors[:, :, None] * factors[:, None]).reshape(count, -1)
    normal = (products.T @ weights.reshape(count, -1)).reshape(rank, rank, -1)
    normal += np.diag(np.array([PLATE_FRAMES, *[RESPONSE_RIDGE] * (rank - 1)], np.float32))[
        ..., None
    ]
    for pivot in range(rank):  # Gauss–Jordan elimination, on all cells at once.
        pulls[pivot] /= normal[pivot, pivot]
        normal[pivot] /= normal[pivot, pivot].copy()
        for row in set(range(rank)) - {pivot}:
            pulls[row] -= normal[row, pivot] * pulls[pivot]
            normal[row] -= normal[row, pivot] * normal[pivot]
    return pulls.reshape(rank, -1)
