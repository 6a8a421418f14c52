"""What Python gets back."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from srtc_cli.api.tables import Records, WithTables, follow_clip, untraced
from srtc_cli.history import Iteration
from srtc_cli.source.bounds import DEFAULT_FPS


@dataclass(frozen=True, kw_only=True, eq=False)
class Separation(WithTables):
    """The results for a clip, or for one of its windows. Clips have the input's shape and units.

    Attributes:
        recovered: X, in the input's type. Observed pixels are the input's exactly.
        background: L, in the input's type.
        foreground: S, signed float32.
        masks: (T, H, W) bool, true on moving objects.
        history: A record of each outer iteration.
        converged: Whether every stage stopped on `tol`, and none on `max_iter`.
        threshold: The level of |S| that the masks start from, in 8-bit grey levels.
        warnings: Reasons to doubt the result, such as a moving camera.
        first_frame: The first frame's index in the input.
    """

    recovered: np.ndarray = field(repr=False)
    background: np.ndarray = field(repr=False)
    foreground: np.ndarray = field(repr=False)
    masks: np.ndarray = field(repr=False)
    history: list[Iteration] = field(repr=False)
    converged: bool
    threshold: float
    warnings: list[str]
    first_frame: int = 0
    # The tables, or what works them out on first use.
    _follow: Records | Callable[[], Records] | None = field(default=None, repr=False)

    @cached_property
    def _tables(self) -> Records:
        if self._follow is None:  # A caller made this result from arrays.
            indices = self.first_frame + np.arange(len(self.masks))
            traces = untraced(indices / DEFAULT_FPS, self.masks.shape[1:])
            return follow_clip(
                self.recovered, self.masks, traces, self.first_frame, 1 / DEFAULT_FPS
            )
        return self._follow if isinstance(self._follow, Records) else self._follow()
