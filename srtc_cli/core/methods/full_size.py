"""A scene's separation at full size: its masks, and its L a few frames at a time."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from srtc_cli.core.background.bridging import bridged_background
from srtc_cli.core.background.dead import mend_dead
from srtc_cli.core.background.lowrank import Background
from srtc_cli.core.background.plate import Plate
from srtc_cli.core.background.rendering import Rendering, repeats, views_of
from srtc_cli.core.grid.cells import grown
from srtc_cli.core.grid.fill import fill_planes
from srtc_cli.core.grid.footage import Footage
from srtc_cli.core.masks.refine import Outliner
from srtc_cli.core.measure.lattice import alternates, sublattices
from srtc_cli.core.methods.alternation import CoarseSolution
from srtc_cli.core.methods.request import Request

# L counts as hidden where an object is marked, and for this many pixels round that.
RIM = 4
# Most never-observed pixels that get a fitted filter, for each voxel. One filter costs as much as
# a few hundred voxels do.
DEAD_SHARE = {"standard": 0.001, "best": 0.01}


@dataclass(frozen=True)
class FullSize:
    """Times count from the first frame of `footage`. Nothing is worked out until it is wanted.

    `plate` has taken in these frames, which the one in `solution` has not.
    """

    footage: Footage
    solution: CoarseSolution
    plate: Plate
    request: Request

    def mask(self, time: int) -> np.ndarray:
        """(H, W), true on objects."""
        return self._outliner.mask(time)

    def hidden(self, time: int) -> np.ndarray:
        """(H, W), true where an object may hide L."""
        grid = self.footage.grid
        return grid.blocky(grown(self.solution.labels.support[time], RIM // grid.side))

    def background(self, span: slice) -> Rendering:
        """L of some frames."""
        grid = self.footage.grid
        views = views_of(self._background, self._coarse, grid.side, span)
        return Rendering.of(self._picture, views, grid)

    def repeats(self, times: range) -> list[int]:
        """For each of `times`, the frame whose L can stand for it in an 8-bit clip."""
        return repeats(self._background, times)

    @cached_property
    def _background(self) -> Background:
        return bridged_background(self.solution.background, self.solution.cells)

    @cached_property
    def _outliner(self) -> Outliner:
        solution, lam = self.solution, self.request.settings.lam
        coarse = solution.background, solution.labels, solution.models.variance
        return Outliner(
            self.footage, solution.cells, self.plate.picture, *coarse, lam, self.request.tuning
        )

    @cached_property
    def _picture(self) -> np.ndarray:
        plate = self.plate
        if self.request.background is not None:
            return plate.picture
        budget = DEAD_SHARE[self.request.settings.quality] * len(self.footage) * plate.samples.size
        picture, dead = plate.denoised(), plate.samples == 0
        if (
            len(picture) == 1
            and dead.any()
            and all(alternates(picture[0], ~dead, n) for n in (0, 1))
        ):
            for part in sublattices(2, 2):  # A sensor's mosaic: each colour is filled apart.
                own = fill_planes(picture[:, *part], dead[part])
                picture[:, *part] = mend_dead(own, dead[part].copy(), budget / 4)
            return picture
        return mend_dead(picture, dead, budget)

    @cached_property
    def _coarse(self) -> np.ndarray:
        return self.footage.grid.means(self.plate.picture)
