"""Proximal alternating minimisation of ‖X − S − L‖² + λ·R(S), with X known on Ω.

Every quality runs this loop. They differ in R, in the norm and in the form of L, which a `Block`
brings with it.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol

from srtc_cli.core.kernels.threads import parallel_map
from srtc_cli.history import Iteration, OnIteration
from srtc_cli.settings import Settings


class Move(NamedTuple):
    """The squared length of an unknown's step, and the unknown's squared norm before it."""

    step: float = 0.0
    norm: float = 0.0

    @property
    def relative(self) -> float:
        """‖new − old‖ / max(1, ‖old‖)."""
        return math.sqrt(max(0.0, self.step) / max(1.0, self.norm))


_NO_MOVE = Move()


@dataclass(frozen=True, kw_only=True)
class Step:
    """What one iteration did to a block.

    Attributes:
        fit, penalty: The objective's two terms after it.
        factors: The moves of each UₙUₙᵀ.
        change: How far the block is from rest, relatively. It is held against `tol`.
    """

    fit: float
    penalty: float
    recovered: Move = _NO_MOVE
    background: Move = _NO_MOVE
    foreground: Move = _NO_MOVE
    factors: tuple[Move, ...] = (_NO_MOVE,) * 3
    change: float = 0.0

    @property
    def objective(self) -> float:
        return self.fit + self.penalty


class Block(Protocol):
    """Part of a clip with its own L, S and X. Each step is tied to its start with weight ρ."""

    def fit_background(self) -> None: ...

    def fit_foreground(self) -> None: ...

    def complete(self) -> Step:
        """Move X's gaps to L + S. The three steps together never raise the objective."""


def tenpam(
    blocks: Sequence[Block], settings: Settings, stage: str, on_iteration: OnIteration
) -> tuple[bool, float]:
    """Iterate until each block has settled. Returns whether they did, and the objective."""
    steps = dict.fromkeys(range(len(blocks)), Step(fit=0.0, penalty=0.0))
    unsettled = list(steps)
    for iteration in range(1, settings.max_iter + 1):
        if not unsettled:
            break
        taken = parallel_map(lambda at: _iterate(blocks[at]), unsettled)
        steps = {at: _at_rest(step) for at, step in steps.items()}
        steps.update(zip(unsettled, taken, strict=True))
        on_iteration(_record(stage, iteration, list(steps.values())))
        unsettled = [at for at in unsettled if steps[at].change >= settings.tol]
    return not unsettled, sum(step.objective for step in steps.values())


def _iterate(block: Block) -> Step:
    block.fit_background()
    block.fit_foreground()
    return block.complete()


def _at_rest(step: Step) -> Step:
    """A block that has settled keeps its share of the objective and of the norms."""
    return Step(
        fit=step.fit,
        penalty=step.penalty,
        recovered=Move(0.0, step.recovered.norm),
        background=Move(0.0, step.background.norm),
        foreground=Move(0.0, step.foreground.norm),
    )


def _record(stage: str, iteration: int, steps: list[Step]) -> Iteration:
    def relative(moves: Sequence[Move]) -> float:
        return Move(*map(sum, zip(*moves, strict=True))).relative

    fit, penalty = sum(step.fit for step in steps), sum(step.penalty for step in steps)
    rows, columns, time = map(relative, zip(*(step.factors for step in steps), strict=True))
    return Iteration(
        stage=stage,
        iteration=iteration,
        objective=fit + penalty,
        fit=fit,
        tv=penalty,
        rel_change_x=relative([step.recovered for step in steps]),
        rel_change_l=relative([step.background for step in steps]),
        rel_change_s=relative([step.foreground for step in steps]),
        rel_change_u1=rows,
        rel_change_u2=columns,
        rel_change_u3=time,
    )
