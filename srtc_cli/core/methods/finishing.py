"""From the coarse solution to results at full size, a few frames at a time."""

from collections.abc import Callable
from functools import partial
from itertools import pairwise

import numpy as np

from srtc_cli.core.background.dead import mend_dead
from srtc_cli.core.background.plate import Plate
from srtc_cli.core.background.rendering import Rendering, repeats, views_of
from srtc_cli.core.completion.solve import Completion
from srtc_cli.core.grid.cells import grown
from srtc_cli.core.grid.fill import fill_planes
from srtc_cli.core.grid.footage import Footage
from srtc_cli.core.grid.levels import Levels
from srtc_cli.core.grid.planar import store_frame, store_planes, to_planes
from srtc_cli.core.kernels.threads import parallel_map
from srtc_cli.core.masks.refine import refined_mask
from srtc_cli.core.methods.alternation import CoarseSolution
from srtc_cli.core.methods.request import Request
from srtc_cli.core.methods.results import Results
from srtc_cli.core.model.denoise import tv_denoise
from srtc_cli.core.model.tucker import Tucker, clamp_ranks, decompose, time_rank
from srtc_cli.settings import Settings

# The most frames that are finished together, with one more on each side for context.
BATCH = 20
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
    picture = plate.picture
    if request.background is None:
        budget = DEAD_SHARE[settings.quality] * len(footage) * plate.samples.size
        picture = mend_dead(plate.denoised(), plate.samples == 0, budget)
    views = views_of(solution.background, grid.means(plate.picture))
    capped = None
    if settings.rank or request.model:
        tucker = _tucker(Rendering.of(picture, views, grid), settings)
        capped = tucker.expand() if settings.rank else None
        if request.model:
            out.describe(tucker, (slice(0, grid.size[0]), slice(0, grid.size[1])))
    exact = capped is not None or footage.frames[0].dtype != np.uint8
    completion = Completion(settings)
    batches = -(-(keep.stop - keep.start) // BATCH)
    for first, stop in pairwise(
        np.linspace(keep.start, keep.stop, batches + 1).astype(int).tolist()
    ):
        span = slice(max(first - 1, 0), min(stop + 1, len(footage)))
        if capped is None:
            background = Rendering.of(picture, views[span], grid)
        else:
            background = Rendering.given(capped[:, span])
        times = range(first, stop)
        drawn = list(times) if exact else repeats(solution.background, times)
        batch = _Batch(footage, solution, background, span, times, out)
        batch.outline(settings.lam)
        if request.pictures:
            batch.deliver(completion, drawn)
        else:
            batch.sketch(drawn)
    return completion.report(out.log.record)


class _Batch:
    """The frames of `times`, with the context in `span`. Both count from the scene's first."""

    def __init__(
        self,
        footage: Footage,
        solution: CoarseSolution,
        background: Rendering,
        span: slice,
        times: range,
        out: Results,
    ) -> None:
        self._frames = np.asarray(footage.frames[span])
        self._missing = np.asarray(footage.missing[span])
        self._footage, self._solution = footage, solution
        self._grid, self._levels = footage.grid, footage.levels
        self._background, self._span, self._times = background, span, times
        self._out, self._first = out.frames(), out.keep.start
        self._inner = slice(times.start - span.start, times.stop - span.start)
        self._target = slice(times.start - out.keep.start, times.stop - out.keep.start)

    def outline(self, lam: float) -> None:
        parallel_map(partial(self._outline, lam), self._times)

    def sketch(self, drawn: list[int]) -> None:
        for time, stand_in in zip(self._times, drawn, strict=True):
            scene = partial(self._background.frame, stand_in - self._span.start)
            self._out.sketches[time - self._first] = partial(_sketch, self._footage, time, scene)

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

    def _outline(self, lam: float, time: int) -> None:
        labels, variance = self._solution.labels, self._solution.beliefs.variance
        scene = partial(self._background.frame, time - self._span.start)
        mask = refined_mask(labels, variance, self._footage, time, scene, lam)
        self._out.masks[time - self._first] = mask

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
    footage: Footage, time: int, draw: Callable[[], np.ndarray]
) -> tuple[np.ndarray, np.ndarray]:
    """One frame with X − L interpolated in its gaps, and its L."""
    frame, missing, scene = footage.frames[time], footage.missing[time], draw()
    recovered, background = frame.copy(), np.empty_like(frame)
    store_frame(scene, footage.levels, background)
    if missing.any():
        scene += fill_planes(footage.planes(time) - scene, missing)
        store_frame(scene, footage.levels, recovered)
    return recovered, background


def _tucker(background: Rendering, settings: Settings) -> Tucker:
    """L at the ranks that the user asks for, or else at those that hold nearly all of it."""
    clip = background.piece(slice(None), slice(None), slice(None))
    ranks = settings.rank or (clip.shape[2], clip.shape[3], time_rank(clip, MODEL_ERROR))
    return decompose(clip, clamp_ranks(ranks, clip.shape))
