"""The factors in time under which L is fitted again.

Seasons, haze and flicker have a low rank in time and reach much of the picture. A mover has neither
mark. So a factor is kept only if it predicts samples that were left out, at most places.
"""

from dataclasses import dataclass

import numpy as np

# The highest rank that the data may choose, and the samples that each of a pixel's values needs.
MOST_RANK, SAMPLES_EACH = 6, 3
# The nth factor must remove n times this share of the typical place's squared error, on samples
# that are left out.
LEAST_GAIN = 0.03
# Squared grey levels. An error below this is only rounding, and counts as no better.
ROUNDING = 0.25
# Rounds of alternating least squares for each rank, and sweeps over a pixel's equations.
ROUNDS, SWEEPS = 4, 4


@dataclass(frozen=True)
class TimeFactors:
    """U₃: each factor scales one picture, its plate.

    Attributes:
        values: (T, r) float32 with orthonormal columns.
        ridge: (r,), the variance of noise over that of the values in each factor's picture.
    """

    values: np.ndarray
    ridge: np.ndarray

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

    def regress(
        self, residual: np.ndarray, usable: np.ndarray, held: np.ndarray | float = 0
    ) -> np.ndarray:
        """What to add to the `held` plates to fit `residual`, (C, T, ...), where `usable`."""
        shape = (len(residual), self.rank, *usable.shape[1:])
        weights = usable.reshape(len(usable), -1).astype(np.float32)
        wanted = self.values.T @ (residual.reshape(len(residual), *weights.shape) * weights)
        wanted -= self.ridge[:, None] * np.broadcast_to(held, shape).reshape(wanted.shape)
        gram = _grams(self.values, weights) + np.diag(self.ridge)[..., None]
        plates = np.zeros_like(wanted)
        for _ in range(SWEEPS if self.rank > 1 else 1):
            for k, row in enumerate(gram):
                plates[:, k] += (wanted[:, k] - np.einsum("rn,crn->cn", row, plates)) / row[k]
        return plates.reshape(shape)


def choose_factors(
    series: np.ndarray, missing: np.ndarray, hidden: np.ndarray, rank: int | None
) -> tuple[TimeFactors | None, float]:
    """The factors of some pixels' histories (T, N), if any, and the typical squared error left.

    With no `rank`, factors are added as long as they predict samples that were left out. Each place
    leaves out the frames that another has lost, so the test is as hard as the real task.
    """
    usable, donors = ~(missing | hidden), missing[:, missing.any(axis=0) & ~missing.all(axis=0)]
    enough = usable.sum(axis=0) >= min(SAMPLES_EACH, len(series))
    series, usable = np.where(usable, series, 0)[:, enough].astype(float), usable[:, enough]
    tested = np.zeros_like(usable)
    if donors.size and not rank:
        tested = usable & np.random.default_rng(0).choice(donors, usable.shape[1], axis=1)
    if not (usable.any() if rank else tested.any()):
        return None, 0.0
    # Each place has one vote, however large its changes.
    spread = np.sqrt(np.square(series).sum(axis=0) / usable.sum(axis=0) + ROUNDING)
    fitted, votes, best = usable & ~tested, series / spread, None
    factors, model = np.zeros((len(series), 0)), np.zeros_like(series)
    least = _typical_error(series, tested)
    for _ in range(
        min(MOST_RANK, len(series) // SAMPLES_EACH) if rank is None else min(rank, len(series))
    ):
        left = (votes - model) * fitted
        factors = np.column_stack([factors, np.linalg.eigh(left @ left.T)[1][:, -1]])
        factors, ridge, model = _alternate(votes, fitted, factors)
        error = _typical_error(series - model * spread, tested)
        if not rank and error > (1 - LEAST_GAIN * len(ridge)) * least:
            break
        best, least = TimeFactors(factors.astype(np.float32), ridge.astype(np.float32)), error
    return best, least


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


def _typical_error(misfit: np.ndarray, tested: np.ndarray) -> float:
    """The geometric mean, over the places that are `tested`, of their mean squared `misfit`."""
    counts = tested.sum(axis=0)
    squares = np.square(misfit * tested).sum(axis=0)[counts > 0] / counts[counts > 0]
    return float(np.exp(np.mean(np.log(squares + ROUNDING)))) if squares.size else 0.0
