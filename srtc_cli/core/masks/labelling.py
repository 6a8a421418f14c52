"""The foreground step: label each cell as scene, shadow or object, by the least energy."""

from dataclasses import dataclass

import cv2
import numpy as np

from srtc_cli.core.background.lowrank import Background
from srtc_cli.core.grid.cells import Grid, filled, grown
from srtc_cli.core.grid.footage import Cells
from srtc_cli.core.kernels.jit import kernel, plus
from srtc_cli.core.kernels.threads import parallel_map
from srtc_cli.core.masks.appearance import colour_bins
from srtc_cli.core.masks.change import Change
from srtc_cli.core.masks.comparison import Comparison
from srtc_cli.core.masks.cut import cut_cost, denoise_clip, outline_costs, strength
from srtc_cli.core.masks.likelihood import likelihoods
from srtc_cli.core.masks.models import ClassModels
from srtc_cli.core.masks.motion import BLOCK, Pyramid, briefness, match_blocks, own_picture
from srtc_cli.core.masks.shadows import shadow_map

# The step that halves an outline's cost: in deviations, and as a share of the contrast nearby.
EDGE_DEVIATIONS, EDGE_SHARE = 4.0, 0.1
# Blocks whose log-odds above 0 add up to less than this are not searched for objects.
LEAST_EVIDENCE = 4.0
# Deviations that are taken off a change before its motion is matched.
MATCH_DEVIATIONS = 1.5
# The odds against the bare scene from which a cell that holds no object is in shadow. L must not
# learn from it, or it would follow the shade and leave a smudge.
SHADED = 3.0
# Nor must it learn where its light is unlikely, if a square of so many cells speaks for an object
# on the whole. It has then begun to follow one, and would hide it for good.
# That waits until objects are known, as the first L is too rigid to fit every light.
PATCH = 7
# Cells round an object that tell nothing about the scene.
MARGIN = 2

_RULED_OUT = np.float32(-1e9)


@dataclass(frozen=True)
class Labels:
    """S on the coarse grid. Maps are (T, h, w).

    Attributes:
        changes: X − L in each frame.
        odds: The log-odds of an object, denoised.
        support: The cells of objects, where those are above 0.
        evident: The cells that speak for an object whatever the objects' histograms say.
        shaded: The cells in shadow.
        clear: The cells that show the bare scene, away from any object or likely one.
        fit, tv: The energy's terms: for the cells, and for the links that are cut.
    """

    changes: list[Change]
    odds: np.ndarray
    support: np.ndarray
    evident: np.ndarray
    shaded: np.ndarray
    clear: np.ndarray
    fit: float
    tv: float

    @property
    def objective(self) -> float:
        return self.fit + self.tv


