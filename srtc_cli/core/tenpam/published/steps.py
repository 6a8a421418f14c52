"""tenPAM's three steps on the published model: factors, foreground, completion."""

from dataclasses import replace
from typing import Protocol

import numpy as np

from srtc_cli.core.tenpam.loop import Step
from srtc_cli.core.tenpam.published.objective import Model, accept, assess
from srtc_cli.core.tenpam.tucker import Tucker, add_motion, moves, project, update_factors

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


class PublishedBlock:
    """Moves `model` downhill in place. Without a `tucker`, L is held fixed."""

    def __init__(self, model: Model, tucker: Tucker | None, solver: InnerSolver) -> None:
        self.tucker = self._factored = self._fitted = tucker
        self._last = assess(model, model.foreground, complete=False)
        self._model = model
        self._solver = solver
        self._momentum = solver.momentum
        self._earlier: Tucker | None = None
        # The inner solver's own S. When it is refused, the next iteration goes on from it.
        self._trial = model.foreground.copy()

    def fit_background(self) -> None:
        """The factors, and with them L = P(X − S)."""
        if self.tucker is None:
            return
        clip = self._unexplained(self._model.foreground)
        if self._earlier is not None:
            add_motion(clip, self._earlier, self.tucker, self._momentum)
        self._factored = self._fitted = update_factors(self.tucker, clip, self._model.rho)
        self._show(self._factored)

    def fit_foreground(self) -> None:
        self._solver.improve(self._trial)
        if self._factored is not None and not self._solver.fills_gaps:
            self._fitted = project(self._factored, self._unexplained(self._trial))
            self._show(self._fitted)

    def complete(self) -> Step:
        """Whatever part of the iteration would raise the objective is left out."""
        tried = self._try(self._trial, self._fitted)
        if self._lowers(tried):
            return self._keep(self._trial, self._fitted, tried)

        # The inner solve was not exact enough: try the other two steps without it.
        self._show(self._factored)
        partial = replace(self._try(self._model.foreground, self._factored), change=tried.change)
        if self._lowers(partial):
            return self._keep(self._model.foreground, self._factored, partial)

        # The momentum overshot, or only rounding is left to gain.
        self._show(self.tucker)
        if self._earlier is not None:
            self._earlier, self._momentum = None, self._momentum * BRAKE
        return Step(fit=self._last.fit, penalty=self._last.penalty, change=tried.change)

    def _try(self, foreground: np.ndarray, tucker: Tucker | None) -> Step:
        step = assess(self._model, foreground)
        if self.tucker and tucker:
            background, factors = moves(self.tucker, tucker)
            step = replace(step, background=background, factors=factors)
        at_rest = step.recovered.step + step.foreground.step < ROUNDING**2 * foreground.size
        change = 0.0 if at_rest else max(step.recovered.relative, step.foreground.relative)
        return replace(step, change=max(change, step.background.relative))

    def _lowers(self, step: Step) -> bool:
        """A step with momentum must also gain what theory promises of an exact plain one."""
        squared = sum(move.step for move in (step.recovered, step.foreground, *step.factors))
        promised = 0.0 if self._earlier is None else self._model.rho * squared
        return step.objective <= self._last.objective - promised

    def _keep(self, foreground: np.ndarray, tucker: Tucker | None, step: Step) -> Step:
        accept(self._model, foreground)
        self._earlier = self.tucker if self._momentum else None
        self.tucker, self._last = tucker, step
        return step

    def _unexplained(self, foreground: np.ndarray) -> np.ndarray:
        """X − S, in the memory of the L that is about to be fitted to it."""
        return np.subtract(self._model.recovered, foreground, out=self._model.background)

    def _show(self, tucker: Tucker | None) -> None:
        """Make `tucker` the model's L."""
        if tucker is not None:
            tucker.expand(out=self._model.background)
