"""Where is the temporal median not the scene, and which samples show the scene there?

Each sample gets a cost at each place. It is low if other samples agree with it, if its colour is
not the movers', if others have the outlines where it differs from them, and if it has the detail
that the scene had in an earlier light. The median has a head start where most samples confirm it.
"""

from dataclasses import dataclass
from itertools import combinations

import cv2
import numpy as np

from srtc_cli.core.grid.cells import (
    Grid,
    filled,
    grown,
    local_mean,
    luma,
    quantile,
    region_sums,
    square,
    wide_median,
)
from srtc_cli.core.kernels.threads import parallel_map, parallel_spans
from srtc_cli.core.measure.detail import detail_kept, detail_products
from srtc_cli.core.measure.noise import noise_of
from srtc_cli.core.separate.background.ghosts import edge_evidence
from srtc_cli.core.tuning import Tuning

# Samples agree within so many grey levels, plus this share of the change in a calm moment, and
# within these shares of their slope, which gaps make noisy, and of their light, which objects sway.
TOLERANCE, SLOPE_SHARE, LIGHT_SHARE = (2.0, 0.6), 0.12, 0.025
# The share of the time that is calm. Leaves may hide a place for all the rest.
CALM = 0.1
# Tolerances from which samples differ, and from which the difference has an outline to judge.
DIFFERENT, OUTLINED = 3.0, 9.0
# The weight of a sample's likeness to the scene's detail in an earlier light.
DETAIL_WEIGHT = 8.0
# The cost of a guess. A smooth one has no outlines, which alone must not let it win.
GUESS_COST = 3.0
# Edge evidence counts up to this, as a plain coat before a busy bench gives much of the wrong kind.
MOST_EVIDENCE = 0.25
# The slope, in tolerances, at which a place is half busy.
BUSY = 12.0
# Samples whose outlines are compared in pairs. A place must be clear in one of them.
COMPARED = 12
# The share of the samples that a colour must have before it tells, and the times that the movers'
# colours are measured, each with the picture that the last gave.
RARE, PASSES = 0.02, 5
# Costs are pooled over this share of the frame's side, which is the size of a limb.
POOLING = 1 / 42
# Samples within this cost of the best one show the scene too.
NEAR_BEST = 0.6


