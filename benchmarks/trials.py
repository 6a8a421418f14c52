"""The rows of the ablation: the default method with a part off, another λ, or an altered clip."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import partial

import cv2
import numpy as np

from benchmarks.datasets import Clip
from srtc_cli.core.masks.appearance import ObjectColours
from srtc_cli.core.masks.shadows import BINS
from srtc_cli.core.masks.spread import Spread
from srtc_cli.core.methods.recall import Shot
from srtc_cli.settings import Settings

LAMS = (0.05, 0.2, 0.5, 2, 5)
# The other size, as a factor on both sides.
SCALE = 2 / 3


@dataclass(frozen=True)
class Trial:
    """`changes` replaces names under srtc_cli.core, and `alter` changes the clip and its labels."""

    title: str = field(compare=False)
    changes: Mapping[str, object] = field(default_factory=dict)
    settings: Settings = field(default_factory=Settings)
    alter: Callable[[Clip], Clip] | None = None


def _window_only(shot, sampler, sample=Shot.sample):
    return sample(shot, None)


def _no_rivals(samples, apart, earlier):
    return np.zeros(samples.tolerance.shape, bool), None


def _everywhere_alike(spread, floor, variances=Spread.variances):
    typical = np.median(spread.squares, axis=(1, 2), keepdims=True)
    return variances(replace(spread, squares=np.zeros_like(spread.squares) + typical), floor)


def _no_density(appearance, time, bins):
    return np.zeros(bins.shape[1:], np.float32)


class _FrameByFrame:
    """Histograms that each take in one frame, and none beside it."""

    def __init__(self, bins, objects, of=ObjectColours.of):
        self._each = [of(bins[at : at + 1], objects[at : at + 1]) for at in range(len(bins))]

    def density(self, time, bins):
        return self._each[time].density(0, bins)


def _coarse_mask(outliner, time):
    return outliner.footage.grid.blocky(outliner.labels.support[time])


def _exposure_only(measured, otherwise):
    return otherwise


def _saved_again(clip: Clip) -> Clip:
    """As JPEG of quality 95. The channels' order is swapped to OpenCV's and back."""
    files = (cv2.imencode(".jpg", frame[..., ::-1])[1] for frame in clip.frames)
    frames = [np.atleast_3d(cv2.imdecode(file, cv2.IMREAD_UNCHANGED))[..., ::-1] for file in files]
    return Clip(np.stack(frames), clip.labels, None)


def _rearranged(move: Callable[[np.ndarray], np.ndarray], clip: Clip) -> Clip:
    return Clip(*(np.ascontiguousarray(move(part)) for part in (clip.frames, clip.labels)), None)


def _grey(clip: Clip) -> Clip:
    if clip.frames.shape[3] == 1:
        return clip
    frames = np.stack([cv2.cvtColor(frame, cv2.COLOR_RGB2GRAY) for frame in clip.frames])
    return Clip(frames[..., None], clip.labels, None)


def _resized(clip: Clip) -> Clip:
    size = [round(SCALE * side) for side in clip.labels.shape[:0:-1]]
    frames = [cv2.resize(frame, size, interpolation=cv2.INTER_AREA) for frame in clip.frames]
    labels = [cv2.resize(part, size, interpolation=cv2.INTER_NEAREST_EXACT) for part in clip.labels]
    return Clip(np.stack([np.atleast_3d(frame) for frame in frames]), np.stack(labels), None)


DEFAULT = Trial("Default")
GROUPS = {
    "parts": {
        "sample": Trial("No whole-clip sample", {"methods.recall.Shot.sample": _window_only}),
        "start": Trial("Median start", {"background.rivals.Samples.rivals": _no_rivals}),
        "relearning": Trial(
            "One plate for all lights",
            {"methods.recall.OTHER_LIGHT": np.inf, "scene.cuts.OTHER_LIGHT": np.inf},
        ),
        "ghosts": Trial("No ghost removal", {"methods.alternation.MOST_MENDS": 0}),
        "registration": Trial("No registration", {"background.lowrank.register": lambda *_: None}),
        "light": Trial(
            "No local light",
            {"background.lowrank.light_field": _exposure_only, "background.lowrank.LIGHT_RANK": 0},
        ),
        "price": Trial(
            "L leaves the plate for free",
            {"background.price.DEPARTURE": np.inf, "background.price.STEADY": 0.0},
        ),
        "doubt": Trial("L learns under likely objects", {"masks.labelling.COSTLY": 0.0}),
        "spread": Trial(
            "One spread for all places", {"masks.spread.Spread.variances": _everywhere_alike}
        ),
        "appearance": Trial(
            "No appearance", {"masks.appearance.ObjectColours.density": _no_density}
        ),
        "shade": Trial(
            "No soft shade", {"masks.comparison.soft_shade": lambda contrast, _: 0 * contrast}
        ),
        "shadows": Trial(
            "No hard shadows",
            {"masks.shadows.Dimming.shade": lambda _: np.zeros(BINS, np.float32)},
        ),
        "time": Trial(
            "No continuity in time",
            {
                "masks.labelling.TIME_COST": 0.0,
                "masks.labelling.BRIEF_COST": 0.0,
                "masks.appearance.ObjectColours.of": _FrameByFrame,
            },
        ),
        "refinement": Trial("No full-size outlines", {"masks.refine.Outliner.mask": _coarse_mask}),
        "once": Trial("`--max-iter 1`", settings=Settings(max_iter=1)),
    },
    "lam": {f"lam{lam}": Trial(f"`--lam {lam}`", settings=Settings(lam=lam)) for lam in LAMS},
    "robustness": {
        "mirrored": Trial("Mirrored", alter=partial(_rearranged, partial(np.flip, axis=2))),
        "turned": Trial(
            "Turned by 90°", alter=partial(_rearranged, partial(np.rot90, axes=(1, 2)))
        ),
        "reversed": Trial("Reversed in time", alter=partial(_rearranged, np.flipud)),
        "jpeg": Trial("Saved again as JPEG", alter=_saved_again),
        "grey": Trial("In grey", alter=_grey),
        "resized": Trial(f"At {SCALE:.0%} of the size", alter=_resized),
    },
}
TRIALS = {"default": DEFAULT} | {key: row for rows in GROUPS.values() for key, row in rows.items()}
