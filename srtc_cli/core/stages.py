"""The stages of each quality, on one block of one scene in grey levels."""

from dataclasses import dataclass, replace

import numpy as np

from srtc_cli.core.background.fit import Background, fit_background, given_background
from srtc_cli.core.background.lowrank import expand
from srtc_cli.core.background.scene import Scene
from srtc_cli.core.completion.solve import complete
from srtc_cli.core.grid.threads import parallel_map
from srtc_cli.core.masks.evidence import Limits
from srtc_cli.core.masks.segment import bare_masks, clean_masks, rough_masks
from srtc_cli.core.model.tenpam import tenpam
from srtc_cli.core.model.tucker import Tucker, from_plates
from srtc_cli.core.scene.survey import Survey
from srtc_cli.history import OnIteration
from srtc_cli.settings import Settings

# With no clean-up to remove noise and shadows, a threshold must be this many times higher.
BARE_MARGIN = 2.25
# Weight of TV along time, relative to space. Objects move further in a frame than a pixel.
TIME_WEIGHT = 0.3
# The foreground stage only guides the later ones, so it stops at this many times `tol`.
GUIDE_TOLERANCE = 200.0
# Its primal–dual steps an iteration, for each grey level of λ, and their least and most number.
# A step carries TV one pixel further, and a larger λ flattens larger areas.
GUIDE_STEPS = (16, 8, 256)


@dataclass(frozen=True, kw_only=True)
class Block:
    """A piece of a window that is solved at once.

    Attributes:
        frames: (C, T, H, W) float32 grey levels, 0 where missing.
        missing: (T, H, W).
        keep: The frames that are delivered.
        scales: Measured on whole frames, so that all tiles share them.
        known: The scene that the last window left, at this window's exposure.
        given: (C, H, W), the user's picture of the scene, likewise.
    """

    frames: np.ndarray
    missing: np.ndarray
    keep: slice
    scales: Survey
    limits: Limits
    known: Scene | None
    given: np.ndarray | None


@dataclass(frozen=True, kw_only=True)
class BlockResult:
    """X, L and S of a block as (C, T, H, W) grey levels, and its masks.

    Attributes:
        scene: What to remember, if the quality does.
        model: L as a Tucker product, or as the layers that make one.
    """

    recovered: np.ndarray
    background: np.ndarray
    foreground: np.ndarray
    masks: np.ndarray
    scene: Scene | None
    model: Tucker | Background
    converged: bool
    objective: float

    def tucker(self) -> Tucker:
        """L as a core and factors."""
        if isinstance(self.model, Tucker):
            return self.model
        plates = np.stack([layer.plate for layer in self.model.layers], axis=1)
        return from_plates(plates, np.stack([layer.gains for layer in self.model.layers], axis=1))


def threshold_for(settings: Settings, scales: Survey) -> float:
    """The level of |S| that the masks start from."""
    if settings.threshold is not None:
        return float(settings.threshold)
    return scales.visible * (BARE_MARGIN if settings.quality == "plain" else 1)


def solve_block(block: Block, settings: Settings, on_iteration: OnIteration) -> BlockResult:
    """Run the stages that `settings.quality` names."""
    stages = _plain if settings.quality == "plain" else _refined
    return stages(block, settings, on_iteration)


def _plain(block: Block, settings: Settings, on_iteration: OnIteration) -> BlockResult:
    given = None if block.given is None else _background(block, settings, on_iteration)
    solution = tenpam(
        block.frames,
        block.missing,
        settings,
        background=None if given is None else expand(given.layers),
        on_iteration=on_iteration,
    )
    model = given or solution.tucker
    assert model is not None
    return BlockResult(
        recovered=solution.recovered,
        background=solution.background,
        foreground=solution.foreground,
        masks=bare_masks(solution.foreground, block.limits.threshold),
        scene=None,
        model=model,
        converged=solution.converged,
        objective=solution.objective,
    )


def _refined(block: Block, settings: Settings, on_iteration: OnIteration) -> BlockResult:
    fitted = _background(block, settings, on_iteration)
    background = expand(fitted.layers)
    noise = fitted.scene.noise
    guide = tenpam(
        block.frames,
        block.missing,
        replace(settings, tol=GUIDE_TOLERANCE * settings.tol),
        stage="foreground",
        periodic=False,
        time_weight=TIME_WEIGHT,
        background=background,
        inner_steps=_guide_steps(settings),
        on_iteration=on_iteration,
    )
    foreground, converged, objective = guide.foreground, guide.converged, guide.objective
    del guide  # Its X is about to be replaced.
    recovered, settled = complete(
        block.frames,
        block.missing,
        background,
        foreground.copy(),
        rough_masks(foreground, noise, block.limits.threshold),
        settings,
        on_iteration=on_iteration,
    )

    def follow(time: int) -> None:
        """In the gaps the model has X = L + S, so the better X gives a better S."""
        change = foreground[:, time]
        change += block.missing[time] * (recovered[:, time] - background[:, time] - change)

    parallel_map(follow, range(len(block.missing)))
    return BlockResult(
        recovered=recovered,
        background=background,
        foreground=foreground,
        masks=clean_masks(foreground, background, block.missing, noise, block.limits, settings.lam),
        scene=fitted.scene,
        model=fitted,
        converged=converged and settled,
        objective=objective,
    )


def _guide_steps(settings: Settings) -> int | None:
    rate, least, most = GUIDE_STEPS
    return None if settings.solver == "admm" else int(min(max(rate * settings.lam, least), most))


def _background(block: Block, settings: Settings, on_iteration: OnIteration) -> Background:
    if block.given is not None:
        return given_background(
            block.frames, block.missing, block.scales, block.given, on_iteration
        )
    return fit_background(
        block.frames,
        block.missing,
        block.scales,
        settings=settings,
        known=block.known,
        keep=block.keep,
        on_iteration=on_iteration,
    )
