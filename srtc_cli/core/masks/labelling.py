"""The foreground step: label each cell as scene, shadow or object, by the least energy."""

from dataclasses import dataclass

import numpy as np

from srtc_cli.core.background.lowrank import Background
from srtc_cli.core.grid.cells import Grid, grown
from srtc_cli.core.grid.footage import Cells
from srtc_cli.core.kernels.threads import parallel_map
from srtc_cli.core.masks.appearance import colour_bins
from srtc_cli.core.masks.beliefs import Beliefs
from srtc_cli.core.masks.change import Change
from srtc_cli.core.masks.comparison import Comparison
from srtc_cli.core.masks.cut import cut_cost, denoise_clip, outline_costs, strength
from srtc_cli.core.masks.likelihood import likelihoods
from srtc_cli.core.masks.motion import BLOCK, Pyramid, briefness, match_blocks
from srtc_cli.core.masks.shadows import shadow_map

# Costs in log-odds at λ = 0.5: of a cell's length of outline across a flat
# area, and of a change of label along the motion.
OUTLINE_COST, TIME_COST = 4.2, 1.0
# An outline costs up to this much more in a block that does not go on in the frames beside it.
BRIEF_COST = 8.0
# The step that halves an outline's cost: in deviations, and as a share of the contrast nearby.
EDGE_DEVIATIONS, EDGE_SHARE = 4.0, 0.1
# Blocks whose log-odds above 0 add up to less than this are not searched for objects.
LEAST_EVIDENCE = 4.0
# Deviations that are taken off a change before its motion is matched.
MATCH_DEVIATIONS = 1.5
# The odds against the bare scene from which a cell that holds no object is in shadow. L must not
# learn from it, or it would follow the shade and leave a smudge.
SHADED = 3.0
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
        clear: The cells that show the bare scene, away from any object.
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
    """Labels one window's cells, again for each L and each set of beliefs."""

    def __init__(self, cells: Cells, lam: float) -> None:
        self.cells, self._strength = cells, strength(lam)
        # Guesses blur an edge, so a smaller step counts where few cells are observed.
        self._sharpness = np.float32(max(float(np.mean(cells.shares > 0)), 0.3) ** 2)
        self.bins = np.stack(parallel_map(colour_bins, cells.values))

    def label(self, background: Background, beliefs: Beliefs) -> Labels:
        shape, times = self.cells.shares.shape, range(len(self.bins))
        gains, costs = np.empty(shape, np.float32), np.empty((shape[0], 2, *shape[1:]), np.float32)
        shaded, evident, support, clear = np.empty((4, *shape), bool)
        blocks, known, variances = Grid(shape[1:], BLOCK), beliefs.appearance, beliefs.variances
        busy = np.empty((shape[0], *blocks.shape), bool)
        depths = beliefs.casters * beliefs.dimming.shade()
        slack = np.float32(MATCH_DEVIATIONS) * np.sqrt(beliefs.variance)
        noise = EDGE_DEVIATIONS**2 * beliefs.variance

        def judge(time: int) -> tuple[Change, Pyramid, float]:
            """The last figure is the frame's energy with no object."""
            frame, scene = self.cells.values[time], background.values[time]
            compared = Comparison.of(frame, background, time)
            change, shadow = compared.change, shadow_map(compared.change, depths)
            looks = known.density(time, self.bins[time]) if known else np.zeros_like(shadow)
            found = likelihoods(compared, variances, shadow, looks, beliefs.unknown, len(frame))
            empty, full = np.log(found[:2])
            np.subtract(full, empty, out=gains[time])
            shaded[time], evident[time] = found[2] > SHADED, found[3] < 1
            above = blocks.means(np.maximum(gains[time : time + 1], 0))[0]
            busy[time] = BLOCK**2 * above > LEAST_EVIDENCE
            edge = self._sharpness * (noise + np.square(EDGE_SHARE * compared.contrast))
            costs[time] = outline_costs(frame - scene, scene, edge, OUTLINE_COST * self._strength)
            usual = np.minimum(np.maximum(change.brightness, -slack), slack)
            return change, Pyramid.of(change.brightness - usual), -float(empty.sum())

        changes, pyramids, fits = zip(*parallel_map(judge, times), strict=True)
        matches = parallel_map(lambda time: match_blocks(pyramids, time, busy[time]), times)
        motion, misfit = map(np.concatenate, zip(*matches, strict=True))
        brief = np.float32(BRIEF_COST * self._strength) * briefness(motion, misfit, busy.shape)
        near = np.stack([grown(busy[max(t - 1, 0) : t + 2].max(axis=0), 1) for t in times])
        odds, time_cost = np.empty_like(gains), TIME_COST * self._strength

        def prepare(time: int) -> np.ndarray:
            if brief[time].any():
                costs[time] += blocks.blocky(brief[time])
            searched = blocks.blocky(near[time])
            odds[time] = np.where(searched, gains[time], _RULED_OUT)
            return searched

        def read(time: int) -> float:
            """Returns what the frame's objects take off its energy."""
            marked = np.greater(odds[time], 0, out=support[time])
            np.copyto(odds[time], np.minimum(gains[time], 0), where=~searched[time])
            shaded[time] &= ~marked
            clear[time] = ~(grown(marked, MARGIN) | shaded[time])
            return float(gains[time][marked].sum())

        searched = parallel_map(prepare, times)
        denoise_clip(odds, costs, _spans(near, shape[1:]), motion, time_cost)
        fit = sum(fits) - sum(parallel_map(read, times))
        tv = cut_cost(support, costs, motion, time_cost)
        return Labels(list(changes), odds, support, evident, shaded, clear, fit, tv)


def _spans(blocks: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """(T, h, 2): the columns of each row in which links to the cells of `blocks` start."""
    rows = blocks.repeat(BLOCK, axis=1)[:, : shape[0]]
    rows[:, :-1] |= rows[:, 1:].copy()
    ends = BLOCK * np.stack([rows.argmax(2), rows.shape[2] - rows[..., ::-1].argmax(2)], axis=2)
    return np.clip(ends + np.array([-1, 1]), 0, shape[1]) * rows.any(2, keepdims=True)
