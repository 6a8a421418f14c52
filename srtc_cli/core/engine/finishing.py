"""From a scene's separation to its results at full size."""

from dataclasses import replace
from functools import partial
from itertools import pairwise

import numpy as np

from srtc_cli.core.engine.plain import solve_plain
from srtc_cli.core.engine.recovery import Recovery
from srtc_cli.core.engine.results import Results
from srtc_cli.core.grid.fill import fill_planes
from srtc_cli.core.grid.planar import store_frame, store_planes, to_planes
from srtc_cli.core.grid.sizes import BATCH
from srtc_cli.core.kernels.threads import parallel_map
from srtc_cli.core.separate.full_size import FullSize
from srtc_cli.core.tenpam.published.solve import denoised
from srtc_cli.core.tenpam.weighted.refit import ALL

# Rows of L that are drawn at once, so that they are still in the cache when they are stored.
BAND = 128


def finish(full: FullSize, out: Results) -> None:
    """Fill `out` with the masks, and with as much of L, X and S as is asked for."""
    request, keep = full.request, out.keep
    if request.settings.quality == "plain":
        solve_plain(full, out)
        return
    recovery = Recovery(full, out.log)
    found, times = out.frames(), range(keep.start, keep.stop)
    parallel_map(lambda at: np.copyto(found.masks[at], full.mask(times[at])), range(len(times)))
    if request.model:
        out.describe(recovery.tucker, tuple(slice(0, side) for side in full.footage.grid.size))
    if len(found.recovered):
        found.recovered[:] = np.fromiter(recovery.recovered[keep], object)
    if not request.pictures:
        recovery.refit()
        for at, time in enumerate(times):
            found.sketches[at] = partial(_sketch, recovery, keep, time)
        return
    if found.foreground is not None:
        _smooth(recovery, keep, found.foreground)
    drawn, background = recovery.stand_ins(keep), recovery.background
    del recovery  # The repair's arrays make room for the backgrounds.

    def draw(time: int) -> np.ndarray:
        picture = np.empty_like(full.footage.frames[0])
        for top in range(0, len(picture), BAND):
            band = background.piece(slice(time, time + 1), slice(top, top + BAND), ALL)
            store_frame(band[:, 0], out.levels, picture[top : top + BAND])
        return picture

    pictures = dict(zip(set(drawn), parallel_map(draw, set(drawn)), strict=True))
    found.background[:] = np.fromiter(map(pictures.get, drawn), object)


def _smooth(recovery: Recovery, keep: slice, out: np.ndarray) -> None:
    """S: X − L after the published foreground step, a few frames at a time."""
    clip, levels = recovery.recovered, recovery.footage.levels
    edges = np.linspace(keep.start, keep.stop, -(-len(out) // BATCH) + 1).astype(int).tolist()
    for first, stop in pairwise(edges):
        span = slice(max(first - 1, 0), stop + 1)
        residual = to_planes(clip[span], np.zeros(clip[span].shape[:3], bool), levels)
        residual -= recovery.background.piece(span, ALL, ALL)
        for channel in residual[:, None]:
            channel[...] = denoised(channel, recovery.settings)
        smooth = residual[:, first - span.start : stop - span.start]
        store_planes(
            smooth, replace(levels, black=0.0), out[first - keep.start : stop - keep.start]
        )


def _sketch(recovery: Recovery, keep: slice, time: int) -> tuple[np.ndarray, np.ndarray]:
    """One frame with X − L interpolated in its gaps, and its L."""
    footage = recovery.footage
    frame, missing = footage.frames[time], footage.missing[time]
    scene = recovery.background_of(recovery.stand_ins(keep)[time - keep.start])
    recovered, background = frame.copy(), np.empty_like(frame)
    store_frame(scene, footage.levels, background)
    if missing.any():
        scene += fill_planes(footage.planes(time) - scene, missing)
        store_frame(scene, footage.levels, recovered)
    return recovered, background
