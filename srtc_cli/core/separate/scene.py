"""What is known of the empty scene: learnt from a sample of the clip, and kept up to date."""

from dataclasses import dataclass, replace

import numpy as np

from srtc_cli.core.grid.cells import grown
from srtc_cli.core.grid.fill import fill_planes
from srtc_cli.core.grid.footage import Cells, Footage
from srtc_cli.core.grid.sample import MOST_FRAMES, revealing
from srtc_cli.core.kernels.threads import parallel_map
from srtc_cli.core.measure.gain import exposure, lit
from srtc_cli.core.measure.pose import posed
from srtc_cli.core.separate.background.bridging import bridged_cells
from srtc_cli.core.separate.background.ghosts import Inspection, standing_cells
from srtc_cli.core.separate.background.light import blocks_over, smooth_gain
from srtc_cli.core.separate.background.lowrank import Background, Camera, under_light
from srtc_cli.core.separate.background.plate import Plate
from srtc_cli.core.separate.background.rendering import relit
from srtc_cli.core.separate.background.start import DIM, first_guess
from srtc_cli.core.separate.masks.change import Change
from srtc_cli.core.separate.masks.labelling import MARGIN, Labels
from srtc_cli.core.separate.masks.models import ClassModels
from srtc_cli.core.separate.masks.shadows import Dimming
from srtc_cli.core.separate.masks.spread import Spread
from srtc_cli.core.tuning import Tuning

# Samples of each pixel that a frame adds to a new plate, and to one that has met a window. More
# would cost time and change little.
SAMPLE_RATES = (0.25, 0.125)
# What stands for so many frames at the end of a window is known to hide its place.
STRETCH = 8


