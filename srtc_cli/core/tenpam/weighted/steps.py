"""tenPAM's three steps on one piece of a clip, with the default's terms.

The objective is ‖X − S − L‖² + λ·R(S), plus a term that ties S in holes to the samples that were
carried there. R's weights span many powers of ten, so the norms weigh each voxel as R does. λ and ρ
then mean the same on a still wall and on a busy edge.
"""

from typing import NamedTuple

import numpy as np

from srtc_cli.core.kernels.jit import kernel, plus
from srtc_cli.core.tenpam.loop import Move, Step
from srtc_cli.core.tenpam.weighted.factors import TimeFactors
from srtc_cli.core.tenpam.weighted.penalty import Penalty, aligned
from srtc_cli.core.tenpam.weighted.start import first_guess
from srtc_cli.settings import Settings

# A voxel's weight in the fit, over that in R and in the proximal terms. At the default λ, S then
# leaves out a twentieth of what an observed pixel does not share with its neighbours.
FIT = 10.0
# The weight that ties S in a hole to its carried samples, over its weight in R, if they come from
# the next frames. It falls with the square of their age.
CARRIED = 2.0
# Most steps of conjugate gradients in one S step.
INNER_STEPS = 8
# R's usual curvature along a step, over its diagonal. It tells how much ρ has held the step back.
STIFFNESS = 0.3
# Values that are written and then summed at a time, while they are still in the first cache.
_RUN = np.uint64(1024)


class Freedom(NamedTuple):
    """The `factors` under which L may change, and the voxels where it is `shown`.

    If L has `held` some plates from the start, it is a result and moves until it settles. If not,
    one step gives the gaps all that it is worth.
    """

    factors: TimeFactors
    shown: np.ndarray
    held: np.ndarray | None = None


class WeightedBlock:
    """Moves `residual`, which is X − L as (C, T, H, W), downhill in place. S starts equal to it.

    Args:
        penalty: R, measured on `residual`.
        level: The root mean square of L over the whole picture. Changes are relative to it, as a
            piece's own would ask too much of a dark one.
        carried: How near in time the samples are that each voxel starts from, up to 255.
        freedom: How L may change. None holds it fixed.

    Attributes:
        gained: (C, r, H, W), the plates that L has gained.
    """

    def __init__(
        self,
        residual: np.ndarray,
        missing: np.ndarray,
        penalty: Penalty,
        settings: Settings,
        level: float,
        *,
        carried: np.ndarray | None = None,
        freedom: Freedom | None = None,
    ) -> None:
        self._residual, self._missing, self._penalty = residual, missing, penalty
        self._settings, self._freedom = settings, freedom
        self._norm = level**2 * missing.size
        # A few gaps must settle as well as many, so `tol` is spread over them and as many others.
        self._unit = level**2 * min(2 * int(np.count_nonzero(missing)) + 1, missing.size)
        self._gaps = missing.view(np.uint8).reshape(-1)
        self._x = residual.reshape(len(residual), -1)
        self._s = self._x.copy()
        rank = freedom.factors.rank if freedom else 0
        self.gained = np.zeros((len(residual), rank, *missing.shape[1:]), np.float32)
        # All is divided by λ, so that R keeps its own scale. X's gaps follow S, which leaves
        # only this share of the fit there.
        self._rho = rho = np.float32(settings.rho / FIT)
        self._slack = rho / (1 + rho)
        self._weight = np.float32(FIT / settings.lam)
        # What the S step adds to R's diagonal, and the inverse of the sum.
        self._tether = self._weight * (1 + rho) - self._gaps * (self._weight * (1 - self._slack))
        if carried is not None:
            self._tether += np.square(carried.ravel() * np.float32(CARRIED**0.5 / 255))
        self._tether *= penalty.diagonal
        self._scale = 1 / (penalty.diagonal + self._tether + np.float32(1e-20))
        # Half of the objective's downhill gradient in S.
        self._downhill, self._objective = aligned(*self._x.shape), 0.0
        for values, downhill in zip(self._x, self._downhill, strict=True):
            np.negative(values, out=penalty.vector)
            self._objective += penalty.product(downhill)
        self._taken, self._last_step, self._background_step = np.zeros_like(self._x), 0.0, 0.0

    def fit_background(self) -> None:
        """L takes from S what its factors can hold, as far as that lowers the objective.

        S absorbs any small move of L alone, so the two move together. In the gaps S gives up only
        what it had interpolated, and X gains the rest.
        """
        self._background_step = 0.0
        if self._freedom is None:
            return
        factors, shown, held = self._freedom
        before = self.gained if held is None else self.gained + held
        plates = factors.regress(self._residual, shown & ~self._missing, before)
        taken = factors.expand(plates)
        taken *= shown
        length = float(np.vdot(taken, taken))
        first_guess(taken, self._missing)
        taken = np.multiply(taken, shown, out=taken).reshape(self._x.shape)
        penalty, bent = self._penalty, np.empty_like(taken)
        slope = curvature = proximal = 0.0
        for channel, direction in enumerate(taken):
            penalty.vector[...] = direction
            curvature += penalty.product(bent[channel])
            weighed = penalty.diagonal * direction
            excess = (self._x[channel] - self._s[channel]) * (1 - self._gaps * (1 - self._slack))
            slope += float(self._weight * (weighed @ excess) - direction @ self._downhill[channel])
            proximal += 2 * float(self._rho * self._weight * (weighed @ direction))
        share = min(max(slope / max(curvature + proximal, 1e-12), 0.0), 1.0)
        self._objective -= share * (2 * slope - share * curvature)
        taken *= share
        self._x -= taken
        self._s -= taken
        self._downhill += share * bent
        self.gained += share * plates
        self._background_step = float(share**2 * length)

    def fit_foreground(self) -> None:
        """Conjugate gradients on S, with X's gaps following it. Each step is an exact search."""
        direction, bent = self._penalty.vector, aligned(1, self._gaps.size)[0]
        direction[...] = 0
        enough, tether, scale = self._settings.tol**2 * self._unit, self._tether, self._scale
        self._last_step = 0.0
        for step, downhill in zip(self._taken, self._downhill, strict=True):
            carry = last = 0.0
            for _ in range(INNER_STEPS):
                slope, size, held = _turn(downhill, scale, tether, carry, direction)
                curvature = self._penalty.product(bent) + held
                if min(slope, curvature) < 1e-12:  # Solved, to far below a grey level.
                    break
                length = slope / curvature
                carry = _advance(step, downhill, direction, bent, tether, scale, length) / slope
                self._objective -= length * slope
                if (last := length**2 * size) < enough:
                    break
            self._last_step = max(self._last_step, last)

    def complete(self) -> Step:
        """X ← (L + S + ρX) / (1 + ρ) in the gaps."""
        sums, rates = np.zeros(5), (self._weight, self._rho)
        for channel, downhill in enumerate(self._downhill):
            unknowns = self._x[channel], self._s[channel], self._taken[channel]
            _complete(*unknowns, downhill, self._penalty.diagonal, self._gaps, *rates, sums)
        fit, proximal, step_x, step_s, norm_s = sums.tolist()
        self._objective = max(self._objective - proximal, 0.0)
        recovered, background = Move(step_x, self._norm), Move(self._background_step, self._norm)
        if self._freedom and (
            self._freedom.held is None or background.relative < self._settings.tol
        ):
            self._freedom = None
        held_back = step_x * (2 * self._settings.rho / self._settings.lam / STIFFNESS) ** 2
        unsettled = max(self._last_step, held_back, bool(self._freedom) * background.step)
        fit, lam = min(fit, self._objective), self._settings.lam
        return Step(
            fit=lam * fit,
            penalty=lam * float(self._objective - fit),
            recovered=recovered,
            background=background,
            foreground=Move(step_s, norm_s),
            change=Move(unsettled, self._unit).relative,
        )


