"""The Python entry point: arrays in, arrays out."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from numbers import Integral

import numpy as np
from numpy.typing import ArrayLike

from srtc_cli import arrays
from srtc_cli.core.engine.clip import Engine
from srtc_cli.core.engine.workspace import workspace
from srtc_cli.core.grid.windows import SMALLEST_WINDOW
from srtc_cli.core.methods.request import Request
from srtc_cli.core.scene.sample import sampler_of
from srtc_cli.errors import SettingError
from srtc_cli.history import Iteration, OnIteration
from srtc_cli.host.memory import default_budget
from srtc_cli.settings import Quality, Settings, Solver


@dataclass(frozen=True, kw_only=True, eq=False)
class Separation:
    """The result of `separate`. Clips have the input's shape and units.

    Attributes:
        recovered: X, in the input's type. Observed pixels are the input's exactly.
        background: L, in the input's type.
        foreground: S, signed float32.
        masks: (T, H, W) bool, true on moving objects.
        history: A record of each outer iteration.
        converged: Whether every stage stopped on `tol`, and none on `max_iter`.
        threshold: The level of |S| that the masks start from, in 8-bit grey levels.
        warnings: Reasons to doubt the result, such as a moving camera.
    """

    recovered: np.ndarray
    background: np.ndarray
    foreground: np.ndarray
    masks: np.ndarray
    history: list[Iteration]
    converged: bool
    threshold: float
    warnings: list[str]
    # As bits along the rows. Objects are known by their observed pixels alone.
    _missing: np.ndarray | None = field(default=None, repr=False)

    @cached_property
    def objects(self) -> np.recarray:
        """A record for each object in each frame, worked out from `masks` on first use.

        The fields are frame, id, left, top, width, height, area, and the centroid x, y.
        """
        from srtc_cli.core.objects.tracker import track_clip

        missing = np.zeros_like(self.masks)
        if self._missing is not None:
            missing = np.unpackbits(self._missing, 2, self.masks.shape[2]).view(bool)
        return track_clip(self.masks, self.recovered, missing)


def separate(
    frames: ArrayLike,
    missing: ArrayLike | None = None,
    *,
    lam: float = Settings.lam,
    rank: tuple[int, int, int] | None = None,
    rho: float = Settings.rho,
    max_iter: int = Settings.max_iter,
    tol: float = Settings.tol,
    solver: Solver = Settings.solver,
    quality: Quality = Settings.quality,
    threshold: float | None = None,
    min_area: int | None = None,
    roi: ArrayLike | None = None,
    background: ArrayLike | None = None,
    window: int | None = None,
    on_iteration: OnIteration | None = None,
) -> Separation:
    """Repair a fixed camera's clip, and split it into background and foreground.

    Minimises ‖X − S − L‖² + lam·TV(S), where X equals `frames` wherever they are observed and L
    has low Tucker rank. It prints nothing, writes no file and changes no argument.

    Args:
        frames: (T, H, W) or RGB (T, H, W, 3), of integers or floats. NaN is missing.
        missing: (T, H, W), or (H, W) for every frame; true where a pixel is unknown.
        lam: Weight of TV in 8-bit grey levels, at any depth. Higher gives a smoother foreground.
        rank: Tucker ranks of L along rows, columns and time. Raise the last for changing light.
        rho: Weight of the proximal terms. Higher takes shorter steps.
        max_iter: Most outer iterations in a stage.
        tol: A stage stops once an iteration changes its unknowns by less, relatively.
        solver: "primal-dual" (compiled), or "admm" (as published, and slow).
        quality: "plain" (the published model), "standard", or "best" (motion-compensated).
        threshold: Level of |S| for the masks, in 8-bit grey levels. None picks it from the clip.
        min_area: Objects of fewer pixels are dropped.
        roi: (H, W), true where masks may be set.
        background: A clean picture of the scene, shaped and scaled like a frame.
        window: Frames solved together. None is 80, or down to 24 for large frames.
        on_iteration: Called with the record of each outer iteration.

    Raises:
        SrtcError: If an array or a setting cannot be used. It is also a ValueError.
    """
    settings = Settings(
        lam=lam,
        rank=rank,
        rho=rho,
        max_iter=max_iter,
        tol=tol,
        solver=solver,
        quality=quality,
        threshold=threshold,
        min_area=min_area,
    )
    if window is not None and (not isinstance(window, Integral) or window < SMALLEST_WINDOW):
        raise SettingError(
            f"window cannot be {window!r}: give a whole number from {SMALLEST_WINDOW} up."
        )
    clip = arrays.checked_clip(frames)
    request = Request(
        settings=settings,
        roi=None if roi is None else arrays.checked_roi(roi, clip),
        background=None if background is None else arrays.checked_picture(background, clip),
        foreground=True,
    )
    result = _solve(clip, arrays.checked_missing(missing, clip), request, window, on_iteration)
    if np.ndim(frames) == 4:
        return result
    clips = ("recovered", "background", "foreground")
    return replace(result, **{name: getattr(result, name)[..., 0] for name in clips})


def _solve(
    clip: np.ndarray,
    missing: np.ndarray,
    request: Request,
    window: int | None,
    on_iteration: OnIteration | None,
) -> Separation:
    outputs = {
        "recovered": np.empty(clip.shape, clip.dtype),
        "background": np.empty(clip.shape, clip.dtype),
        "foreground": np.empty(clip.shape, np.float32),
        "masks": np.empty(missing.shape, bool),
    }
    space = workspace(request.settings, clip.shape[1:])
    room = default_budget() - sum(output.nbytes for output in outputs.values())
    if space.tiled:
        request = replace(request, max_voxels=max(1, room // space.voxel))
    history: list[Iteration] = []
    doubt = arrays.misplaced_time(clip[..., 0], "frames", missing)
    warnings = [doubt] if doubt else []
    thresholds = np.empty(len(clip))
    converged = True

    sampler = sampler_of(clip, missing)
    engine = Engine(
        request, int(window or space.window), sampler=sampler, on_iteration=on_iteration
    )
    for solved in engine.run(zip(clip, missing, strict=True)):
        for name, output in outputs.items():
            output[solved.span] = getattr(solved.result, name)
        thresholds[solved.span] = solved.result.threshold
        history += solved.history
        warnings += solved.warnings
        converged &= solved.result.converged
    return Separation(
        **outputs,
        history=history,
        converged=converged,
        threshold=float(thresholds.mean()),
        warnings=list(dict.fromkeys(warnings)),
        _missing=np.packbits(missing if request.roi is None else missing | ~request.roi, 2),
    )
