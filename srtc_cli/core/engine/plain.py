"""`--quality plain`: the published model on one scene of a window, in tiles if it is large."""

from dataclasses import replace

import numpy as np

from srtc_cli.core.engine.recovery import Recovery
from srtc_cli.core.engine.results import Results
from srtc_cli.core.grid.footage import Footage
from srtc_cli.core.grid.planar import store_planes, to_planes
from srtc_cli.core.grid.tiles import tiles
from srtc_cli.core.kernels.threads import parallel_map
from srtc_cli.core.measure.probes import Probes
from srtc_cli.core.separate.full_size import FullSize
from srtc_cli.core.tenpam.published.solve import solve_published
from srtc_cli.core.tenpam.tucker import decompose

# Missing ratios, and the threshold at each in least visible changes. No clean-up removes noise and
# shadows, but TV flattens more of both, and of the objects, as the samples thin out.
BARE_MARGIN = ((0.5, 0.9), (2.1, 1.5))


def solve_plain(full: FullSize, out: Results) -> None:
    """Fill `out`, starting from the default's L and X."""
    request, settings, keep, levels = full.request, full.request.settings, out.keep, out.levels
    default = replace(request, settings=replace(settings, quality="standard", rank=None))
    recovery = Recovery(replace(full, request=default), out.log)
    missing, start = np.asarray(recovery.footage.missing), recovery.recovered
    out.thresholds[:] = threshold = settings.threshold or _threshold(recovery.footage)
    recovered, background = np.empty((2, *start[keep].shape), start.dtype)
    for tile in tiles(
        *full.footage.grid.size, request.max_voxels and request.max_voxels // len(start)
    ):
        gaps = missing[:, *tile.outer]
        solution = solve_published(
            to_planes(start[:, *tile.outer], np.zeros_like(gaps), levels),
            recovery.background.piece(slice(None), *tile.outer),
            gaps,
            settings,
            out.log.record,
            fixed=request.background is not None,
        )
        source, target = (slice(None), keep, *tile.kept), (slice(None), *tile.inner)
        found, model = out.frames(), solution.model
        if settings.fill == "background":
            np.copyto(model.recovered, model.background, where=gaps)
        store_planes(model.recovered[source], levels, recovered[target])
        store_planes(model.background[source], levels, background[target])
        if found.foreground is not None:
            differences = replace(levels, black=0.0)
            store_planes(model.foreground[source], differences, found.foreground[target])
        found.masks[target] = _bare_masks(model.foreground[source], threshold)
        if request.model:
            ranks = (gaps.shape[1], gaps.shape[2], len(model.background) + 1)
            out.describe(solution.tucker or decompose(model.background, ranks), tile.outer)
        out.log.converged &= solution.converged
        out.log.objective += solution.objective
        del solution, model  # Before the next tile's arrays are made.
    found.recovered[:] = np.fromiter(recovered, object)
    found.background[:] = np.fromiter(background, object)


def _threshold(footage: Footage) -> float:
    probes = Probes.of(footage.frames, footage.missing, footage.levels)
    margin = np.interp(1 - probes.observed.mean(), *BARE_MARGIN)
    return float(margin * probes.visible)


def _bare_masks(foreground: np.ndarray, threshold: float) -> np.ndarray:
    """Where |S|, (C, T, H, W), exceeds `threshold` in any channel."""
    frames = foreground.swapaxes(0, 1)
    return np.stack(parallel_map(lambda frame: np.abs(frame).max(axis=0) > threshold, frames))
