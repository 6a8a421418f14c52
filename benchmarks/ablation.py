"""What each part of `standard` is worth: the scores with that part switched off.

    python -m benchmarks.ablation DATA
    python -m benchmarks.ablation DATA --missing 0.9 --color

See datasets.py for DATA's layout.
"""

import argparse
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace
from unittest.mock import patch

import numpy as np

import srtc_cli
from benchmarks import datasets, peers
from benchmarks.experiments import markdown, score
from srtc_cli.core import stages
from srtc_cli.core.background import fit as background
from srtc_cli.core.background import inliers
from srtc_cli.core.completion import solve as completion
from srtc_cli.core.masks import evidence
from srtc_cli.core.masks import segment as masks
from srtc_cli.core.model import start


def _near_median(frames, missing, scales):
    median = start.median_plate(frames, missing)[:, None]
    return ~missing & (np.abs(frames - median).max(axis=0) < scales.visible)


def _interpolated(frames, missing, settings, *, background, **options):
    residual = start.filled_residual(frames, missing, background)
    return SimpleNamespace(foreground=residual, converged=True, objective=0.0)


def _as_guided(frames, missing, plate, foreground, *others, **options):
    return np.where(missing, plate + foreground, frames), True


def _bare(foreground, plate, missing, noise, limits, lam):
    return masks.bare_masks(foreground, stages.BARE_MARGIN * limits.threshold)


Change = tuple[object, str, object]

VARIANTS: dict[str, list[Change]] = {
    "`standard`": [],
    "Median in place of consensus": [(background, "consensus", _near_median)],
    "Objects left in the fit": [(inliers, "DISTURBED", 1e3), (inliers, "STRAY", 1e3)],
    "Plate not denoised": [(background, "_denoised", lambda plate, *others: plate)],
    "No foreground stage": [(stages, "tenpam", _interpolated)],
    "No completion": [(stages, "complete", _as_guided)],
    "No motion in completion": [
        (completion, "STANDARD", replace(completion.STANDARD, stages={"completion": None}))
    ],
    "No allowance for shadows": [(evidence, "AMBIENT_SHADE", 0), (evidence, "SHADE_BELOW", 0)],
    "No outline": [(masks, "best_region", lambda gain, *others: gain > 0)],
    "Outline blind to edges": [(masks, "EDGE_COST", 1.0)],
    "Holes left open": [(masks, "_mended", lambda region: region)],
    "Bare threshold": [(stages, "clean_masks", _bare)],
}


@contextmanager
def changed(changes: list[Change]) -> Iterator[None]:
    """Replace attributes of the package's modules for a while."""
    with ExitStack() as stack:
        for change in changes:
            stack.enter_context(patch.object(*change))
        yield


def run(clip: datasets.Clip, ratio: float) -> srtc_cli.Separation:
    missing = datasets.lose(clip.labels.shape, ratio)
    return srtc_cli.separate(datasets.damage(clip.frames, missing), missing)


def parser_for(description: str) -> argparse.ArgumentParser:
    layout = argparse.RawDescriptionHelpFormatter
    parser = argparse.ArgumentParser(description=description, formatter_class=layout)
    parser.add_argument("data", type=Path, help="the folder that holds cases.json")
    parser.add_argument("--cases", nargs="+", default=["short"], help="cases or sets")
    parser.add_argument("--missing", type=float, default=0.5, help="the ratio")
    parser.add_argument("--color", action="store_true", help="keep colour")
    return parser


def main() -> None:
    options = parser_for(__doc__).parse_args()
    clips = [case.load(options.color) for case in datasets.find_cases(options.data, options.cases)]
    columns = {"f": ".3f", "video_psnr": ".2f", "background_psnr": ".2f"}
    body = []
    for name, changes in VARIANTS.items():
        with changed(changes):
            rows = []
            for clip in clips:
                result = run(clip, options.missing)
                answer = peers.Answer(result.recovered, result.background, result.masks)
                rows.append(score(answer, clip))
        known = {key: [row[key] for row in rows if key in row] for key in columns}
        means = (format(np.mean(v), columns[key]) if v else "–" for key, v in known.items())
        body.append([name, *means])
    print(markdown(["Variant", "F", "Video dB", "Background dB"], body))


if __name__ == "__main__":
    main()
