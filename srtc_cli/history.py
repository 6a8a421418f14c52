"""The record that the solver keeps of each outer iteration."""

from collections.abc import Callable
from dataclasses import dataclass


@dataclass(frozen=True, kw_only=True)
class Iteration:
    """One outer iteration; the fields are the columns of objective.csv, in order.

    `objective` is `fit` plus the weighted smoothness term `tv`, in 8-bit grey levels, and
    never rises within one window and stage. A relative change is ‖new − old‖ / max(1, ‖old‖),
    and 0 for a block that the stage holds fixed. `seconds` counts from the start of the solve.
    """

    window: int = 0
    stage: str
    iteration: int
    objective: float
    fit: float
    tv: float
    rel_change_x: float = 0.0
    rel_change_l: float = 0.0
    rel_change_s: float = 0.0
    rel_change_u1: float = 0.0
    rel_change_u2: float = 0.0
    rel_change_u3: float = 0.0
    seconds: float = 0.0


OnIteration = Callable[[Iteration], object]
