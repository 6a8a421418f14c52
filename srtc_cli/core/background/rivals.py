"""Where is the temporal median not the scene, and which samples show the scene there?

Each sample gets a cost at each place. It is low if other samples agree with it, if it is at rest,
if its colour is not the movers', and if others have the outlines where it differs from them. The
median has a head start, which is largest where most samples confirm it.
"""

from dataclasses import dataclass
from itertools import combinations

import cv2
import numpy as np

from srtc_cli.core.background.ghosts import differing, edge_evidence
from srtc_cli.core.grid.cells import grown, luma, region_sums, square, wide_median
from srtc_cli.core.kernels.threads import parallel_map

# Samples agree within so many grey levels, plus so many times the change in a calm moment, and
# within this share of their own slope, which gaps make noisy.
TOLERANCE, SLOPE_SHARE = (2.0, 1.4), 0.12
# Tolerances from which samples differ. Outlines are judged at the first two, so that a faint object
# round a strong patch, such as a pale coat before a dark poster, outvotes that patch.
FAINT, STRONG, DIFFERENT = 3.5, 7.0, 3.0
# Weights of a sample's motion, colour and outlines, beside the log of the agreement with it.
MOTION_WEIGHT, COLOUR_WEIGHT, OUTLINE_WEIGHT = 0.75, 3.0, 18.0
# The cost of differing from a confirmed median that is seen both before and after.
RETURN_WEIGHT = 7.0
# Edge evidence below this counts for nothing.
AMBIGUOUS = 0.3
# The median's head start, and what is added to it where half of the samples confirm it.
HEAD_START = (1.8, 3.0)
# By how much a region's rivals must win in all, as a few cells may do so by chance.
LEAST_LEAD = 15.0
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
class Samples:
    """Frames of one exposure, in order of time.

    Attributes:
        values: (T, C, h, w).
        tolerance: (h, w), in grey levels.
        variances: (T, h, w), the squared tolerance of each sample.
        motion: (T, h, w), its squared change to the samples beside it, in those.
        unit: The clip's finest grey level.
    """

    values: np.ndarray
    tolerance: np.ndarray
    variances: np.ndarray
    motion: np.ndarray
    unit: float

    @classmethod
    def of(cls, values: np.ndarray, unit: float) -> "Samples":
        grey = luma(values)
        steps = np.abs(np.diff(grey, axis=0)) if len(grey) > 1 else np.zeros_like(grey)
        steps = np.stack([cv2.blur(step, (3, 3)) for step in steps])
        # A wide median, so that water has a tolerance of its own and a fidgeting person has not.
        calm = wide_median(np.sort(steps, axis=0)[len(steps) // 10])
        tolerance = np.float32(TOLERANCE[0] * unit) + np.float32(TOLERANCE[1]) * calm
        slopes = np.stack([cv2.morphologyEx(one, cv2.MORPH_GRADIENT, square(1)) for one in grey])
        variances = np.square(tolerance) + np.square(np.float32(SLOPE_SHARE) * slopes)
        steps = np.concatenate([steps[:1], steps, steps[-1:]])[: len(grey) + 1]
        return cls(
            values, tolerance, variances, np.square(steps[1:] + steps[:-1]) / 4 / variances, unit
        )

    def rivals(self, median: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The (h, w) places where `median` loses, and the (T, h, w) samples that win."""
        apart = _distance(self.values, median)
        ranked = np.sort(apart, axis=0)
        typical = apart <= ranked[len(ranked) // 4]
        confirmed = _agreement(ranked[len(ranked) // 2] / self.variances.min(0) / 2)
        confirmed = cv2.blur(confirmed, (3, 3))
        head_start = HEAD_START[0] + HEAD_START[1] * confirmed

        def contest(costs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            """The best rival, and by how much it beats the median."""
            best = np.take_along_axis(self.values, costs.argmin(axis=0)[None, None], axis=0)[0]
            own = (costs * typical).sum(axis=0) / typical.sum(axis=0)
            return best, own - costs.min(axis=0) - head_start

        costs = MOTION_WEIGHT * np.log1p(self.motion) - np.log(self._support())
        # An object seldom leaves and comes back to the very same pose, as the scene does.
        agrees = _agreement(apart / self.variances)
        before, after = np.maximum.accumulate(agrees), np.maximum.accumulate(agrees[::-1])[::-1]
        costs += RETURN_WEIGHT * confirmed * (np.minimum(before, after) - agrees)
        base = costs = self._pooled(costs + OUTLINE_WEIGHT * self._outlines())
        colours = self._colours()
        for _ in range(PASSES):
            best, lead = contest(costs)
            moving = _distance(self.values, np.where(lead > 0, best, median))
            odds = _colour_odds(colours, moving > DIFFERENT**2 * self.variances)
            costs = base + COLOUR_WEIGHT * self._pooled(odds)
        best, lead = contest(costs)
        # A region is replaced whole or not at all, so that no object is cut in two.
        disputed = _distance(best, median) > np.square(DIFFERENT * self.tolerance)
        replaced = region_sums(disputed, lead) > LEAST_LEAD
        return grown(replaced, 1), costs <= costs.min(axis=0) + NEAR_BEST

    def _support(self) -> np.ndarray:
        """How many samples agree with each."""
        support = np.ones_like(self.motion)
        for one in range(len(support) - 1):
            apart = _distance(self.values[one + 1 :], self.values[one])
            agreement = _agreement(
                apart / np.minimum(self.variances[one], self.variances[one + 1 :])
            )
            support[one] += agreement.sum(axis=0)
            support[one + 1 :] += agreement
        return support

    def _outlines(self) -> np.ndarray:
        """The mean edge evidence that each sample holds an object, against samples at rest."""
        times = np.unique(np.linspace(0, len(self.values) - 1, COMPARED).round().astype(int))
        at_rest = 1 / (1 + self._pooled(self.motion[times], 2) / 3)

        def compare(pair: tuple[int, int]) -> np.ndarray:
            one, other = self.values[times[pair[0]]], self.values[times[pair[1]]]
            regions = (differing(one, other, level * self.tolerance) for level in (FAINT, STRONG))
            votes = sum(edge_evidence(one, other, region, self.unit) for region in regions) / 2
            votes -= np.clip(votes, -AMBIGUOUS, AMBIGUOUS)
            return votes * np.where(votes > 0, at_rest[pair[1]], at_rest[pair[0]])

        pairs = list(combinations(range(len(times)), 2))
        totals, disputes = np.zeros_like(at_rest), np.ones_like(at_rest)
        for (one, other), votes in zip(pairs, parallel_map(compare, pairs), strict=True):
            totals[one] += votes
            totals[other] -= votes
            disputes[[one, other]] += votes != 0
        nearest = np.abs(np.arange(len(self.values))[:, None] - times).argmin(axis=1)
        return (totals / disputes)[nearest]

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


def _distance(pictures: np.ndarray, other: np.ndarray) -> np.ndarray:
    return np.square(pictures - other).mean(axis=-3)


def _agreement(distance: np.ndarray) -> np.ndarray:
    """From 1 down to 0, for a squared distance in tolerances."""
    return 1 / (1 + distance * distance)


def _colour_odds(colours: np.ndarray, moving: np.ndarray) -> np.ndarray:
    """For each sample, the log of how much commoner its colour is among the `moving` ones."""
    everywhere = np.bincount(colours.ravel())
    movers = np.bincount(colours[moving], minlength=len(everywhere))
    one, other = (RARE + part / max(part.sum(), 1) for part in (movers, everywhere - movers))
    return np.log(one / other).astype(np.float32).take(colours)
