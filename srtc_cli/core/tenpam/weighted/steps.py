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
from srtc_cli.core.tenpam.weighted.kernels import dot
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
INNER_STEPS = 6
# R's usual curvature along a step, over its diagonal. It tells how much ρ has held the step back.
STIFFNESS = 0.3
# Values that are written and then summed at a time, while they are still in the first cache.
_RUN = 1024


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
        penalty: R, measured on `residual`. Its arrays are taken over.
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
        self._tether, self._scale = aligned(2, missing.size)
        anchored = self._gaps[:0] if carried is None else carried.reshape(-1)
        rates = self._weight * (1 + rho), self._weight * (self._slack + rho), np.float32(CARRIED)
        _tether(penalty.diagonal, self._gaps, anchored, rates, self._tether, self._scale)
        self._objective, self._last_step = penalty.value, 0.0
        self._taken, self._background_step = [self._s[0, :0]] * len(residual), 0.0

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
        (bordered, direction), bent = self._penalty.room(), np.empty_like(taken)
        slope = curvature = proximal = 0.0
        for channel, downhill in enumerate(self._penalty.downhill):
            direction[...] = taken[channel]
            curvature += self._penalty.product(bordered, bent[channel])
            arrays = self._x[channel], self._s[channel], self._penalty.diagonal, self._gaps
            fit, size = _along(direction, *arrays, self._slack)
            slope += float(self._weight) * fit - dot(direction, downhill)
            proximal += 2 * float(self._rho * self._weight) * size
        share = min(max(slope / max(curvature + proximal, 1e-12), 0.0), 1.0)
        self._objective -= share * (2 * slope - share * curvature)
        taken *= share
        self._x -= taken
        self._s -= taken
        self._penalty.downhill += share * bent
        self.gained += share * plates
        self._background_step = float(share**2 * length)

    def fit_foreground(self) -> None:
        """Conjugate gradients on S, with X's gaps following it. Each step is an exact search."""
        (bordered, direction), bent = self._penalty.room(), aligned(1, self._gaps.size)[0]
        enough, tether, scale = self._settings.tol**2 * self._unit, self._tether, self._scale
        self._last_step = 0.0
        for channel, downhill in enumerate(self._penalty.downhill):
            step = self._taken[channel] = np.zeros_like(downhill)
            direction[...], carry, last = 0, 0.0, 0.0
            for _ in range(INNER_STEPS):
                slope, size, held = _turn(downhill, scale, tether, carry, direction)
                curvature = self._penalty.product(bordered, bent) + held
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
        for channel, downhill in enumerate(self._penalty.downhill):
            unknowns = self._x[channel], self._s[channel], self._taken[channel]
            sums += _complete(*unknowns, downhill, self._penalty.diagonal, self._gaps, *rates)
        self._taken = [self._s[0, :0]] * len(self._s)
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
def _tether(
    diagonal: np.ndarray,
    gaps: np.ndarray,
    nearness: np.ndarray,
    rates: tuple[np.float32, np.float32, np.float32],
    tether: np.ndarray,
    scale: np.ndarray,
) -> None:
    """What the S step adds to R's diagonal, and the inverse of the sum. `nearness` may be empty."""
    observed, missing, carried = rates
    for i in range(diagonal.size):
        tether[i] = diagonal[i] * (missing if gaps[i] else observed)
    for i in range(nearness.size):
        near = np.float32(nearness[i]) / np.float32(255)
        tether[i] += diagonal[i] * carried * near * near
    for i in range(diagonal.size):
        scale[i] = np.float32(1) / max(diagonal[i] + tether[i], np.float32(1e-20))


@kernel
def _along(
    direction: np.ndarray,
    x: np.ndarray,
    s: np.ndarray,
    diagonal: np.ndarray,
    gaps: np.ndarray,
    slack: np.float32,
) -> tuple[float, float]:
    """The fit's pull along `direction`, and its squared length, both weighed by `diagonal`."""
    pull = length = np.float32(0)
    for i in range(direction.size):
        weighed = diagonal[i] * direction[i]
        pull = plus(pull, weighed * (x[i] - s[i]) * (slack if gaps[i] else np.float32(1)))
        length = plus(length, weighed * direction[i])
    return float(pull), float(length)


@kernel
def _turn(
    downhill: np.ndarray, scale: np.ndarray, tether: np.ndarray, carry: float, direction: np.ndarray
) -> tuple[float, float, float]:
    """The next direction, in place. Returns its slope, and its plain and tethered square."""
    slope = size = held = 0.0
    for at in range(0, direction.size, _RUN):
        step, down, by, tied = direction[at : at + _RUN], downhill[at:], scale[at:], tether[at:]
        for i in range(step.size):
            step[i] = by[i] * down[i] + np.float32(carry) * step[i]
        along = square = weighed = np.float32(0)
        for i in range(step.size):
            along, square = plus(along, step[i] * down[i]), plus(square, step[i] * step[i])
            weighed = plus(weighed, tied[i] * step[i] * step[i])
        slope, size, held = slope + float(along), size + float(square), held + float(weighed)
    return slope, size, held


@kernel
def _advance(
    x: np.ndarray,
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
    steepness, squares = 0.0, np.empty(_RUN, np.float32)
    for at in range(0, x.size, _RUN):
        part, down, step, change = x[at : at + _RUN], downhill[at:], direction[at:], bent[at:]
        tied = tether[at:]
        for i in range(part.size):
            slope = down[i] - np.float32(length) * (change[i] + tied[i] * step[i])
            part[i] += np.float32(length) * step[i]
            down[i], squares[i] = slope, slope * slope
        steepness += dot(squares[: part.size], scale[at:])
    return steepness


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
) -> np.ndarray:
    """Add the step `taken` to S, move X's gaps, and centre the proximal terms on both anew.

    Returns the fit, the proximal terms that were paid, ‖ΔX‖², ‖ΔS‖² and ‖S‖².
    """
    sums, moves = np.zeros(5), np.empty(_RUN, np.float32)
    pull = np.float32(1) / (np.float32(1) + rho)
    for at in range(0, x.size, _RUN):
        clip, smooth, step, down = x[at : at + _RUN], s[at:], taken[at:], downhill[at:]
        weights, lost = diagonal[at:], gaps[at:]
        for i in range(clip.size):
            smooth[i] += step[i]
            moves[i] = pull * np.float32(lost[i]) * (smooth[i] - clip[i])
        for i in range(clip.size):
            clip[i] += moves[i]
            down[i] += weight * rho * weights[i] * (step[i] + pull * moves[i])
        fit = paid = step_x = step_s = norm_s = np.float32(0)
        for i in range(clip.size):
            of_x, of_s, excess = moves[i] * moves[i], step[i] * step[i], clip[i] - smooth[i]
            fit, paid = (
                plus(fit, weights[i] * excess * excess),
                plus(paid, weights[i] * (of_x + of_s)),
            )
            step_x, step_s = plus(step_x, of_x), plus(step_s, of_s)
            norm_s = plus(norm_s, smooth[i] * smooth[i])
        found = weight * fit, weight * rho * paid, step_x, step_s, norm_s
        for place, value in enumerate(found):
            sums[place] += value
    return sums
