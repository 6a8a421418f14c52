"""From the coarse solution to results at full size, a few frames at a time."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import pairwise

import numpy as np

from srtc_cli.core.background.dead import mend_dead
from srtc_cli.core.background.lowrank import Background
from srtc_cli.core.background.plate import Plate
from srtc_cli.core.background.rendering import Rendering, repeats, views_of
from srtc_cli.core.completion.solve import Completion
from srtc_cli.core.grid.cells import Grid, grown
from srtc_cli.core.grid.fill import fill_planes
from srtc_cli.core.grid.footage import Footage
from srtc_cli.core.grid.levels import Levels
from srtc_cli.core.grid.planar import store_frame, store_planes, to_planes
from srtc_cli.core.grid.sizes import BATCH
from srtc_cli.core.kernels.threads import parallel_map
from srtc_cli.core.masks.refine import Outliner
from srtc_cli.core.methods.alternation import CoarseSolution
from srtc_cli.core.methods.request import Request
from srtc_cli.core.methods.results import Results
from srtc_cli.core.model.denoise import tv_denoise
from srtc_cli.core.model.tucker import Tucker, clamp_ranks, decompose, time_rank
from srtc_cli.settings import Settings

# Rows of L that are drawn at once, so that they are still in the cache when they are stored.
BAND = 128
# Completion takes L for hidden where an object is marked, and for this many pixels round that.
RIM = 4
# Most never-observed pixels that get a fitted filter, for each voxel. One filter costs as much as
# a few hundred voxels do.
DEAD_SHARE = {"standard": 0.001, "best": 0.01}
# Root mean square, in grey levels, by which the stored model may differ from L.
MODEL_ERROR = 0.1
# Steps of the inner solver on the delivered S, for each grey level of λ, and their least and most.
# A step carries TV one pixel further, and a larger λ flattens larger areas.
FOREGROUND_STEPS = (16, 8, 256)


def finish(
    footage: Footage, solution: CoarseSolution, plate: Plate, request: Request, out: Results
) -> bool:
    """Fill `out` with L, X, the masks and S. Returns whether completion settled."""
    grid, settings, keep = footage.grid, request.settings, out.keep
    _outline(footage, solution, plate, settings.lam, out)
    scenery = _Scenery(plate, solution.background, grid, request)
    if request.model:
        out.describe(scenery.tucker, (slice(0, grid.size[0]), slice(0, grid.size[1])))
    exact = bool(settings.rank) or footage.frames[0].dtype != np.uint8

    def stand_ins(times: range) -> list[int]:
        return list(times) if exact else repeats(solution.background, times)

    completion = Completion(settings)
    batches = -(-(keep.stop - keep.start) // BATCH)
    for first, stop in pairwise(
        np.linspace(keep.start, keep.stop, batches + 1).astype(int).tolist()
    ):
        times = range(first, stop)
        drawn = partial(stand_ins, times)
        if request.pictures:
            _Batch(footage, solution, scenery, times, out).deliver(completion, drawn())
        else:
            for time in times:
                sketch = partial(_sketch, footage, scenery, drawn, time, time - first)
                out.frames().sketches[time - keep.start] = sketch
    return completion.report(out.log.record)


def _outline(
    footage: Footage, solution: CoarseSolution, plate: Plate, lam: float, out: Results
) -> None:
    coarse = solution.background, solution.labels, solution.beliefs.variance
    outliner = Outliner(footage, solution.cells, plate.picture, *coarse, lam)
    masks, first = out.frames().masks, out.keep.start
    parallel_map(lambda at: np.copyto(masks[at], outliner.mask(first + at)), range(len(masks)))


@dataclass(frozen=True)
class _Scenery:
    """A window's L at full size. Nothing is worked out until a picture of it is wanted."""

    plate: Plate
    background: Background
    grid: Grid
    request: Request

    def over(self, span: slice) -> Rendering:
        if self.request.settings.rank:
            return Rendering.given(self._capped[:, span])
        return self._rendering(span)

    @cached_property
    def tucker(self) -> Tucker:
        """L at the ranks that the user asks for, or else at those that hold nearly all of it."""
        clip = self._rendering(slice(None)).piece(slice(None), slice(None), slice(None))
        *_, height, width = clip.shape
        ranks = self.request.settings.rank or (height, width, time_rank(clip, MODEL_ERROR))
        return decompose(clip, clamp_ranks(ranks, clip.shape))

    @cached_property
    def _capped(self) -> np.ndarray:
        return self.tucker.expand()

    @cached_property
    def _picture(self) -> np.ndarray:
        plate, frames = self.plate, len(self.background.poses)
        if self.request.background is not None:
            return plate.picture
        budget = DEAD_SHARE[self.request.settings.quality] * frames * plate.samples.size
        return mend_dead(plate.denoised(), plate.samples == 0, budget)

    @cached_property
    def _coarse(self) -> np.ndarray:
        return self.grid.means(self.plate.picture)

    def _rendering(self, span: slice) -> Rendering:
        views = views_of(self.background, self._coarse, self.grid.side, span)
        return Rendering.of(self._picture, views, self.grid)


