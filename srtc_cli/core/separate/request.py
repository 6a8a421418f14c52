"""What is asked of the engine."""

from dataclasses import dataclass, field

import numpy as np

from srtc_cli.core.grid.cells import Grid
from srtc_cli.core.grid.levels import Levels
from srtc_cli.core.tuning import Tuning
from srtc_cli.settings import Settings


@dataclass(frozen=True, kw_only=True)
class Request:
    """What stays the same for every window of a clip.

    Attributes:
        roi: (H, W), true where masks may be set.
        background: (H, W, C), a clean picture of the scene in the clip's own units.
        max_voxels: Most pixels × frames that `plain` solves at once; it tiles larger windows.
        pictures: Whether to return X and L of every frame. The masks do not need them.
        repairs: Whether to return X without them, in a window that has gaps.
        foreground: Whether to return S.
        model: Whether to return the background's cores and factors.
        frame_seconds: The usual time from one frame to the next.
    """

    settings: Settings
    roi: np.ndarray | None = None
    background: np.ndarray | None = None
    max_voxels: int | None = None
    pictures: bool = True
    repairs: bool = False
    foreground: bool = False
    model: bool = False
    frame_seconds: float = 1 / 30
    tuning: Tuning = field(default_factory=Tuning)

    @property
    def draws(self) -> bool:
        """Whether X and L of every frame are made. The plain model cannot do without."""
        return self.pictures or self.settings.quality == "plain"

    def given_plate(self, levels: Levels) -> np.ndarray | None:
        """The user's picture of the scene, as (C, H, W) grey levels."""
        if self.background is None:
            return None
        return np.ascontiguousarray(np.moveaxis(levels.to_grey(self.background), -1, 0))

    def roi_cells(self, grid: Grid) -> np.ndarray:
        """The cells that touch the region of interest."""
        if self.roi is None:
            return np.ones(grid.shape, bool)
        return grid.means(self.roi[None].astype(np.float32))[0] > 0
