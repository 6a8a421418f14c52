"""A scene's separation at full size: its masks, and its L a few frames at a time."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from srtc_cli.core.grid.cells import grown
from srtc_cli.core.grid.fill import fill_planes
from srtc_cli.core.grid.footage import Footage
from srtc_cli.core.kernels.threads import parallel_map
from srtc_cli.core.measure.gain import FLARE, ratio
from srtc_cli.core.measure.lattice import is_mosaic, sublattices
from srtc_cli.core.measure.pose import posed
from srtc_cli.core.separate.alternation import CoarseSolution
from srtc_cli.core.separate.background.bridging import bridged_background
from srtc_cli.core.separate.background.dead import mend_dead
from srtc_cli.core.separate.background.light import blocks_over, without_passing_light
from srtc_cli.core.separate.background.lowrank import Background, under_light
from srtc_cli.core.separate.background.plate import Plate
from srtc_cli.core.separate.background.rendering import Rendering
from srtc_cli.core.separate.masks.borders import drop_black_border
from srtc_cli.core.separate.masks.outlines import outlined
from srtc_cli.core.separate.request import Request

# L counts as hidden where an object is marked, and for this many pixels round that.
RIM = 4
# Most never-observed pixels that get a fitted filter, for each voxel. One filter costs as much as
# a few hundred voxels do.
DEAD_SHARE = {"standard": 0.001, "best": 0.01}

# The share of a cell's variance that is its pixels' own noise. The rest is shared, or is real.
PIXEL_NOISE = 0.3
# A change of L below this root mean square, and nowhere over this many grey levels, is less than
# rounding and noise. The picture before is then delivered again, and need not be encoded.
UNCHANGED = (0.5, 3.0)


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
        footage, solution, labels = self.footage, self.solution, self.solution.labels
        plate = posed(self.plate.picture, solution.background.poses[time], footage.grid.side)
        scene = plate, solution.background.values[time], solution.models.variances[0]
        if self.request.tuning.pixel_outlines:
            mask = outlined(footage, time, labels.support[time], labels.changes[time], *scene)
        else:
            mask = footage.grid.blocky(labels.support[time]).copy()
        drop_black_border(mask, footage, time, plate)
        return mask

    def hidden(self, time: int) -> np.ndarray:
        """(H, W), true where an object may hide L."""
        grid = self.footage.grid
        return grid.blocky(grown(self.solution.labels.support[time], RIM // grid.side))

    def background(self, span: slice) -> Rendering:
        """L of some frames: the plate in their pose and their lasting or broad light."""
        side, poses = self.footage.grid.side, self._background.poses
        picture, gains = self._picture, self._gains

        def view(time: int) -> tuple[np.ndarray, np.ndarray]:
            plate, frame = posed(self._coarse, poses[time]), self.solution.cells.values[time]
            gain = ratio(under_light(plate, gains[time], frame), plate)
            return posed(picture, poses[time], side), gain

        pictures, lights = zip(*parallel_map(view, range(len(poses))[span]), strict=True)
        return Rendering(pictures, np.stack(lights), side)

    def repeats(self, times: range) -> list[int]:
        """For each of `times`, the frame whose L stands for it: itself, or the last one drawn."""
        scene = blocks_over(self._coarse.shape[1:]).means(self._coarse) + FLARE
        poses, drawn = self._background.poses, [times[0]]
        for time in times[1:]:
            step = (self._gains[time] - self._gains[drawn[-1]]) * scene
            slight = (
                np.square(step).mean() < UNCHANGED[0] ** 2 and np.abs(step).max() < UNCHANGED[1]
            )
            drawn.append(drawn[-1] if poses[time] is poses[drawn[-1]] and slight else time)
        return drawn

    @cached_property
    def _gains(self) -> np.ndarray:
        return without_passing_light(self._background.gains)

    @cached_property
    def _background(self) -> Background:
        return bridged_background(self.solution.background, self.solution.cells)

    @cached_property
    def _picture(self) -> np.ndarray:
        plate = self.plate
        if self.request.background is not None:
            return plate.picture
        budget = DEAD_SHARE[self.request.settings.quality] * len(self.footage) * plate.samples.size
        noise = np.float32(PIXEL_NOISE) * self.solution.models.spread.squares[0]
        picture, dead = plate.denoised(self.footage.grid.smooth(noise)), plate.samples == 0
        if len(picture) == 1 and dead.any() and is_mosaic(picture[0], ~dead):
            for part in sublattices(2, 2):  # A sensor's mosaic: each colour is filled apart.
                own = fill_planes(picture[:, *part], dead[part])
                picture[:, *part] = mend_dead(own, dead[part].copy(), budget / 4)
            return picture
        return mend_dead(picture, dead, budget)

    @cached_property
    def _coarse(self) -> np.ndarray:
        return self.footage.grid.means(self.plate.picture)