class _Batch:
    """The frames of `times`, which count from the scene's first, with one more on each side."""

    def __init__(
        self,
        footage: Footage,
        solution: CoarseSolution,
        scenery: _Scenery,
        times: range,
        out: Results,
    ) -> None:
        self._span = span = slice(max(times.start - 1, 0), min(times.stop + 1, len(footage)))
        self._frames = np.asarray(footage.frames[span])
        self._missing = np.asarray(footage.missing[span])
        self._solution, self._grid, self._levels = solution, footage.grid, footage.levels
        self._background = scenery.over(span)
        self._out, self._first = out.frames(), out.keep.start
        self._inner = slice(times.start - span.start, times.stop - span.start)
        self._target = slice(times.start - out.keep.start, times.stop - out.keep.start)

    def deliver(self, completion: Completion, drawn: list[int]) -> None:
        out, recovered = self._out, self._frames
        if self._missing[self._inner].any():
            objects = np.stack(parallel_map(self._hidden, self._solution.labels.odds[self._span]))
            footage = Footage(self._frames, self._missing, self._levels)
            recovered = completion.fill(footage, self._background, objects)
        out.recovered[self._target] = recovered[self._inner]
        parallel_map(partial(self._draw, drawn), sorted(set(drawn)))
        if out.foreground is not None:
            smooth = self._smooth(recovered, completion.settings)[:, self._inner]
            store_planes(smooth, Levels(0.0, self._levels.step), out.foreground[self._target])

    def _hidden(self, odds: np.ndarray) -> np.ndarray:
        return self._grid.blocky(grown(odds > 0, RIM // self._grid.side))

    def _draw(self, drawn: list[int], time: int) -> None:
        place, pictures = time - self._first, self._out.background
        for top in range(0, self._grid.size[0], BAND):
            band = self._background.frame(time - self._span.start, slice(top, top + BAND))
            store_frame(band, self._levels, pictures[place, top : top + BAND])
        pictures[place + 1 : place + drawn.count(time)] = pictures[place]

    def _smooth(self, recovered: np.ndarray, settings: Settings) -> np.ndarray:
        """S at full size: the model's foreground step, with X and L as they are delivered."""
        whole = np.zeros(self._missing.shape, bool)
        residual = to_planes(recovered, whole, self._levels)
        residual -= self._background.piece(slice(None), slice(None), slice(None))
        rate, least, most = FOREGROUND_STEPS
        steps = int(min(max(rate * settings.lam, least), most))
        for channel in residual[:, None]:
            channel[...] = tv_denoise(channel, whole, settings.lam, steps, settings)
        return residual


def _sketch(
    footage: Footage, scenery: _Scenery, drawn: Callable[[], list[int]], time: int, place: int
) -> tuple[np.ndarray, np.ndarray]:
    """One frame with X − L interpolated in its gaps, and its L. It has that `place` in `drawn`."""
    frame, missing, stand_in = footage.frames[time], footage.missing[time], drawn()[place]
    scene = scenery.over(slice(stand_in, stand_in + 1)).frame(0)
    recovered, background = frame.copy(), np.empty_like(frame)
    store_frame(scene, footage.levels, background)
    if missing.any():
        scene += fill_planes(footage.planes(time) - scene, missing)
        store_frame(scene, footage.levels, recovered)
    return recovered, background
