"""What L gains in the loop: a few pictures, each scaled by a factor that varies in time.

Seasons, haze and flicker have a low rank in time and reach much of the picture. A mover has neither
mark. So a factor is kept only if it predicts samples that were left out, at most places.
"""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

# The highest rank that the data may choose, and the samples that each of a pixel's values needs.
MOST_RANK, SAMPLES_EACH = 6, 3
# The nth factor must remove n times this share of the typical place's squared error, on samples
# that are left out. Factors that remove the second share between them are a change of the scene.
LEAST_GAIN, REAL_GAIN = 0.03, 0.5
# Squared grey levels. An error below this is only rounding, and counts as no better.
ROUNDING = 0.25
# Rounds of alternating least squares for each rank, and sweeps over a pixel's equations.
ROUNDS, SWEEPS = 4, 4


class Pieces(Protocol):
    """An L that can be drawn a box at a time."""

    def piece(self, times: slice, rows: slice, columns: slice) -> np.ndarray:
        """(C, t, h, w) float32 grey levels."""


@dataclass(frozen=True)
class TimeFactors:
    """U₃ of what L gains.

    Attributes:
        values: (T, r) float32 with orthonormal columns.
        ridge: (r,), the variance of noise over that of the values in each factor's picture.
        real: Whether they show a change of the scene. Lesser ones follow a codec's errors and faint
            shadows, which help to fill the gaps but belong in no picture of the background.
    """

    values: np.ndarray
    ridge: np.ndarray
    real: bool

    @property
    def rank(self) -> int:
        return len(self.ridge)

    def expand(self, plates: np.ndarray, times: slice = slice(None)) -> np.ndarray:
        """The clip (C, T, ...) that `plates`, (C, r, ...), stand for."""
        factors = self.values[times]
        flat = plates.reshape(*plates.shape[:2], -1)
        # NumPy's matmul is slow when the inner size is 1.
        clip = factors * flat if self.rank == 1 else factors @ flat
        return np.asarray(clip).reshape(len(plates), len(factors), *plates.shape[2:])

    def regress(self, residual: np.ndarray, usable: np.ndarray, held: np.ndarray) -> np.ndarray:
        """What to add to the `held` plates to fit `residual`, (C, T, ...), where `usable`."""
        weights = usable.reshape(len(usable), -1).astype(np.float32)
        wanted = self.values.T @ (residual.reshape(len(residual), *weights.shape) * weights)
        wanted -= self.ridge[:, None] * held.reshape(wanted.shape)
        gram = _grams(self.values, weights) + np.diag(self.ridge)[..., None]
        plates = np.zeros_like(wanted)
        for _ in range(SWEEPS if self.rank > 1 else 1):
            for k, row in enumerate(gram):
                plates[:, k] += (wanted[:, k] - np.einsum("rn,crn->cn", row, plates)) / row[k]
        return plates.reshape(held.shape)


@dataclass(frozen=True)
class Refitted:
    """An L with what it has gained: (C, r, H, W) `plates` under `factors`."""

    start: Pieces
    factors: TimeFactors
    plates: np.ndarray

    def piece(self, times: slice, rows: slice, columns: slice) -> np.ndarray:
        clip = self.start.piece(times, rows, columns)
        if (plates := self.plates[..., rows, columns]).any():
            clip += self.factors.expand(plates, times)
        return clip


def choose_factors(
    series: np.ndarray, missing: np.ndarray, hidden: np.ndarray, rank: int | None
) -> TimeFactors | None:
    """The factors of X − L, from the histories (T, N) of some pixels. None if L can gain nothing.

    With no `rank`, factors are added as long as they predict samples that were left out. Each place
    leaves out the frames that another has lost, so the test is as hard as the real task.
    """
    usable, donors = ~(missing | hidden), missing[:, missing.any(axis=0) & ~missing.all(axis=0)]
    if not (rank or donors.size):
        return None
    most = min(rank or min(MOST_RANK, len(series) // SAMPLES_EACH), len(series))
    enough = usable.sum(axis=0) >= min(SAMPLES_EACH, len(series))
    series, usable = np.where(usable, series, 0)[:, enough].astype(float), usable[:, enough]
    if not series.size:
        return None
    # Each place has one vote, however large its changes.
    spread = np.sqrt(np.square(series).sum(axis=0) / usable.sum(axis=0) + ROUNDING)
    series, floor = series / spread, ROUNDING / spread**2
    tested = np.zeros_like(usable)
    if not rank:
        tested = usable & np.random.default_rng(0).choice(donors, usable.shape[1], axis=1)
    fitted, best = usable & ~tested, None
    factors, model = np.zeros((len(series), 0)), np.zeros_like(series)
    error = first = _typical_error(series, tested, floor)
    while factors.shape[1] < most:
        left = (series - model) * fitted
        factors = np.column_stack([factors, np.linalg.eigh(left @ left.T)[1][:, -1]])
        factors, ridge, model = _alternate(series, fitted, factors)
        before, error = error, _typical_error(series - model, tested, floor)
        if not rank and error > (1 - LEAST_GAIN * len(ridge)) * before:
            break
        real = bool(rank) or error < (1 - REAL_GAIN) * first
        best = TimeFactors(factors.astype(np.float32), ridge.astype(np.float32), real)
    return best


def _alternate(
    series: np.ndarray, usable: np.ndarray, factors: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Better factors, their ridge, and the fit to `series`, by alternating least squares."""
    weights, known = usable.astype(float), series * usable
    ridge = np.full(factors.shape[1], 1 / len(series))
    for _ in range(ROUNDS):
        plates = _solve(factors, weights, known, ridge)
        factors = _solve(plates, weights.T, known.T, ridge * 0 + 1e-6)
        factors, upper = np.linalg.qr(factors)
        turn, sizes, _ = np.linalg.svd(upper @ plates.T, full_matrices=False)
        misfit = known - weights * (factors @ upper @ plates.T)
        noise = np.square(misfit).sum() / max(weights.sum(), 1)
        factors = factors @ turn if len(sizes) == len(ridge) else factors
        ridge[: len(sizes)] = noise / (np.square(sizes) / len(plates) + 1e-9) + 1e-6
    return factors, ridge, factors @ _solve(factors, weights, known, ridge).T


def _solve(
    basis: np.ndarray, weights: np.ndarray, known: np.ndarray, ridge: np.ndarray
) -> np.ndarray:
    """(N, r): for each column of `known`, its ridge regression on `basis`."""
    grams = np.moveaxis(_grams(basis, weights), -1, 0) + np.diag(ridge)
    return np.asarray(np.linalg.solve(grams, (known.T @ basis)[..., None])[..., 0])


def _grams(basis: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """(r, r, N): the inner products of the columns of `basis`, under each column of `weights`."""
    rank = basis.shape[1]
    pairs = (basis[:, :, None] * basis[:, None]).reshape(len(basis), -1)
    return np.asarray(pairs.T @ weights).reshape(rank, rank, -1)


def _typical_error(misfit: np.ndarray, tested: np.ndarray, floor: np.ndarray) -> float:
    """The geometric mean over the places of their mean squared `misfit`."""
    squares = np.square(misfit * tested).sum(axis=0) / np.maximum(tested.sum(axis=0), 1)
    return float(np.exp(np.mean(np.log(squares + floor))))
