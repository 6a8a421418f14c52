"""The foreground step: label each cell as scene, shadow or object, by the least energy."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import cv2
import numpy as np

from srtc_cli.core.background.illumination import blocks_over
from srtc_cli.core.background.lowrank import Background
from srtc_cli.core.grid.cells import Grid, grown, square
from srtc_cli.core.grid.footage import Cells
from srtc_cli.core.kernels.threads import parallel_map
from srtc_cli.core.masks.appearance import ObjectColours, colour_bins
from srtc_cli.core.masks.change import Change
from srtc_cli.core.masks.cut import cut_cost, denoise_clip, outline_costs, strength
from srtc_cli.core.masks.likelihood import (
    BLEED,
    UNKNOWN_OBJECT,
    Context,
    contrast_nearby,
    likelihoods,
    soft_shade,
)
from srtc_cli.core.masks.motion import BLOCK, Pyramid, briefness, match_blocks
from srtc_cli.core.masks.shadows import Dimming, shadow_map
from srtc_cli.core.masks.spread import Spread

# Costs in log-odds at λ = 0.5: of a cell's length of outline across a flat
# area, and of a change of label along the motion.
OUTLINE_COST, TIME_COST = 4.2, 1.0
# An outline costs up to this much more in a block that does not go on in the frames beside it.
BRIEF_COST = 8.0
# The step that halves an outline's cost: in deviations, and as a share of the contrast nearby.
EDGE_DEVIATIONS, EDGE_SHARE = 4.0, 0.2
# Blocks whose log-odds above 0 add up to less than this are not searched for objects.
LEAST_EVIDENCE = 4.0
# Deviations that are taken off a change before its motion is matched.
MATCH_DEVIATIONS = 1.5
# A shaken frame's deviation: a share of the contrast within two cells, as no pose is exact, and
# grey levels where it looks past the edge of the plate.
SHAKE, UNSEEN = 0.07, 10.0
# The odds against the bare scene from which a cell that holds no object is in shadow.
SHADED = 30.0
# Cells round an object that tell nothing about the scene.
MARGIN = 2
# The threshold that is reported or given, in deviations, and the scene's density there times that.
THRESHOLD, AT_THRESHOLD = 3.5, 0.025

_RULED_OUT = np.float32(-1e9)


@dataclass(frozen=True)
class Beliefs:
    """What a cell is judged against.

    Attributes:
        floor: (h, w), the least variance.
        unknown: The likelihood of an object of which nothing is known.
        casters: How surely there are objects that could cast the known shadows, from 0 to 1.
    """

    spread: Spread
    dimming: Dimming
    floor: np.ndarray
    unknown: float = UNKNOWN_OBJECT
    appearance: ObjectColours | None = None
    casters: float = 0.0

    @classmethod
    def with_threshold(cls, spread: Spread, dimming: Dimming, threshold: float) -> "Beliefs":
        """Under which a quiet place turns to an object at about `threshold` grey levels."""
        floor = np.full(spread.squares.shape[1:], (threshold / THRESHOLD) ** 2, np.float32)
        return cls(spread, dimming, floor, min(UNKNOWN_OBJECT, AT_THRESHOLD / threshold))

    def threshold(self, roi: np.ndarray) -> float:
        """The typical change, in grey levels, from which a place in `roi` speaks for an object."""
        return THRESHOLD * float(np.sqrt(np.median(self.variance[roi])))

    @cached_property
    def variances(self) -> np.ndarray:
        return self.spread.variances(self.floor)

    @cached_property
    def variance(self) -> np.ndarray:
        """That of brightness, either way."""
        return (self.variances[0] + self.variances[1]) / 2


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


class _Verdict(NamedTuple):
    """One frame before the cut. `blocks` maps those with evidence, and `fit` has no object."""

    change: Change
    pyramid: Pyramid
    blocks: np.ndarray
    fit: float


class Labeller:
    """Labels one window's cells, again for each L and each set of beliefs."""

    def __init__(self, cells: Cells, lam: float) -> None:
        self.cells, self._strength = cells, strength(lam)
        # Guesses blur an edge, so a smaller step counts where few cells are observed.
        self._sharpness = np.float32(max(float(np.mean(cells.shares > 0)), 0.3) ** 2)
        self.bins = np.stack(parallel_map(colour_bins, cells.values))

    def label(self, background: Background, beliefs: Beliefs) -> Labels:
        shape, times = self.cells.shares.shape, range(len(self.bins))
        gains, costs = np.empty(shape, np.float32), np.zeros((shape[0], 2, *shape[1:]), np.float32)
        shaded, evident = np.empty((2, *shape), bool)
        depths = beliefs.casters * beliefs.dimming.shade()
        slack = np.float32(MATCH_DEVIATIONS) * np.sqrt(beliefs.variance)
        blocks = Grid(shape[1:], BLOCK)

        def judge(time: int) -> _Verdict:
            frame, scene = self.cells.values[time], background.values[time]
            change = Change.of(frame, scene)
            contrast = contrast_nearby(change)
            context = self._context(time, change, contrast, background, beliefs, depths)
            found = likelihoods(change, beliefs.variances, context, beliefs.unknown, len(frame))
            empty, full = np.log(found[:2])
            np.subtract(full, empty, out=gains[time])
            shaded[time], evident[time] = found[2] > SHADED, found[3] < 1
            edge = EDGE_DEVIATIONS**2 * beliefs.variance + np.square(EDGE_SHARE * contrast)
            edge *= self._sharpness
            costs[time] = outline_costs(frame - scene, scene, edge, OUTLINE_COST * self._strength)
            evidence = BLOCK**2 * blocks.means(np.maximum(gains[time : time + 1], 0))[0]
            pyramid = Pyramid.of(change.brightness - np.clip(change.brightness, -slack, slack))
            return _Verdict(change, pyramid, evidence > LEAST_EVIDENCE, -float(empty.sum()))

        changes, pyramids, busy, fits = zip(*parallel_map(judge, times), strict=True)

        matches = parallel_map(lambda time: match_blocks(pyramids, time, busy[time]), times)
        motion, misfit = map(np.concatenate, zip(*matches, strict=True))
        brief = briefness(motion, misfit, (len(busy), *blocks.shape))
        brief *= np.float32(BRIEF_COST * self._strength)
        for time in np.flatnonzero(brief.any(axis=(1, 2))):
            costs[time] += blocks.blocky(brief[time])
        time_cost = TIME_COST * self._strength
        near = np.stack([grown(np.max(busy[max(t - 1, 0) : t + 2], axis=0), 1) for t in times])
        searched = np.stack([blocks.blocky(frame) for frame in near])
        odds = np.where(searched, gains, _RULED_OUT)
        denoise_clip(odds, costs, _spans(near, shape[1:]), motion, time_cost)
        support = odds > 0
        np.copyto(odds, np.minimum(gains, 0), where=~searched)
        shaded &= ~support
        clear = ~(np.stack([grown(frame, MARGIN) for frame in support]) | shaded)
        fit = sum(fits) - float(gains[support].sum())
        tv = cut_cost(support, costs, motion, time_cost)
        return Labels(list(changes), odds, support, evident, shaded, clear, fit, tv)

    def _context(
        self,
        time: int,
        change: Change,
        contrast: np.ndarray,
        background: Background,
        beliefs: Beliefs,
        depths: np.ndarray,
    ) -> Context:
        light = blocks_over(contrast.shape)
        error = np.square(light.smooth(background.errors[time]) * change.light)
        error += np.square(np.float32(BLEED) * contrast)
        if pose := background.poses[time]:
            slopes = cv2.morphologyEx(change.light, cv2.MORPH_GRADIENT, square(2))
            error += np.square(np.float32(SHAKE) * slopes)
            error[pose.outside(error.shape)] += UNSEEN**2
        known = beliefs.appearance
        return Context(
            error=error,
            shade=soft_shade(contrast, change),
            prior=light.smooth(background.priors[time]),
            shadow=shadow_map(change, depths),
            appearance=known.density(time, self.bins[time]) if known else np.zeros_like(error),
        )


def _spans(blocks: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """(T, h, 2): the columns of each row in which links to the cells of `blocks` start."""
    rows = blocks.repeat(BLOCK, axis=1)[:, : shape[0]]
    rows[:, :-1] |= rows[:, 1:].copy()
    ends = BLOCK * np.stack([rows.argmax(2), rows.shape[2] - rows[..., ::-1].argmax(2)], axis=2)
    return np.clip(ends + np.array([-1, 1]), 0, shape[1]) * rows.any(2, keepdims=True)
