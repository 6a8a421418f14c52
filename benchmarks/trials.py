"""The rows of the ablation: the default method with a part off, another λ, or an altered clip."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial

import cv2
import numpy as np

from benchmarks.datasets import Clip
from srtc_cli.core.tuning import Tuning
from srtc_cli.settings import Settings

LAMS = (0.05, 0.2, 0.5, 2, 5)
# The other size, as a factor on both sides.
SCALE = 2 / 3


@dataclass(frozen=True)
class Trial:
    """`alter` changes the clip and its labels."""

    title: str = field(compare=False)
    tuning: Tuning = field(default_factory=Tuning)
    settings: Settings = field(default_factory=Settings)
    alter: Callable[[Clip], Clip] | None = None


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
        "sample": Trial("No whole-clip sample", Tuning(whole_clip=False)),
        "start": Trial("Median start", Tuning(least_lead=np.inf)),
        "relearning": Trial("No new plate for a new light", Tuning(relearning=False)),
        "ghosts": Trial("No ghost removal", Tuning(ghost_updates=0)),
        "registration": Trial("No registration", Tuning(registration=False)),
        "light": Trial("No local light", Tuning(local_light=False)),
        "rank": Trial("No response of each cell to the light", Tuning(light_rank=0)),
        "prior": Trial("No prior on the light", Tuning(light_departure=np.inf, steady_light=0)),
        "spread": Trial("One spread for all places", Tuning(local_spread=False)),
        "appearance": Trial("No appearance", Tuning(appearance=0)),
        "shade": Trial("No soft shade", Tuning(soft_shade=0)),
        "shadows": Trial("No hard shadows", Tuning(hard_shadow=0)),
        "time": Trial("No links in time", Tuning(time_cost=0, brief_cost=0)),
        "refinement": Trial("No full-size outlines", Tuning(pixel_outlines=False)),
        "step": Trial("Every frame in the first stage", Tuning(first_step=1)),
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