@dataclass(frozen=True)
class Scene:
    """Everything that one window hands to the next.

    Attributes:
        hidden_for: (h, w) int32, about how many frames something has stood on each cell.
        unseen: (h, w), the cells that no frame has shown, where the plate is a guess.
    """

    plate: Plate
    spread: Spread
    dimming: Dimming
    hidden_for: np.ndarray
    unseen: np.ndarray

    @classmethod
    def first(cls, footage: Footage, given: np.ndarray | None, tuning: Tuning) -> "Scene":
        """The scene that `footage` shows. Its (C, H, W) picture is found, unless it is `given`."""
        if given is None:
            return cls._around(footage, *_first_plate(footage, tuning), tuning)
        return cls._around(
            footage, Plate.guessed(given), np.zeros(footage.grid.shape, bool), tuning
        )

    @classmethod
    def _around(cls, footage: Footage, plate: Plate, unseen: np.ndarray, tuning: Tuning) -> "Scene":
        grid = footage.grid
        cells = footage.chosen(range(0, len(footage), 1 + len(footage) // 33)).cells(plate.picture)
        coarse = grid.means(plate.picture)
        poses, gains = Camera.of(cells, coarse, tuning)

        def change(time: int) -> Change:
            frame = cells.values[time]
            return Change.of(frame, under_light(posed(coarse, poses[time]), gains[time], frame))

        spread = Spread.first(parallel_map(change, range(len(poses))), cells.holes())
        return cls(plate, spread, Dimming.unknown(), np.zeros(grid.shape, np.int32), unseen)

    def revealed(self, footage: Footage, tuning: Tuning) -> "Scene":
        """With the places that `footage` is the first to show, learnt from it."""
        grid, old = footage.grid, self.plate
        pairs = zip(footage.frames, footage.missing, strict=True)
        if not (shown := revealing(pairs, grid.blocky(self.unseen), MOST_FRAMES)):
            return self
        new, unseen = _first_plate(Footage.of(shown, footage.levels), tuning)
        gain = exposure(grid.means(old.picture), grid.means(new.picture), ~(unseen | self.unseen))
        taken = grid.blocky(grown(self.unseen, 1)) & (old.samples == 0) & (new.samples > 0)
        picture = np.where(taken, lit(new.picture, gain), old.picture)
        samples = np.where(taken, new.samples, old.samples)
        plate = Plate(fill_planes(picture, samples == 0), samples)
        return replace(self, plate=plate, unseen=self.unseen & unseen)

    def relearnt(self, footage: Footage, tuning: Tuning) -> "Scene":
        """In the light of `footage`. Where something stands, this plate is lit to match that.

        A gain can stand in for another light only roughly: shadows fall elsewhere, and lamps show.
        """
        grid, hidden = footage.grid, grown(self.hidden_for > 0, MARGIN)
        before = grid.means(self.plate.picture)
        plate, unseen = _first_plate(footage, tuning, before)
        gain = smooth_gain(grid.means(plate.picture), before, ~(hidden | unseen))
        behind = (
            self.plate.picture
            if gain is None
            else relit(self.plate.picture, gain, grid.side * blocks_over(grid.shape).side)
        )
        picture = np.where(grid.blocky(hidden | unseen), behind, plate.picture)
        samples = np.where(grid.blocky(unseen), np.minimum(self.plate.samples, 1), plate.samples)
        scene = Scene._around(footage, Plate(picture, samples), unseen, tuning)
        return replace(scene, hidden_for=self.hidden_for)

    def cells(self, footage: Footage) -> Cells:
        return bridged_cells(footage.cells(self.plate.picture))

    def outdated(self, inspections: list[Inspection], timeout: float) -> Inspection | None:
        """The first of `inspections` that shows the plate to be outdated.

        It is so, too, where something has covered it for over `timeout` frames.
        """
        for inspection in inspections:
            if (outdated := inspection.outdated | (self.hidden_for > timeout)).any():
                return replace(inspection, outdated=grown(outdated, 2))
        return None

    def without_ghosts(
        self, footage: Footage, background: Background, inspection: Inspection
    ) -> "Scene":
        """With the `inspection`'s own picture where the plate is outdated."""
        times, outdated = inspection.times, inspection.outdated
        outdated = outdated & ~footage.chosen(times).cells().holes().all(axis=0)
        samples = self.plate.samples * ~footage.grid.blocky(outdated)
        clear = np.broadcast_to(outdated, (len(times), *outdated.shape))
        plate = self._averaged(
            Plate(self.plate.picture, samples), footage, background, times, clear
        )
        return replace(self, plate=plate, hidden_for=self.hidden_for * ~outdated)

    def updated(
        self,
        footage: Footage,
        background: Background,
        labels: Labels,
        models: ClassModels,
        frames: int,
        *,
        fixed: bool,
    ) -> "Scene":
        """After a window that delivers so many `frames`. A `fixed` picture stays."""
        observed = 1 - float(np.mean([_share(missing[::7]) for missing in footage.missing]))
        rate = SAMPLE_RATES[self.spread.frames > 1]
        count = int(np.ceil(len(footage) * rate / max(observed, rate)))
        times = np.linspace(0, len(footage) - 1, count).round().astype(int).tolist()
        times = [time for time in times if background.gains[time].mean() > DIM] or times[:1]
        plate = self._averaged(self.plate, footage, background, times, labels.clear[times])
        return Scene(
            replace(plate, picture=self.plate.picture) if fixed else plate,
            models.spread.aged(labels.changes),
            models.dimming,
            np.where(
                standing_cells(labels.support),
                self.hidden_for + np.int32(frames),
                np.int32(STRETCH) * standing_cells(labels.support[-STRETCH:]),
            ),
            self.unseen,
        )

    def _averaged(
        self,
        plate: Plate,
        footage: Footage,
        background: Background,
        times: list[int],
        clear: np.ndarray,
    ) -> Plate:
        poses, side = [background.poses[time] for time in times], blocks_over(clear.shape[1:]).side
        some, gains = footage.chosen(times), background.gains[times]
        return plate.updated(some, poses, gains, side, clear, self.spread.squares[0])


def _first_plate(
    footage: Footage, tuning: Tuning, earlier: np.ndarray | None = None
) -> tuple[Plate, np.ndarray]:
    """With the cells in which it is a guess."""
    grid, guess = footage.grid, first_guess(footage.cells(), tuning, earlier)
    rough = Plate.guessed(np.stack([grid.smooth(plane) for plane in guess.plate]))
    light, calm = (guess.gains, max(grid.shape)), np.zeros(grid.shape, np.float32)
    return rough.updated(footage, guess.poses, *light, guess.inliers, calm), guess.unseen


def _share(marks: np.ndarray) -> float:
    return int(np.count_nonzero(marks)) / marks.size
