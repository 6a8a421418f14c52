"""Scores of pictures and of foreground masks against their truth."""

import math
from dataclasses import dataclass

import cv2
import numpy as np
from numpy.typing import DTypeLike

# Decibels given to a perfect match, so that means over frames and JSON stay finite.
PERFECT_PSNR = 100.0
# SSIM as Wang, Bovik, Sheikh and Simoncelli defined it: an 11×11 Gaussian window, K1 and K2.
SSIM_WINDOW, SSIM_SIGMA = 11, 1.5
SSIM_K1, SSIM_K2 = 0.01, 0.03
# Share of white that a picture's brightest value passes. Dimmer data has units of its own.
_DIMMEST = 1 / 16

# CDnet's labels. 0 and shadow are scored as background; the next two are not scored.
SHADOW, OUTSIDE, UNKNOWN, FOREGROUND = 50, 85, 170, 255


def squared_error(picture: np.ndarray, truth: np.ndarray, unit: float = 1.0) -> float:
    """The mean squared difference. With the peak as its `unit`, no values overflow or vanish."""
    return float(np.mean(np.square(np.subtract(picture, truth, dtype=np.float64) / unit)))


def peak_of(dtype: DTypeLike, low: float, high: float) -> float:
    """The peak for PSNR and SSIM, given the truth's least and greatest value.

    A picture on one of the usual scales has that scale's white. Other deep data, such as a thermal
    camera's, seldom fills its type, so there it is the truth's own range.
    """
    kind = np.dtype(dtype)
    if kind == np.uint8:
        return 255.0
    for white in (1.0, 255.0) if kind.kind == "f" else (65535.0,):
        was_bytes = white == 1 or not (low % (white / 255) or high % (white / 255))
        if was_bytes and low >= 0 and _DIMMEST * white < high <= white:
            return white
    return float(high - low) or 1.0


def psnr(error: float, peak: float = 255.0) -> float:
    """Peak signal-to-noise ratio of a mean squared error, in decibels up to `PERFECT_PSNR`."""
    return min(PERFECT_PSNR, 10 * math.log10(peak**2 / error)) if error else PERFECT_PSNR


def ssim(
    picture: np.ndarray, truth: np.ndarray, peak: float = 255.0, unknown: np.ndarray | None = None
) -> float | None:
    """Mean structural similarity over the channels, and the places that are not `unknown`.

    None if the window fits at no such place.
    """
    edge = SSIM_WINDOW // 2
    known = (np.ones(truth.shape[:2], bool) if unknown is None else ~unknown)[
        edge:-edge, edge:-edge
    ]
    if not known.any():
        return None

    def local(values: np.ndarray) -> np.ndarray:
        return cv2.GaussianBlur(values, (SSIM_WINDOW,) * 2, SSIM_SIGMA)[edge:-edge, edge:-edge]

    x, y = (np.divide(values, peak, dtype=np.float64, order="C") for values in (picture, truth))
    mean_x, mean_y = local(x), local(y)
    product, squares = mean_x * mean_y, mean_x**2 + mean_y**2
    covariance, variances = local(x * y) - product, local(x * x + y * y) - squares
    brightness = (2 * product + SSIM_K1**2) / (squares + SSIM_K1**2)
    similarity = brightness * (2 * covariance + SSIM_K2**2) / (variances + SSIM_K2**2)
    return float(np.mean(similarity if known.all() else similarity[known]))


@dataclass(frozen=True)
class Counts:
    """Scored pixels by outcome. Add frames' counts to pool them. A ratio of nothing is None."""

    true_positives: int = 0
    false_positives: int = 0
    false_negatives: int = 0
    true_negatives: int = 0

    @classmethod
    def of(cls, found: np.ndarray, labels: np.ndarray) -> "Counts":
        """Compare a boolean foreground mask with CDnet labels of the same shape."""
        present, absent = labels == FOREGROUND, labels <= SHADOW
        outcomes = (found & present, found & absent, ~found & present, ~found & absent)
        return cls(*(int(np.count_nonzero(outcome)) for outcome in outcomes))

    def __add__(self, other: "Counts") -> "Counts":
        return Counts(*(count + getattr(other, name) for name, count in vars(self).items()))

    @property
    def scored(self) -> int:
        return sum(vars(self).values())

    @property
    def precision(self) -> float | None:
        return _ratio(self.true_positives, self.false_positives)

    @property
    def recall(self) -> float | None:
        return _ratio(self.true_positives, self.false_negatives)

    @property
    def f(self) -> float | None:
        """The harmonic mean of precision and recall."""
        return _ratio(2 * self.true_positives, self.false_positives + self.false_negatives)


def _ratio(right: int, wrong: int) -> float | None:
    return right / (right + wrong) if right + wrong else None


def mean(values: list[float | None]) -> float | None:
    """The mean of the scores that exist."""
    known = [value for value in values if value is not None]
    return math.fsum(known) / len(known) if known else None
