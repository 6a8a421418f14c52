"""Repeat the paper's experiments for srtc and its peers, and print Markdown tables.

    python -m benchmarks.experiments DATA
    python -m benchmarks.experiments DATA --cases scenes --color --missing 0.5,0.9 -o scenes

srtc's figures come from a `srtc sweep` of each clip, which is kept in -o with its plots of
convergence and is not run again. The peers lose the same pixels. See datasets.py for DATA's layout.
"""

import argparse
import csv
import json
from collections.abc import Iterator, Sequence
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks import datasets, peers
from srtc_cli.cli.main import main as srtc
from srtc_cli.core.loss.simulation import simulate_loss
from srtc_cli.scoring import metrics
from srtc_cli.source.selection import PATTERNS

# A section of scores for each output, as in scores.json.
Scores = dict[str, Any]

QUALITIES = ("plain", "standard", "best")
PEERS = {"knn": peers.inpaint_knn, "median": peers.inpaint_median, "tensorly": peers.tensorly_rpca}
TITLES = {
    **{quality: f"srtc {quality}" for quality in QUALITIES},
    "knn": "Inpaint + KNN",
    "median": "Inpaint + median",
    "tensorly": f"TensorLy, 1/{peers.TENSORLY_STEP} size",
}
# Each table's section of the scores, and the figures in one of its cells.
TABLES = {
    "Recovered clip: PSNR in dB": ("video", [("pooled", "psnr")]),
    "Background: PSNR in dB / SSIM, means by frame": (
        "background",
        [("mean", "psnr"), ("mean", "ssim")],
    ),
    "Foreground: F pooled / mean F by frame": ("masks", [("pooled", "f"), ("mean", "f")]),
}


def swept(case: datasets.Case, options: argparse.Namespace) -> Iterator[tuple[str, float, Scores]]:
    """Each quality and ratio, with its scores."""
    qualities = [name for name in options.methods if name in QUALITIES]
    if not qualities:
        return
    folder, plate = options.output / case.name, case.folder / "background.png"
    flags = ["--start", case.first, "--frames", case.frames, *["--gray"] * (not options.color)]
    flags += ["--missing", ",".join(map(str, options.missing)), "--quality", ",".join(qualities)]
    flags += ["--pattern", options.pattern, "--seed", options.seed, "--truth-masks", case.folder]
    flags += ["--truth-video", case.folder / "input"]
    flags += ["--truth-background", plate] * plate.is_file()
    flags += ["--quiet", "--force" if options.again else "--resume"]
    if code := srtc(["sweep", *map(str, (case.folder / "input", "-o", folder, *flags))]):
        raise SystemExit(code)
    for row in csv.DictReader((folder / "sweep.csv").read_text(encoding="utf-8").splitlines()):
        scores = json.loads((folder / row["folder"] / "scores.json").read_bytes())
        yield row["quality"], float(row["missing"]), scores


def of_peers(
    case: datasets.Case, options: argparse.Namespace
) -> Iterator[tuple[str, float, Scores]]:
    names = [name for name in options.methods if name in PEERS]
    for ratio in options.missing if names else ():
        clip, indices = case.load(options.color), range(case.first, case.first + case.frames)
        loss = options.pattern, ratio, options.seed
        missing = np.stack([simulate_loss(*loss, at, clip.labels.shape[1:]) for at in indices])
        damaged = peers.Damaged(datasets.damage(clip.frames, missing), missing)
        for name in names:
            if name == "tensorly":
                step = peers.TENSORLY_STEP
                thin = peers.Damaged(*(a[:, ::step, ::step] for a in (damaged.frames, missing)))
                yield name, ratio, score(PEERS[name](thin), clip.thinned(step))
            else:
                yield name, ratio, score(PEERS[name](damaged), clip)


def score(answer: peers.Answer, clip: datasets.Clip) -> Scores:
    counts = list(map(metrics.Counts.of, answer.masks, clip.labels))
    error = np.mean(list(map(metrics.squared_error, answer.recovered, clip.frames)))
    scores = {
        "video": {"pooled": {"psnr": metrics.psnr(error)}},
        "masks": {
            "pooled": {"f": sum(counts, metrics.Counts()).f},
            "mean": {"f": metrics.mean([count.f for count in counts])},
        },
    }
    if (truth := clip.background) is not None:
        psnr = [metrics.psnr(metrics.squared_error(plate, truth)) for plate in answer.background]
        ssim = [metrics.ssim(plate, truth) for plate in answer.background]
        scores["background"] = {"mean": {"psnr": metrics.mean(psnr), "ssim": metrics.mean(ssim)}}
    return scores


def table(
    found: dict[tuple[str, str, float], Scores], options: argparse.Namespace, title: str
) -> Iterator[str]:
    """Its lines: a row for each clip and method, then their means, and a column for each ratio."""
    section, figures = TABLES[title]
    cases = list(dict.fromkeys(key[0] for key, scores in found.items() if section in scores))

    def cell(among: list[str], method: str, ratio: float) -> Iterator[str]:
        for kind, name in figures:
            mean = metrics.mean([found[one, method, ratio][section][kind][name] for one in among])
            yield "–" if mean is None else format(mean, ".1f" if name == "psnr" else ".3f")

    yield f"### {title}\n"
    yield f"| Clip | Method | {' | '.join(f'{ratio:.0%}' for ratio in options.missing)} |"
    yield "|---" * (2 + len(options.missing)) + "|"
    for label, among in [(case, [case]) for case in cases] + [("Mean", cases)] * (len(cases) > 1):
        for method in options.methods:
            cells = (" / ".join(cell(among, method, ratio)) for ratio in options.missing)
            yield f"| {label} | {TITLES[method]} | {' | '.join(cells)} |"


def _parse(argv: Sequence[str] | None) -> argparse.Namespace:
    def names(text: str) -> list[str]:
        return [part.strip() for part in text.split(",")]

    def ratios(text: str) -> list[float]:
        return list(map(float, names(text)))

    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    add = parser.add_argument
    datasets.add_data_argument(parser)
    add("-o", "--output", type=Path, default="experiments_srtc", help="(default: %(default)s)")
    add("--methods", type=names, default=list(TITLES), help=f"from {','.join(TITLES)}")
    add("--cases", type=names, default="short", help="names of cases, sets or kinds")
    add("--missing", type=ratios, default="0.1,0.3,0.5,0.7,0.9", help="(default: %(default)s)")
    add("--pattern", choices=PATTERNS, default="random")
    add("--seed", type=int, default=0)
    add("--color", action="store_true", help="keep colour")
    add("--again", action="store_true", help="replace the runs that -o holds")
    options = parser.parse_args(argv)
    if unknown := set(options.methods) - set(TITLES):
        parser.error(f"no method is named {', '.join(sorted(unknown))}")
    if "tensorly" in options.methods and not find_spec("tensorly"):
        parser.error("TensorLy is absent: pip install '.[bench]', or leave it out of --methods")
    return options


def main(argv: Sequence[str] | None = None) -> None:
    options = _parse(argv)
    found = {
        (case.name, method, ratio): scores
        for case in datasets.find_cases(options.data, options.cases)
        for method, ratio, scores in (*swept(case, options), *of_peers(case, options))
    }
    print("\n\n".join("\n".join(table(found, options, title)) for title in TABLES))


if __name__ == "__main__":
    main()
