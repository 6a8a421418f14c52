"""Where a method puts what it finds for one scene of a window, in one light."""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from srtc_cli.core.grid.levels import Levels
from srtc_cli.core.tenpam.tucker import Tucker
from srtc_cli.history import Iteration, OnIteration


@dataclass
class WindowLog:
    """What the scenes of a window add up to.

    Attributes:
        objective: The sum of the objectives that gave their masks.
        models: How many blocks of L are in `model`.
    """

    on_iteration: OnIteration
    converged: bool = True
    objective: float = 0.0
    models: int = 0
    model: dict[str, np.ndarray] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    _named: Counter[str] = field(default_factory=Counter)

    def record(self, record: Iteration) -> None:
        """Each stage has an objective of its own, so one that comes again is numbered."""
        self._named[record.stage] += record.iteration == 1
        suffix = f"/{self._named[record.stage]}".removesuffix("/1")
        self.on_iteration(replace(record, stage=record.stage + suffix))


@dataclass(frozen=True)
class ResultFrames:
    """The results for K frames.

    Attributes:
        recovered, background: (K,) pictures, each (H, W, C) in the clip's type, or empty if they
            are not asked for. Frames may share one.
        sketches: (K,) functions that then draw the two for one frame, with a quick fill of X.
        foreground: (K, H, W, C) in floating point, if it was asked for.
        masks: (K, H, W).
    """

    recovered: np.ndarray
    background: np.ndarray
    foreground: np.ndarray | None
    masks: np.ndarray
    sketches: np.ndarray

    def __getitem__(self, part: slice) -> "ResultFrames":
        parts = {name: one[part] for name, one in vars(self).items() if one is not None}
        return replace(self, **parts)


@dataclass(frozen=True, kw_only=True)
class Results:
    """Views of a window's results, for the K frames that one scene delivers.

    Attributes:
        span: The scene's frames in the window.
        keep: Those that it delivers, counted from its first.
        frames: Gives their arrays. The first call allocates the window's, so it should come late,
            when the window before has been written and the alternation has freed its memory.
        thresholds: (K,), in grey levels.
    """

    span: slice
    keep: slice
    levels: Levels
    frames: Callable[[], ResultFrames]
    thresholds: np.ndarray
    log: WindowLog

    def describe(self, tucker: Tucker, box: tuple[slice, ...]) -> None:
        """Add this block's L, which covers `box`, to the model in the clip's own units."""
        step, black = self.levels.step, self.levels.black
        tucker = replace(tucker, core=tucker.core * step, offset=tucker.offset * step + black)
        extent = np.array([(part.start, part.stop) for part in (self.span, *box)])
        self.log.models += 1
        suffix = f"_{self.log.models}".removesuffix("_1")
        for name, array in {**tucker.arrays(), "extent": extent}.items():
            self.log.model[name + suffix] = array