@dataclass(frozen=True)
class Candidates:
    """Frames of one exposure, in order of time.

    Attributes:
        values: (T, C, h, w).
        shown: (T, h, w), false in holes. A guess there has no vote, and wins only if every real
            sample is an object's.
        median: (C, h, w), of what is shown.
        tolerance: (h, w), in grey levels.
        variances: (T, h, w), the squared tolerance of each sample.
        motion: (T, h, w), its squared change to the samples beside it, in those.
        unit: The clip's finest grey level.
    """

    values: np.ndarray
    shown: np.ndarray
    median: np.ndarray
    tolerance: np.ndarray
    variances: np.ndarray
    motion: np.ndarray
    unit: float

    @classmethod
    def of(cls, values: np.ndarray, shown: np.ndarray, unit: float) -> "Candidates":
        grey = luma(values)
        steps = np.abs(np.diff(grey, axis=0)) if len(grey) > 1 else np.zeros_like(grey)
        # A wide median, so that water has a tolerance of its own and a fidgeting person has not.
        both = shown[1:] & shown[:-1] if len(grey) > 1 else shown
        calm = wide_median(noise_of(steps, both, CALM))
        tolerance = np.float32(TOLERANCE[0] * unit) + np.float32(TOLERANCE[1]) * calm
        slopes = np.stack([cv2.morphologyEx(one, cv2.MORPH_GRADIENT, square(1)) for one in grey])
        variances = np.square(tolerance) + np.square(np.float32(SLOPE_SHARE) * slopes)
        variances += np.square(np.float32(LIGHT_SHARE * unit) * grey)
        steps = np.stack(
            [local_mean(step) for step in (steps[0], *steps, steps[-1])][: len(grey) + 1]
        )
        motion = np.square(steps[1:] + steps[:-1]) / 4 / variances
        return cls(
            values, shown, quantile(values, shown[:, None]), tolerance, variances, motion, unit
        )

    def select(
        self, apart: np.ndarray, earlier: np.ndarray | None, tuning: Tuning
    ) -> tuple[np.ndarray, np.ndarray]:
        """The (h, w) places where the median loses, and the (T, h, w) samples that win.

        `apart` is each sample's squared distance from the median. `earlier` is the scene in another
        light, if that is known, at twice the size.
        """
        median, typical = self.median, self.shown & (apart <= quantile(apart, self.shown, 0.25))
        confirmed = _agreement(quantile(apart, self.shown, 0.5) / self.variances.min(0) / 2)
        # Detail that recurs does not do so by chance, and edge evidence is unfair to it.
        slope = np.square(cv2.morphologyEx(luma(median), cv2.MORPH_GRADIENT, square(1)))
        exact = confirmed * slope / (slope + np.square(BUSY * self.tolerance))
        head_start = tuning.head_start[0] * confirmed + tuning.head_start[1] * exact

        def contest(costs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            """The best candidate, and by how much it beats the median."""
            best = np.take_along_axis(self.values, costs.argmin(axis=0)[None, None], axis=0)[0]
            own = (costs * typical).sum(axis=0) / typical.sum(axis=0)
            return best, own - costs.min(axis=0) - head_start

        costs = np.float32(GUESS_COST) * ~self.shown - np.log(self._support())
        # An object seldom leaves and comes back to the very same pose, as the scene does.
        agrees = _agreement(apart / self.variances) * self.shown
        before, after = np.maximum.accumulate(agrees), np.maximum.accumulate(agrees[::-1])[::-1]
        costs += tuning.return_weight * exact * (np.minimum(before, after) - agrees) * self.shown
        if earlier is not None:
            costs -= DETAIL_WEIGHT * self._detail_of(earlier)
        base = costs = self._pooled(costs) + tuning.outline_weight * self._outlines()
        colours = self._colours()
        for _ in range(PASSES):
            best, lead = contest(costs)
            moving = _distance(self.values, np.where(lead > 0, best, median))
            odds = _colour_odds(colours, self.shown & (moving > DIFFERENT**2 * self.variances))
            costs = base + tuning.colour_weight * self._pooled(odds)
        best, lead = contest(costs)
        # A region is replaced whole or not at all, so that no object is cut in two.
        disputed = _distance(best, median) > np.square(DIFFERENT * self.tolerance)
        replaced = region_sums(disputed, lead) > tuning.least_lead
        return grown(replaced, 1), costs <= costs.min(axis=0) + NEAR_BEST

    def _support(self) -> np.ndarray:
        """How many samples agree with each."""
        shown = self.shown.astype(np.float32)

        def count(start: int, stop: int) -> np.ndarray:
            values, variances, real = (
                one[..., start:stop, :].copy() for one in (self.values, self.variances, shown)
            )
            support = real.copy()
            for one in range(len(support) - 1):
                apart = _distance(values[one + 1 :], values[one])
                agreement = _agreement(apart / np.minimum(variances[one], variances[one + 1 :]))
                support[one] += (agreement * real[one + 1 :]).sum(axis=0)
                support[one + 1 :] += agreement * real[one]
            return support

        return np.maximum(np.hstack(parallel_spans(count, shown.shape[1])), 1)

    def _outlines(self) -> np.ndarray:
        """The mean edge evidence that each sample holds an object, against samples at rest."""
        times = np.unique(np.linspace(0, len(self.values) - 1, COMPARED).round().astype(int))
        at_rest = 1 / (1 + self._pooled(self.motion[times], 2) / 3)

        def compare(pair: tuple[int, int]) -> np.ndarray:
            one, other = self.values[times[pair[0]]], self.values[times[pair[1]]]
            regions = differing(one, other, OUTLINED * self.tolerance)
            # An object that has hardly moved joins its two places, but darkens only one of them.
            lighter = luma(one - other) > 0
            sides = regions & lighter, regions & ~lighter
            votes = np.add(*(edge_evidence(one, other, side, self.unit) for side in sides))
            return votes * np.where(votes > 0, at_rest[pair[1]], at_rest[pair[0]])

        pairs = list(combinations(range(len(times)), 2))
        totals, disputes = np.zeros_like(at_rest), np.ones_like(at_rest)
        for (one, other), votes in zip(pairs, parallel_map(compare, pairs), strict=True):
            totals[one] += votes
            totals[other] -= votes
            disputes[[one, other]] += votes != 0
        # Each sample takes after the compared ones that look like it.
        shared, weights = np.zeros_like(self.motion), np.full_like(self.motion, 0.3)
        for time, evidence in zip(times, totals / disputes, strict=True):
            alike = _agreement(_distance(self.values, self.values[time]) / self.variances / 4)
            shared += alike * evidence
            weights += alike
        return self._pooled(shared / weights).clip(-MOST_EVIDENCE, MOST_EVIDENCE)

    def _detail_of(self, picture: np.ndarray) -> np.ndarray:
        """The correlation of each sample's detail with that of a `picture` of twice the size."""
        other = luma(Grid(picture.shape[1:], 2).means(picture))
        everywhere = np.ones(other.shape, bool)

        def sums(maps: np.ndarray) -> np.ndarray:
            return np.stack([cv2.boxFilter(one, -1, (5, 5), normalize=False) for one in maps])

        return np.stack(
            [
                detail_kept(sums(detail_products(one, other, everywhere)))
                for one in luma(self.values)
            ]
        )

    def _colours(self) -> np.ndarray:
        """(T, h, w), a number for each sample's colour."""
        channels = self.values.shape[1]
        count = 12 if channels > 1 else 32
        bins = np.clip(self.values * np.float32(count / 256), 0, count - 1).astype(np.intp)
        return np.ravel_multi_index(tuple(bins.swapaxes(0, 1)), (count,) * channels)

    def _pooled(self, planes: np.ndarray, times: int = 1) -> np.ndarray:
        radius = times * max(1.0, POOLING * np.sqrt(self.tolerance.size))
        flat = planes.reshape(-1, *self.tolerance.shape)
        pooled = parallel_map(lambda plane: cv2.GaussianBlur(plane, (0, 0), radius), flat)
        return np.reshape(pooled, planes.shape)


def differing(one: np.ndarray, other: np.ndarray, tolerance: np.ndarray) -> np.ndarray:
    """The solid regions in which (C, h, w) pictures differ by over `tolerance`."""
    size = cv2.medianBlur(np.abs(one - other).max(axis=0), 3)
    closed = cv2.morphologyEx((size > tolerance).view(np.uint8), cv2.MORPH_CLOSE, square(1))
    return filled(closed)


def _distance(pictures: np.ndarray, other: np.ndarray) -> np.ndarray:
    apart = pictures - other
    return np.asarray(np.einsum("...cyx,...cyx->...yx", apart, apart) / apart.shape[-3])


def _agreement(distance: np.ndarray) -> np.ndarray:
    """From 1 down to 0, for a squared distance in tolerances."""
    return 1 / (1 + distance * distance)


def _colour_odds(colours: np.ndarray, moving: np.ndarray) -> np.ndarray:
    """For each sample, the log of how much commoner its colour is among the `moving` ones."""
    everywhere = np.bincount(colours.ravel())
    movers = np.bincount(colours[moving], minlength=len(everywhere))
    one, other = (RARE + part / max(part.sum(), 1) for part in (movers, everywhere - movers))
    return np.log(one / other).astype(np.float32).take(colours)