@kernel
def _turn(
    downhill: np.ndarray, scale: np.ndarray, tether: np.ndarray, carry: float, direction: np.ndarray
) -> tuple[float, float, float]:
    """The next direction, in place. Returns its slope, and its plain and tethered square."""
    slope = size = held = 0.0
    end = np.uint64(direction.size)
    for first in range(np.uint64(0), end, _RUN):
        stop = first + _RUN if first + _RUN < end else end
        for i in range(first, stop):
            direction[i] = scale[i] * downhill[i] + np.float32(carry) * direction[i]
        along = square = weighed = np.float32(0)
        for i in range(first, stop):
            step = direction[i]
            along, square = plus(along, step * downhill[i]), plus(square, step * step)
            weighed = plus(weighed, tether[i] * step * step)
        slope, size, held = slope + float(along), size + float(square), held + float(weighed)
    return slope, size, held


@kernel
def _advance(
    taken: np.ndarray,
    downhill: np.ndarray,
    direction: np.ndarray,
    bent: np.ndarray,
    tether: np.ndarray,
    scale: np.ndarray,
    length: float,
) -> float:
    """Go `length` along `direction`, whose product with R's matrix is `bent`.

    Returns the preconditioned square of the gradient there.
    """
    for i in range(taken.size):
        step = np.float32(length) * direction[i]
        downhill[i] -= np.float32(length) * bent[i] + tether[i] * step
        taken[i] += step
    steepness = np.float32(0)
    for i in range(taken.size):
        steepness = plus(steepness, scale[i] * downhill[i] * downhill[i])
    return float(steepness)


@kernel
def _complete(
    x: np.ndarray,
    s: np.ndarray,
    taken: np.ndarray,
    downhill: np.ndarray,
    diagonal: np.ndarray,
    gaps: np.ndarray,
    weight: np.float32,
    rho: np.float32,
    sums: np.ndarray,
) -> None:
    """Move the step `taken` to S, move X's gaps, and centre the proximal terms on both anew.

    `sums` gains the fit, the proximal terms that were paid, ‖ΔX‖², ‖ΔS‖² and ‖S‖².
    """
    pull, end = np.float32(1) / (np.float32(1) + rho), np.uint64(x.size)
    for first in range(np.uint64(0), end, _RUN):
        stop = first + _RUN if first + _RUN < end else end
        fit = paid = step_x = step_s = norm_s = np.float32(0)
        for i in range(first, stop):
            smooth = s[i] + taken[i]
            move = pull * np.float32(gaps[i]) * (smooth - x[i])
            of_x, of_s, excess = move * move, taken[i] * taken[i], x[i] + move - smooth
            fit = plus(fit, diagonal[i] * excess * excess)
            paid = plus(paid, diagonal[i] * (of_x + of_s))
            step_x, step_s = plus(step_x, of_x), plus(step_s, of_s)
            norm_s = plus(norm_s, smooth * smooth)
        for i in range(first, stop):
            step, smooth = taken[i], s[i] + taken[i]
            move = pull * np.float32(gaps[i]) * (smooth - x[i])
            downhill[i] += weight * rho * diagonal[i] * (step + pull * move)
            x[i], s[i], taken[i] = x[i] + move, smooth, 0
        sums[0] += weight * fit
        sums[1] += weight * rho * paid
        sums[2] += step_x
        sums[3] += step_s
        sums[4] += norm_s
