"""One window from damaged frames to results: split at scene cuts, tiled, solved and joined."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from srtc_cli.core.background.scene import Scene
from srtc_cli.core.carry import Carry, carried_scene, pack, widened
from srtc_cli.core.grid.levels import Levels, observed_range
from srtc_cli.core.grid.planar import store_planes, to_planes
from srtc_cli.core.grid.threads import parallel_map
from srtc_cli.core.grid.tiles import Tile, tiles
from srtc_cli.core.grid.windows import Window
from srtc_cli.core.masks.evidence import Limits
from srtc_cli.core.masks.segment import MIN_AREA, drop_small
from srtc_cli.core.scene.cuts import find_cuts, matching_gain
from srtc_cli.core.scene.probes import Probes
from srtc_cli.core.scene.survey import Survey, gain_between, survey
from srtc_cli.core.stages import Block, BlockResult, solve_block, threshold_for
from srtc_cli.history import Iteration, OnIteration
from srtc_cli.settings import Settings

# A scene glimpsed for fewer frames, after a cut, still holds its objects and is not remembered.
MEMORABLE_FRAMES = 16


@dataclass(frozen=True, kw_only=True)
class Request:
    """What stays the same for every window of a clip.

    Attributes:
        roi: (H, W), true where masks may be set.
        background: (H, W, C), a clean picture of the scene in the clip's own units.
        max_voxels: Most pixels × frames to solve at once; larger windows are tiled in space.
        foreground: Whether to return S.
        model: Whether to return the background's cores and factors.
    """

    settings: Settings
    roi: np.ndarray | None = None
    background: np.ndarray | None = None
    max_voxels: int | None = None
    foreground: bool = False
    model: bool = False


@dataclass(frozen=True, kw_only=True)
class WindowResult:
    """The results for a window's K kept frames.

    Attributes:
        recovered: X, (K, H, W, C) in the clip's type; observed pixels are the input's.
        background: L, likewise.
        foreground: S, float32 in the clip's units, if it was asked for.
        masks: (K, H, W) bool.
        model: Named arrays that describe L, if they were asked for.
        threshold: The level of |S| that made the masks, in grey levels.
        objective: The model's objective at the end.
        cuts: Positions in the stream at which a new scene starts.
    """

    recovered: np.ndarray
    background: np.ndarray
    foreground: np.ndarray | None
    masks: np.ndarray
    model: Mapping[str, np.ndarray]
    converged: bool
    threshold: float
    objective: float
    levels: Levels
    cuts: list[int]
    carry: Carry


def working_bytes(settings: Settings, channels: int) -> int:
    """Peak bytes for each pixel × frame solved at once, beside the window and its results."""
    return 190 + 50 * channels if settings.solver == "admm" else 12 + 38 * channels


def separate_window(
    window: Window, request: Request, carry: Carry | None, on_iteration: OnIteration
) -> WindowResult:
    """Solve one window. `carry` is the previous window's, or None for the first.

    Records reach `on_iteration` with `window` and `seconds` left for the caller to stamp.
    """
    limits = widened(observed_range(window.frames, window.missing), carry)
    levels = Levels.spanning(limits, window.frames.dtype)
    probes = Probes.of(window.frames, window.missing, levels)
    scales = survey(probes)
    cuts = find_cuts(probes, scales.visible)
    solver = _WindowSolver(window, request, levels, on_iteration)
    scene = carried_scene(carry, levels, window.frames.dtype)
    for start, stop in pairwise([0, *cuts, len(window.frames)]):
        if start < window.keep.stop and stop > window.keep.start:
            if cuts:
                probes = Probes.of(window.frames[start:stop], window.missing[start:stop], levels)
                scales = survey(probes)
            scene = solver.solve_scene(slice(start, stop), probes, scales, scene)
    solver.finish(limits)
    return WindowResult(
        recovered=solver.recovered,
        background=solver.background,
        foreground=solver.foreground,
        masks=solver.masks,
        model=solver.model,
        converged=solver.converged,
        threshold=float(solver.thresholds.mean()),
        objective=solver.objective,
        levels=levels,
        cuts=[window.first + cut for cut in cuts if window.keep.start <= cut < window.keep.stop],
        carry=pack(limits, scene),
    )


class _WindowSolver:
    """Solves a window block by block, and gathers the results for its kept frames."""

    def __init__(
        self, window: Window, request: Request, levels: Levels, on_iteration: OnIteration
    ) -> None:
        self._window, self._request, self._levels = window, request, levels
        self._on_iteration = on_iteration
        self._blocks = 0
        kept = window.frames[window.keep]
        self.recovered = np.empty(kept.shape, kept.dtype)
        self.background = np.empty(kept.shape, kept.dtype)
        self.foreground = np.empty(kept.shape, np.float32) if request.foreground else None
        self.masks = np.empty(kept.shape[:3], bool)
        self.thresholds = np.empty(len(kept))
        self.model: dict[str, np.ndarray] = {}
        self.converged, self.objective = True, 0.0

    def solve_scene(
        self, span: slice, probes: Probes, scales: Survey, known: Scene | None
    ) -> Scene | None:
        """Solve the frames of `span`, which show one scene, and return what to remember of it."""
        window, request = self._window, self._request
        frames, missing = window.frames[span], window.missing[span]
        count, height, width, channels = frames.shape
        first, stop = max(span.start, window.keep.start), min(span.stop, window.keep.stop)
        out = slice(first - window.keep.start, stop - window.keep.start)
        known, given = _recalled(known, probes, scales), self._given(probes, scales)
        self.thresholds[out] = threshold = threshold_for(request.settings, scales)
        scene = Scene.of(np.empty((channels, height, width), np.float32))
        for tile in tiles(height, width, request.max_voxels and request.max_voxels // count):
            gaps = np.ascontiguousarray(missing[:, *tile.outer])
            block = Block(
                frames=to_planes(frames[:, *tile.outer], gaps, self._levels),
                missing=gaps,
                keep=slice(first - span.start, stop - span.start),
                scales=scales,
                limits=Limits(threshold, scales.black, height),
                known=known and known.crop(*tile.outer),
                given=None if given is None else given[:, *tile.outer],
            )
            solved = solve_block(block, request.settings, self._report)
            self._gather(solved, block.keep, tile, out)
            if request.model:
                self._describe(solved, span, tile)
            if solved.scene is not None:
                scene.crop(*tile.inner).copy_from(solved.scene.crop(*tile.kept))
            self._blocks += 1
            del block, solved  # Before the next tile's arrays are made.
        memorable = known is not None or count >= min(MEMORABLE_FRAMES, len(window.frames))
        remembers = request.settings.quality != "plain" and given is None
        return scene if remembers and memorable and probes.rows.size else known

    def finish(self, limits: tuple[float, float]) -> None:
        """Put the observed pixels back exactly, and apply the limits on the masks."""
        window, settings = self._window, self._request.settings
        frames, missing = window.frames[window.keep], window.missing[window.keep]

        def restore(time: int) -> None:
            # Interpolation can overshoot, and 12-bit data must stay within 12 bits.
            filled = self.recovered[time].clip(*limits).astype(frames.dtype)
            self.recovered[time] = np.where(missing[time, ..., None], filled, frames[time])

        if frames.dtype != np.uint8 and limits[0] <= limits[1]:  # Bytes survive float32 as it is.
            parallel_map(restore, range(len(frames)))
        if self._request.roi is not None:
            self.masks &= self._request.roi
        default_area = 0 if settings.quality == "plain" else MIN_AREA
        drop_small(self.masks, default_area if settings.min_area is None else settings.min_area)

    def _given(self, probes: Probes, scales: Survey) -> np.ndarray | None:
        """The user's picture of the scene, at this window's exposure."""
        if self._request.background is None:
            return None
        plate = np.moveaxis(self._levels.to_grey(self._request.background), -1, 0)
        if not probes.rows.size:
            return plate
        pairs = zip(plate[:, probes.rows, probes.columns], scales.picture, strict=True)
        gains = [gain_between(old, new, np.ones(len(old), bool)) for old, new in pairs]
        return plate * np.nan_to_num(gains, nan=1)[:, None, None]

    def _report(self, record: Iteration) -> None:
        """Each block has an objective of its own, so its stages get names of their own."""
        suffix = f"/{self._blocks + 1}" if self._blocks else ""
        self._on_iteration(replace(record, stage=record.stage + suffix))

    def _gather(self, solved: BlockResult, keep: slice, tile: Tile, out: slice) -> None:
        source, target = (slice(None), keep, *tile.kept), (out, *tile.inner)
        store_planes(solved.recovered[source], self._levels, self.recovered[target])
        store_planes(solved.background[source], self._levels, self.background[target])
        if self.foreground is not None:
            differences = Levels(0.0, self._levels.step)
            store_planes(solved.foreground[source], differences, self.foreground[target])
        self.masks[target] = solved.masks[source[1:]]
        self.converged &= solved.converged
        self.objective += solved.objective

    def _describe(self, solved: BlockResult, span: slice, tile: Tile) -> None:
        """Add a block's Tucker product to the model, in the clip's own units."""
        tucker, levels = solved.tucker(), self._levels
        tucker = replace(
            tucker,
            core=tucker.core * levels.step,
            offset=tucker.offset * levels.step + levels.black,
        )
        extent = np.array([(part.start, part.stop) for part in (span, *tile.outer)])
        suffix = f"_{self._blocks + 1}" if self._blocks else ""
        for name, array in {**tucker.arrays(), "extent": extent}.items():
            self.model[name + suffix] = array


def _recalled(known: Scene | None, probes: Probes, scales: Survey) -> Scene | None:
    """The remembered scene at this window's exposure, or None if the camera shows another."""
    if known is None:
        return None
    old = known.plate[:, probes.rows, probes.columns]
    gains = matching_gain(old, scales.picture, scales.visible)
    return None if gains is None else replace(known, plate=known.plate * gains[:, None, None])
