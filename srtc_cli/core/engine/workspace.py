"""How much memory the engine takes beside a window's frames and its results."""

import math
from dataclasses import dataclass

from srtc_cli.core.grid.sizes import BATCH, cell_side
from srtc_cli.core.grid.windows import DEFAULT_WINDOW
from srtc_cli.settings import Settings

# Pixels × frames in a default window, and the fewest frames in one. What is known of the scene
# lasts from window to window, so large frames lose little by short windows.
WINDOW_VOXELS, SHORT_WINDOW = 22_000_000, 24
# The pieces that the repair iterates together.
PART_BYTES = 64 * 2**20


@dataclass(frozen=True)
class Workspace:
    """Peak bytes.

    Attributes:
        window: The default number of frames in a window.
        voxel: For each pixel × frame that is solved at once.
        frame: For each frame of a window.
        batch: For each frame whose S is smoothed at once.
        fixed: Whatever the window.
        tiled: Whether a window can be solved in tiles.
    """

    window: int
    voxel: int
    frame: int = 0
    batch: int = 0
    fixed: int = 0
    tiled: bool = False

    def peak(self, pixels: int, frames: int) -> int:
        """With so many pixels and frames solved at once."""
        each = self.frame + self.voxel * pixels
        return self.fixed + each * frames + self.batch * min(frames, BATCH + 2)


def workspace(
    settings: Settings, shape: tuple[int, ...], *, foreground: bool = False, model: bool = False
) -> Workspace:
    """For frames of `shape`, (H, W, C). The flags say whether S and the model are asked for."""
    height, width, channels = shape
    pixels, side = height * width, cell_side(height, width)
    cells = math.ceil(height / side) * math.ceil(width / side)
    # The repair holds X and two marks. What is carried into holes takes the place of its pieces.
    frame = cells * (84 + 24 * channels) + pixels * (2 + channels)
    inner, fixed = 190 if settings.solver == "admm" else 12, min(PART_BYTES, 4000 * pixels)
    if settings.quality == "plain":
        voxel = inner + (50 if settings.solver == "admm" else 38) * channels
        return Workspace(DEFAULT_WINDOW, voxel, frame, fixed=fixed, tiled=True)
    return Workspace(
        window=max(SHORT_WINDOW, min(DEFAULT_WINDOW, WINDOW_VOXELS // pixels)),
        voxel=12 * channels if model or settings.rank else 0,
        frame=frame,
        batch=pixels * foreground * (4 * channels + 20 + inner),
        fixed=fixed,
    )
