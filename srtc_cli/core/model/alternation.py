"""One outer iteration of tenPAM: factors, foreground, completion."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from srtc_cli.core.model.objective import Assessment, Model, accept, assess
from srtc_cli.core.model.tucker import Changes, Tucker, add_motion, changes, project, update_factors

# Share of the momentum that is left after it has overshot once.
BRAKE = 0.5
# Grey levels, root mean square: a few float32 roundings of white. A smaller step counts as none,
# or an S that is 0 but for rounding would never settle relative to its own size.
ROUNDING = 1e-4


class InnerSolver(Protocol):
    """A method for the foreground step.

    Attributes:
        fills_gaps: Whether its S is meant for gaps that move along with it, not for the present X.
        momentum: Share of L's last move that the factor step repeats.
    """

    fills_gaps: bool
    momentum: float

    def improve(self, trial: np.ndarray) -> None:
        """Move `trial` towards the next S, in place."""


@dataclass(frozen=True)
class Step:
    """What an iteration did. `change` is the largest relative change that it tried, kept or not."""

    outcome: Assessment
    moved: Changes
    change: float


class Alternation:
    """Moves `model` downhill in place. Without a `tucker`, L is held fixed."""

    def __init__(self, model: Model, tucker: Tucker | None, solver: InnerSolver) -> None:
        self.tucker = tucker
        self.outcome = assess(model, model.foreground, complete=False)
        self._model = model
        self._solver = solver
        self._momentum = solver.momentum
        self._earlier: Tucker | None = None
        # The inner solver's own S. When it is refused, the next iteration goes on from it.
        self._trial = model.foreground.copy()

    def advance(self) -> Step:
        """One iteration. Whatever part of it would raise the objective is left out."""
        model, trial = self._model, self._trial

        # 1. Factors, and with them L = P(X − S).
        factored = fitted = self._factor_step()

        # 2. Foreground.
        self._solver.improve(trial)
        if factored is not None and not self._solver.fills_gaps:
            fitted = project(factored, self._unexplained(trial))
            self._show(fitted)

        # 3. Completion.
        tried = self._try(trial, fitted)
        if self._lowers(tried):
            return self._keep(trial, fitted, tried)

        # The inner solve was not exact enough: try the other two steps without it.
        self._show(factored)
        partial = self._try(model.foreground, factored)
        if self._lowers(partial):
            step = Step(partial.outcome, partial.moved, tried.change)
            return self._keep(model.foreground, factored, step)

        # The momentum overshot, or only rounding is left to gain.
        self._show(self.tucker)
        if self._earlier is not None:
            self._earlier, self._momentum = None, self._momentum * BRAKE
        return Step(Assessment(fit=self.outcome.fit, tv=self.outcome.tv), Changes(), tried.change)

    def _factor_step(self) -> Tucker | None:
        if self.tucker is None:
            return None
        clip = self._unexplained(self._model.foreground)
        if self._earlier is not None:
            add_motion(clip, self._earlier, self.tucker, self._momentum)
        tucker = update_factors(self.tucker, clip, self._model.rho)
        self._show(tucker)
        return tucker

    def _try(self, foreground: np.ndarray, tucker: Tucker | None) -> Step:
        outcome = assess(self._model, foreground)
        moved = changes(self.tucker, tucker) if self.tucker and tucker else Changes()
        at_rest = outcome.squared_step < ROUNDING**2 * foreground.size
        change = 0.0 if at_rest else max(outcome.change_x, outcome.change_s)
        return Step(outcome, moved, max(change, moved.background))

    def _lowers(self, step: Step) -> bool:
        """A step with momentum must also gain what theory promises of an exact plain one."""
        squared = step.outcome.squared_step + step.moved.squared_turn
        promised = 0.0 if self._earlier is None else self._model.rho * squared
        return step.outcome.objective <= self.outcome.objective - promised

    def _keep(self, foreground: np.ndarray, tucker: Tucker | None, step: Step) -> Step:
        accept(self._model, foreground)
        self._earlier = self.tucker if self._momentum else None
        self.tucker, self.outcome = tucker, step.outcome
        return step

    def _unexplained(self, foreground: np.ndarray) -> np.ndarray:
        """X − S, in the memory of the L that is about to be fitted to it."""
        return np.subtract(self._model.recovered, foreground, out=self._model.background)

    def _show(self, tucker: Tucker | None) -> None:
        """Make `tucker` the model's L."""
        if tucker is not None:
            tucker.expand(out=self._model.background)
