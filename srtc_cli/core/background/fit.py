"""The background stage: fit L to the samples that show the scene, leaving the objects out."""

from dataclasses import dataclass, replace

import cv2
import numpy as np

from srtc_cli.core.background.consensus import consensus
from srtc_cli.core.background.dead import mend_dead
from srtc_cli.core.background.inliers import find_inliers
from srtc_cli.core.background.lowrank import (
    Layer,
    PlateSums,
    fit_gains,
    plate_sums,
)
from srtc_cli.core.background.ranks import with_ranks
from srtc_cli.core.background.scene import Scene, compare
from srtc_cli.core.grid.cells import grown
from srtc_cli.core.model.objective import relative_change
from srtc_cli.core.scene.survey import SATURATED, Survey
from srtc_cli.history import Iteration, OnIteration
from srtc_cli.settings import Settings

# What the remembered plate weighs against a window's own samples, in samples.
MEMORY = 4.0
# Compression repeats its errors from frame to frame, so a mean over any number of frames is only
# as good as one over this many independent samples.
INDEPENDENT_SAMPLES = 2.0
# A value fits in with its neighbours within this many visible changes, plus this many times the
# scene's grain.
FITS_IN = (1.5, 4.0)
# Side of the neighbourhood that noise is measured over, in pixels.
NOISE_SIDE = 5
# Most never-observed pixels that get a fitted filter, for each voxel. One filter costs as much as
# a few hundred voxels do.
DEAD_SHARE = {"standard": 0.001, "best": 0.01}


@dataclass(frozen=True)
class Background:
    """L as a sum of layers, and the scene to remember."""

    layers: list[Layer]
    scene: Scene


def fit_background(
    frames: np.ndarray,
    missing: np.ndarray,
    scales: Survey,
    *,
    settings: Settings,
    known: Scene | None,
    keep: slice,
    on_iteration: OnIteration,
) -> Background:
    """Minimise ‖F − L‖² over the observed samples that are clear of objects and their shadows.

    Args:
        frames: (C, T, H, W) grey levels, 0 where missing.
        settings: Its `rank` of None means one picture, with its noise removed.
        known: The scene as the last window left it, at this window's exposure.
        keep: The frames that this window delivers.
    """
    own = plate_sums(frames, consensus(frames, missing, scales), scales.gains).plate()
    covered = outdated = np.zeros(missing.shape[1:], bool)
    trust = np.zeros(covered.shape, np.float32)
    remembered = own
    if known is not None:
        covered, outdated = compare(known, own, scales.visible)
        trust[~outdated] = MEMORY
        remembered = known.plate
    floor = _saturation_floor(frames, missing, scales) * ~covered
    unsaturated = ~floor.any(axis=0)
    floor[floor == 0] = -np.inf
    start = Layer(np.maximum(np.where(covered, remembered, own), floor), scales.gains)

    clear, spread_at_rest = find_inliers(frames, missing, start, scales, covered)
    sums = plate_sums(frames, clear, start.gains)
    blended = replace(sums, values=sums.values + trust * remembered, weights=sums.weights + trust)
    plate = np.maximum(_plate(blended, own, scales), floor)
    layer, error = fit_gains(frames, clear & unsaturated, Layer(plate, start.gains))
    on_iteration(_record(error, start, layer))

    # What never comes to rest, like an escalator, may have no clear sample to show its noise.
    noise = np.maximum(_noise(sums, scales), spread_at_rest)
    hidden_for = np.zeros(covered.shape, np.int32)
    if known is not None:
        noise = np.where(covered, known.noise, noise)
        hidden_for[covered] = known.hidden_for[covered] + (keep.stop - keep.start)
    shown = np.maximum(_denoised(layer.plate, noise, blended.weights[0]), floor)
    layers = [Layer(mend_dead(shown, missing, DEAD_SHARE[settings.quality]), layer.gains)]
    if known is not None:
        layers.append(_join(np.where(outdated, 0, remembered - layer.plate), layer.gains, keep))
    if settings.rank is not None:
        layers = with_ranks(frames, missing, layers, settings.rank, scales, covered)
    return Background(layers, Scene(layer.plate, noise, hidden_for))


