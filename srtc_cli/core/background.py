"""The background stage: fit L to the samples that show the scene, leaving the objects out."""

from dataclasses import dataclass, replace

import cv2
import numpy as np

from srtc_cli.core.cells import cell_means, grown, pooled, spread
from srtc_cli.core.consensus import consensus
from srtc_cli.core.evidence import luma
from srtc_cli.core.levels import WHITE
from srtc_cli.core.lowrank import Layer, PlateSums, expand, fit_gains, further_layer, plate_sums
from srtc_cli.core.objective import relative_change
from srtc_cli.core.scene import Scene, compare
from srtc_cli.core.survey import Survey
from srtc_cli.core.threads import parallel_map
from srtc_cli.core.tucker import Ranks, cap_rank
from srtc_cli.history import Iteration, OnIteration

# Rounds of finding the objects and refitting without them.
ROUNDS = 2
# A cell is disturbed when its mean residual, or the excess of its size over twice the usual one,
# reaches this share of a visible change. It is low so that shadows are left out too.
DISTURBED = 0.36
# Residuals count up to this many visible changes, so that a strong object is not taken to reach
# further than a faint one.
BOUND = 3.0
# What the remembered plate weighs against a window's own samples, in samples.
MEMORY = 4.0
# Compression repeats its errors from frame to frame, so a mean over any number of frames is only
# as good as one over this many independent samples.
INDEPENDENT_SAMPLES = 2.0
# Side of the neighbourhood that noise is measured over, in pixels.
NOISE_SIDE = 5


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
    ranks: Ranks | None,
    known: Scene | None,
    keep: slice,
    on_iteration: OnIteration,
) -> Background:
    """Minimise ‖F − L‖² over the observed samples that are clear of objects and their shadows.

    Args:
        frames: (C, T, H, W) grey levels, 0 where missing.
        ranks: The Tucker ranks of L. None means one picture, with its noise removed.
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
    layer = Layer(np.where(covered, remembered, own), scales.gains)
    for number in range(1, ROUNDS + 1):
        clear = _clear_samples(frames, missing, layer, scales, covered)
        sums = plate_sums(frames, clear, layer.gains)
        blended = replace(
            sums, values=sums.values + trust * remembered, weights=sums.weights + trust
        )
        before = layer
        layer, error = fit_gains(frames, clear, Layer(_plate(blended, own, scales), layer.gains))
        on_iteration(_record(f"background-{number}", error, before, layer))

    noise = _noise(sums, scales)
    hidden_for = np.zeros(covered.shape, np.int32)
    if known is not None:
        noise = np.where(covered, known.noise, noise)
        hidden_for[covered] = known.hidden_for[covered] + (keep.stop - keep.start)
    shown = _denoised(layer.plate, noise, blended.weights[0])
    layers = [Layer(shown, layer.gains)]
    if known is not None:
        layers.append(_join(np.where(outdated, 0, remembered - layer.plate), layer.gains, keep))
    if ranks is not None:
        layers = _with_ranks(frames, clear, layers, ranks)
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
    clear = _clear_samples(frames, missing, start, scales, np.zeros(missing.shape[1:], bool))
    layer, error = fit_gains(frames, clear, start)
    on_iteration(_record("background-1", error, start, layer))
    noise = _noise(plate_sums(frames, clear, layer.gains), scales)
    return Background([layer], replace(Scene.of(layer.plate), noise=noise))


def _clear_samples(
    frames: np.ndarray, missing: np.ndarray, layer: Layer, scales: Survey, covered: np.ndarray
) -> np.ndarray:
    """The observed samples that are at least a cell away from any disturbed cell."""
    level = max(DISTURBED * scales.visible, scales.noise)

    bound = np.float32(BOUND * scales.visible)

    def disturbance(time: int) -> tuple[np.ndarray, np.ndarray]:
        observed = (~missing[time]).astype(np.float32)
        expected = np.minimum(layer.frame(time), np.float32(WHITE))
        residual = np.clip(frames[:, time] - expected, -bound, bound)
        residual *= observed
        counts = cell_means(observed)
        size = pooled(cell_means(np.abs(residual).max(axis=0)), counts, 1.0)
        return size, np.abs(pooled(cell_means(luma(residual)), counts, 1.0))

    sizes, shifts = map(np.stack, zip(*parallel_map(disturbance, range(len(missing))), strict=True))
    # Leaves and water are restless in every frame, but as often brighter as darker.
    usual = np.sort(sizes, axis=0)[len(sizes) // 4]
    usual[grown(cell_means(covered.astype(np.float32)) > 0, 1)] = scales.noise / 2
    disturbed = (sizes > 2 * usual + level) | (shifts > level)
    clear = np.empty_like(missing)

    def choose(time: int) -> None:
        near = spread(grown(disturbed[time], 1), missing.shape[1:])
        np.logical_not(near | missing[time], out=clear[time])

    parallel_map(choose, range(len(missing)))
    return clear


def _plate(sums: PlateSums, commonest: np.ndarray, scales: Survey) -> np.ndarray:
    """The fitted plate. A pixel that is never clear keeps its commonest value if that fits in."""
    plate = sums.plate()
    unknown = sums.weights[0] <= 0
    if not unknown.any():
        return plate
    remote = ~grown(~unknown, 2)
    guess = np.where(remote, [cv2.medianBlur(plane, 5) for plane in commonest], plate)
    plausible = np.abs(commonest - guess).max(axis=0) < 1.5 * scales.visible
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


def _with_ranks(
    frames: np.ndarray, clear: np.ndarray, layers: list[Layer], ranks: Ranks
) -> list[Layer]:
    """`layers` with more for each further rank in time, and every picture capped in rank."""
    for _ in range(min(ranks[2], len(clear)) - 1):
        layers = [*layers, further_layer(frames - expand(layers), clear)]
    return [Layer(cap_rank(layer.plate, min(ranks[:2])), layer.gains) for layer in layers]


def _record(stage: str, error: float, before: Layer, after: Layer) -> Iteration:
    def inner(one: Layer, other: Layer) -> float:
        plates = (one.plate.astype(np.float64) * other.plate).sum(axis=(1, 2))
        return float((plates * (one.gains.astype(np.float64) * other.gains).sum(axis=1)).sum())

    size = inner(before, before)
    change = relative_change(size + inner(after, after) - 2 * inner(before, after), size)
    return Iteration(
        stage=stage, iteration=1, objective=error, fit=error, tv=0.0, rel_change_l=change
    )