class Labeller:
    """Labels one window's cells, again for each L and each set of class models."""

    def __init__(self, cells: Cells, lam: float) -> None:
        self.cells, self._strength = cells, strength(lam)
        # Guesses blur an edge, so a smaller step counts where few cells are observed.
        self._sharpness = np.float32(max(float(np.mean(cells.shares > 0)), 0.3) ** 2)
        self.bins = colour_bins(cells.values)

    def label(self, background: Background, models: ClassModels) -> Labels:
        frames, shape, times = self.cells.values, self.cells.shares.shape, range(len(self.bins))
        gains, edges = np.empty((2, *shape), np.float32)
        shaded, evident, doubtful = np.zeros((3, *shape), bool)
        blocks, known, tuning = Grid(shape[1:], BLOCK), models.appearance, models.tuning
        evidence = np.zeros((shape[0], *blocks.shape), np.float32)
        depths = models.shadow_prior * models.dimming.shade()
        slack = np.float32(MATCH_DEVIATIONS) * np.sqrt(models.variance)
        noise = EDGE_DEVIATIONS**2 * models.variance

        def judge(time: int) -> tuple[Change, Pyramid, float]:
            """The last figure is the frame's energy with no object."""
            compared = Comparison.of(frames[time], background, time, tuning.soft_shade)
            change, shadow = compared.change, shadow_map(compared.change, depths)
            looks = known.density(time, self.bins[time]) if known else np.zeros_like(shadow)
            found = likelihoods(compared, models, shadow, looks, frames.shape[1])
            np.log(found[:2], out=found[:2])
            empty = _weigh(found, gains[time], shaded[time], evident[time], evidence[time])
            _edges(compared.contrast, noise, self._sharpness, edges[time])
            if known and background.priors[time].min() < tuning.unlikely_light:
                likely = cv2.blur(gains[time], (PATCH, PATCH)) > 0
                doubtful[time] = likely & (compared.prior < tuning.unlikely_light)
            return change, Pyramid.of(own_picture(change, gains[time] > 0), slack), empty

        changes, pyramids, fits = zip(*parallel_map(judge, times), strict=True)
        busy = evidence > LEAST_EVIDENCE
        matches = parallel_map(lambda time: match_blocks(pyramids, time, busy[time]), times)
        motion, misfit = map(np.concatenate, zip(*matches, strict=True))
        brief = np.float32(tuning.brief_cost * self._strength) * briefness(
            motion, misfit, busy.shape
        )
        searched = grown(busy | np.r_[busy[:1], busy[:-1]] | np.r_[busy[1:], busy[-1:]], 1)
        spans, costs = _spans(searched, shape[1:]), np.empty((shape[0], 2, *shape[1:]), np.float32)
        cost = np.float32(tuning.outline_cost * self._strength)
        time_cost = tuning.time_cost * self._strength

        def link(t: int) -> None:
            costs[t] = blocks.blocky(brief[t]) if brief[t].any() else 0
            outline_costs(frames[t], background.values[t], edges[t], spans[t], cost, costs[t])

        parallel_map(link, times)
        odds = gains.copy()
        _cap_outside(searched, gains, _RULED_OUT, odds)
        denoise_clip(odds, costs, spans, motion, time_cost)
        _cap_outside(searched, gains, np.float32(0), odds)
        support = odds > 0
        shaded &= ~support
        # What an object encloses may be a part of it that L has begun to follow.
        clear = ~(grown(np.stack(parallel_map(filled, support)) | doubtful, MARGIN) | shaded)
        fit = sum(fits) - float(gains[support].sum())
        tv = cut_cost(support, costs, motion, time_cost)
        return Labels(list(changes), odds, support, evident, shaded, clear, fit, tv)


@kernel
def _weigh(
    found: np.ndarray, gains: np.ndarray, shaded: np.ndarray, evident: np.ndarray, sums: np.ndarray
) -> float:
    """Read a frame's `likelihoods`, the first two as logs. Returns its energy with no object.

    Each block of `sums` gets its log-odds above 0.
    """
    height, width = gains.shape
    energy, columns = 0.0, np.zeros(width, np.float32)
    for y in range(height):
        for x in range(width):
            gains[y, x] = found[1, y, x] - found[0, y, x]
            columns[x] += max(gains[y, x], np.float32(0))
        for x in range(width):
            shaded[y, x], evident[y, x] = found[2, y, x] > np.float32(SHADED), found[3, y, x] < 1
        row = np.float32(0)
        for x in range(width):
            row = plus(row, found[0, y, x])
        energy -= float(row)
        for x in range(width if y % BLOCK == BLOCK - 1 or y == height - 1 else 0):
            sums[y // BLOCK, x // BLOCK] += columns[x]
            columns[x] = 0
    return energy


@kernel
def _edges(contrast: np.ndarray, noise: np.ndarray, sharpness: np.float32, out: np.ndarray) -> None:
    """The squared step that halves an outline's cost."""
    for y in range(out.shape[0]):
        for x in range(out.shape[1]):
            out[y, x] = sharpness * (noise[y, x] + (np.float32(EDGE_SHARE) * contrast[y, x]) ** 2)


@kernel
def _cap_outside(blocks: np.ndarray, gains: np.ndarray, most: np.float32, odds: np.ndarray) -> None:
    """Outside the `blocks`, set `odds` to the `gains`, up to `most`."""
    count, height, width = odds.shape
    outside = np.empty(width, np.bool_)
    for t in range(count):
        for y in range(height):
            for x in range(0 if y % BLOCK else width):
                outside[x] = not blocks[t, y // BLOCK, x // BLOCK]
            for x in range(width):
                kept, capped = odds[t, y, x], min(gains[t, y, x], most)
                odds[t, y, x] = capped if outside[x] else kept


def _spans(blocks: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """(T, h, 2): the columns of each row in which links to the cells of `blocks` start."""
    rows = blocks.repeat(BLOCK, axis=1)[:, : shape[0]]
    rows[:, :-1] |= rows[:, 1:].copy()
    ends = BLOCK * np.stack([rows.argmax(2), rows.shape[2] - rows[..., ::-1].argmax(2)], axis=2)
    return np.clip(ends + np.array([-1, 1]), 0, shape[1]) * rows.any(2, keepdims=True)