def given_background(
    frames: np.ndarray,
    missing: np.ndarray,
    scales: Survey,
    plate: np.ndarray,
    on_iteration: OnIteration,
) -> Background:
    """L from the user's picture, (C, H, W) at this window's exposure: only the gains are fitted."""
    start = Layer(np.ascontiguousarray(plate), scales.gains)
    clear, _ = find_inliers(frames, missing, start, scales, np.zeros(missing.shape[1:], bool))
    layer, error = fit_gains(frames, clear, start)
    on_iteration(_record(error, start, layer))
    noise = _noise(plate_sums(frames, clear, layer.gains), scales)
    return Background([layer], replace(Scene.of(layer.plate), noise=noise))


def _saturation_floor(frames: np.ndarray, missing: np.ndarray, scales: Survey) -> np.ndarray:
    """For pixels that are mostly saturated, the least plate that saturates as often; else 0.

    Such a pixel stays white while the exposure moves, because it is brighter than it shows.
    """
    floor = np.zeros((len(frames), *missing.shape[1:]), np.float32)
    if not (scales.picture >= SATURATED).any():
        return floor
    counts = np.maximum(len(missing) - missing.sum(axis=0, dtype=np.int32), 1)
    for out, channel, gains in zip(floor, frames, scales.gains, strict=True):
        share = (channel >= SATURATED).sum(axis=0, dtype=np.int32) / counts
        white = share > 0.5
        ranks = ((1 - share[white]) * len(gains)).astype(np.intp)
        out[white] = SATURATED / np.maximum(np.sort(gains)[ranks], 0.5)
    return floor


def _plate(sums: PlateSums, commonest: np.ndarray, scales: Survey) -> np.ndarray:
    """The fitted plate. A pixel that is never clear keeps its commonest value if that fits in."""
    plate = sums.plate()
    unknown = sums.weights[0] <= 0
    if not unknown.any():
        return plate
    smooth = np.stack([cv2.medianBlur(plane, 5) for plane in commonest])
    guess = np.where(grown(~unknown, 2), plate, smooth)
    # How far the scene's own grain takes a pixel from its neighbours.
    grain = np.median(np.abs(commonest - smooth).max(axis=0))
    tolerance = FITS_IN[0] * scales.visible + FITS_IN[1] * grain
    plausible = np.abs(commonest - guess).max(axis=0) < tolerance
    return np.where(unknown & plausible, commonest, guess)


def _noise(sums: PlateSums, scales: Survey) -> np.ndarray:
    """Each pixel's deviation from the plate, or the clip's where there are few samples."""
    side = (NOISE_SIDE, NOISE_SIDE)
    errors = np.maximum(cv2.blur(sums.errors().mean(axis=0), side), 0)
    freedom = np.maximum(cv2.blur(np.maximum(sums.weights[0] - 1, 0), side), 0)
    return np.sqrt((errors + np.float32(scales.noise**2 / 2)) / (freedom + np.float32(0.5)))


def _denoised(plate: np.ndarray, noise: np.ndarray, samples: np.ndarray) -> np.ndarray:
    """A local Wiener filter: fine detail shrinks by the share of it that is noise."""
    variance = 0.75 * noise**2 * (1 / np.maximum(samples, 0.5) + 1 / INDEPENDENT_SAMPLES)
    planes = []
    for plane in plate:
        detail = plane - cv2.GaussianBlur(plane, (0, 0), 1)
        energy = np.maximum(cv2.blur(detail * detail, (NOISE_SIDE, NOISE_SIDE)), 1e-12)
        planes.append(plane - detail * np.minimum(variance / energy, 1))
    return np.stack(planes)


def _join(step: np.ndarray, gains: np.ndarray, keep: slice) -> Layer:
    """The layer that fades from the last window's plate to this one's, so that L has no seam."""
    times = np.arange(gains.shape[1])
    fade = np.interp(times, [keep.start - 1, (keep.start + keep.stop) / 2], [1, 0])
    return Layer(step, gains * fade.astype(np.float32))


def _record(error: float, before: Layer, after: Layer) -> Iteration:
    def inner(one: Layer, other: Layer) -> float:
        plates = (one.plate.astype(np.float64) * other.plate).sum(axis=(1, 2))
        return float((plates * (one.gains.astype(np.float64) * other.gains).sum(axis=1)).sum())

    size = inner(before, before)
    change = relative_change(size + inner(after, after) - 2 * inner(before, after), size)
    return Iteration(
        stage="background", iteration=1, objective=error, fit=error, tv=0.0, rel_change_l=change
    )
