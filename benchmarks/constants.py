"""Whether the masks' constants hold on clips that had no say in them.

    python -m benchmarks.constants DATA

Each constant is tried at two thirds and one and a half times its value. For each clip in turn, the
value that suits the other clips best is scored on that clip. The shipped values are also scored on
other stretches of the `long` cases. See datasets.py for DATA's layout.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from benchmarks import datasets
from benchmarks.ablation import changed, parser_for, run
from benchmarks.experiments import markdown
from srtc_cli.core import stages
from srtc_cli.core.background import consensus, inliers
from srtc_cli.core.masks import evidence
from srtc_cli.core.masks import segment as masks
from srtc_cli.core.scene import survey
from srtc_cli.scoring import metrics

FACTORS = (1, 2 / 3, 3 / 2)
# Constants that act before the masks, so that the whole solve is run again for them.
EARLY = [
    (survey, "VISIBLE_SHARE"),
    (consensus, "PATIENCE"),
    (inliers, "DISTURBED"),
    (inliers, "BOUND"),
]
LATE = [
    *[(evidence, name) for name in ("NOISE", "AMBIENT_SHADE", "SHADE_BELOW", "BODY_BELOW")],
    *[(evidence, name) for name in ("SHADE_REACH", "TEXTURE")],
    *[(masks, name) for name in ("STRONGEST", "OUTLINE_COST", "EDGE_COST", "EDGE_STEP")],
]
LATE_IN_COLOUR = [(evidence, name) for name in ("HUE_LEVEL", "HUE_NOISE", "HUE_BLEED")]
# Frames in a stretch, and between the starts of two.
STRETCH, STRIDE = 80, 200
# A stretch with a smaller share of foreground says little.
LEAST_FOREGROUND = 0.002


def f_score(found: np.ndarray, clip: datasets.Clip) -> float:
    return metrics.Counts.of(found, clip.labels).f or 0.0


def remasker(clip: datasets.Clip, ratio: float) -> Callable[[], float]:
    """Solve once; the function returned makes the masks again and scores them."""
    calls = []

    def record(*arguments):
        calls.append(arguments)
        return masks.clean_masks(*arguments)

    with changed([(stages, "clean_masks", record)]):
        run(clip, ratio)
    (arguments,) = calls

    def again() -> float:
        found = masks.clean_masks(*arguments)
        masks.drop_small(found, masks.MIN_AREA)
        return f_score(found, clip)

    return again


def left_out(scores: np.ndarray) -> float:
    """Mean F when each clip (column) gets the value (row) that is best on the others."""
    picks = (scores.sum(axis=1, keepdims=True) - scores).argmax(axis=0)
    return float(scores[picks, np.arange(scores.shape[1])].mean())


def main() -> None:
    options = parser_for(__doc__).parse_args()
    ratio = options.missing
    clips = [case.load(options.color) for case in datasets.find_cases(options.data, options.cases)]
    quick = [remasker(clip, ratio) for clip in clips]
    whole = [lambda clip=clip: f_score(run(clip, ratio).masks, clip) for clip in clips]
    shipped = [scorer() for scorer in quick]
    body = []
    for module, name in EARLY + LATE + LATE_IN_COLOUR * options.color:
        value, scores = getattr(module, name), [shipped]
        for factor in FACTORS[1:]:
            with changed([(module, name, value * factor)]):
                scores.append(
                    [scorer() for scorer in (whole if (module, name) in EARLY else quick)]
                )
        figures = [*np.mean(scores, axis=1), left_out(np.array(scores))]
        body.append([f"`{name}`", *(f"{figure:.3f}" for figure in figures)])
    print(markdown(["Constant", "As shipped", "× 2/3", "× 3/2", "Left out"], body), end="\n\n")

    body = []
    for case in datasets.find_cases(options.data, ["long"]):
        for first in range(case.first + STRIDE // 2, case.first + case.frames - STRETCH, STRIDE):
            clip = replace(case, first=first, frames=STRETCH).load(options.color)
            if np.mean(clip.labels == 255) >= LEAST_FOREGROUND:
                body.append([case.name, str(first), f"{f_score(run(clip, ratio).masks, clip):.3f}"])
    print(markdown(["Sequence", "First frame", "F"], body))


if __name__ == "__main__":
    main()
