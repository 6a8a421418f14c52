"""One window from damaged frames to results: split at cuts and switches, solved and joined."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache, partial
from itertools import pairwise

import numpy as np

from srtc_cli.core.engine.carry import Carry, carried_scenes, pack, widened
from srtc_cli.core.engine.results import ResultFrames, Results, WindowLog
from srtc_cli.core.engine.standard import solve_standard
from srtc_cli.core.grid.footage import Footage
from srtc_cli.core.grid.levels import Levels, observed_range
from srtc_cli.core.grid.sample import Sampler
from srtc_cli.core.grid.windows import Series, Window
from srtc_cli.core.kernels.threads import parallel_map
from srtc_cli.core.measure.cuts import find_cuts, find_switches
from srtc_cli.core.measure.probes import Probes
from srtc_cli.core.separate.masks.outlines import drop_small
from srtc_cli.core.separate.request import Request
from srtc_cli.core.separate.warnings import MOSTLY_FOREGROUND, NOTHING_OBSERVED, mostly_foreground
from srtc_cli.history import OnIteration

# A scene seen for fewer frames, after a cut, still holds its objects and is not remembered.
MEMORABLE_FRAMES = 16
# Default least area of an object, in pixels. Smaller specks are mostly leaves and glints.
MIN_AREA = 6


@dataclass(frozen=True, kw_only=True)
class WindowResult:
    """The results for a window's K kept frames.

    Attributes:
        recovered: X, K of (H, W, C) in the clip's type; observed pixels are the input's.
        background: L, likewise. Both are empty if the request was for no pictures.
        foreground: S, floating point in the clip's units, if it was asked for.
        masks: (K, H, W) bool.
        whole_masks: Those of the whole frame, whatever the region of interest.
        sketches: What `pictures` draws X and L with, if the request was for none.
        model: Named arrays that describe L, if they were asked for.
        threshold: The typical level of |S| that made the masks, in grey levels.
        objective: The model's objective at the end.
        cuts: Positions in the stream at which a new scene starts.
        warnings: Reasons to doubt the result.
    """

    recovered: Series
    background: Series
    foreground: np.ndarray | None
    masks: np.ndarray
    whole_masks: np.ndarray
    sketches: np.ndarray
    model: Mapping[str, np.ndarray]
    converged: bool
    threshold: float
    objective: float
    levels: Levels
    cuts: list[int]
    warnings: list[str]
    carry: Carry

    def pictures(self, at: int) -> tuple[np.ndarray, np.ndarray]:
        """X and L of one frame, to look at."""
        return (
            self.sketches[at]() if self.sketches[at] else (self.recovered[at], self.background[at])
        )


def separate_window(
    window: Window,
    request: Request,
    carry: Carry | None,
    on_iteration: OnIteration,
    sampler: Sampler | None = None,
) -> WindowResult:
    """Solve one window. `carry` is the previous window's, or None for the first.

    `sampler` draws frames from the whole clip, for a scene that is not yet known. Records reach
    `on_iteration` with `window` and `seconds` left for the caller to stamp.
    """
    frames, missing, keep = window.frames, window.missing, window.keep
    limits = widened(observed_range(frames, missing), carry)
    dtype, shape = frames[0].dtype, frames[0].shape
    levels = Levels.spanning(limits, dtype)
    probes = Probes.of(frames, missing, levels)
    cuts = find_cuts(Footage(frames, missing, levels), probes)
    scenes = carried_scenes(carry, levels, dtype)

    count, plain = keep.stop - keep.start, request.settings.quality == "plain"
    whole = not (plain or any(gaps.any() for gaps in missing[keep]))
    repaired = (request.draws or request.repairs) and not whole
    # S of a clip whose values are near float32's limits would not fit in it.
    signed = np.float32 if 1e-30 < levels.step < 1e30 else np.float64
    thresholds = np.empty(count)

    @cache
    def allocated() -> ResultFrames:
        return ResultFrames(
            recovered=np.full(count * repaired, None),
            background=np.full(count * request.draws, None),
            sketches=np.full(count, None),
            foreground=np.empty((count, *shape), signed) if request.foreground else None,
            masks=np.empty((count, *shape[:2]), bool),
        )

    log = WindowLog(on_iteration)
    for start, stop in pairwise(sorted({0, *cuts, *find_switches(probes), len(frames)})):
        first, last = max(start, keep.start), min(stop, keep.stop)
        if first >= last:
            continue
        part = slice(first - keep.start, last - keep.start)
        out = Results(
            span=slice(start, stop),
            keep=slice(first - start, last - start),
            levels=levels,
            frames=partial(lambda part: allocated()[part], part),
            thresholds=thresholds[part],
            log=log,
        )
        footage = Footage(frames[start:stop], missing[start:stop], levels)
        goes_on = len(frames) > keep.stop and all(cut <= start for cut in cuts)
        learnt, familiar = solve_standard(
            footage, scenes, sampler if goes_on else None, request, out
        )
        if familiar or stop - start >= min(MEMORABLE_FRAMES, len(frames)):
            scenes = learnt or scenes

    found = allocated()
    if repaired:
        _restore(found.recovered, frames[keep], missing[keep], limits)
    masks = found.masks if request.roi is None else _tidied(found.masks & request.roi, request)
    if all(gaps.all() for gaps in missing):
        log.warnings.append(NOTHING_OBSERVED)
    elif mostly_foreground(masks):
        log.warnings.append(MOSTLY_FOREGROUND)
    return WindowResult(
        recovered=frames[keep] if whole and request.draws else list(found.recovered),
        background=list(found.background),
        foreground=found.foreground,
        masks=masks,
        whole_masks=_tidied(found.masks, request),
        sketches=found.sketches,
        model=log.model,
        converged=log.converged,
        threshold=float(thresholds.mean()),
        objective=log.objective,
        levels=levels,
        cuts=[window.first + cut for cut in cuts if keep.start <= cut < keep.stop],
        warnings=log.warnings,
        carry=pack(limits, scenes),
    )


def _restore(
    recovered: np.ndarray, frames: Series, missing: Series, limits: tuple[float, float]
) -> None:
    """Put the observed pixels back exactly, and keep the others within the clip's range."""
    dtype = frames[0].dtype

    def restore(time: int) -> None:
        # Interpolation can overshoot, and 12-bit data must stay within 12 bits.
        filled = recovered[time].clip(*limits).astype(dtype)
        recovered[time] = np.where(missing[time][..., None], filled, frames[time])

    if dtype != np.uint8 and limits[0] <= limits[1]:  # Bytes survive float32 as it is.
        parallel_map(restore, range(len(frames)))


def _tidied(masks: np.ndarray, request: Request) -> np.ndarray:
    """`masks`, changed in place to hold nothing under the least area."""
    least = request.settings.min_area
    if least is None:
        least = 0 if request.settings.quality == "plain" else MIN_AREA
    parallel_map(lambda mask: drop_small(mask, least), masks)
    return masks
