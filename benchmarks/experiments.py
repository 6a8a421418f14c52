"""Repeat the paper's three experiments for srtc and its peers, and print Markdown tables.

    python -m benchmarks.experiments DATA --rows experiments.jsonl
    python -m benchmarks.experiments DATA --cases scenes --color --missing 0.5,0.9

Finished rows are kept in the --rows file and not run again, so methods can be run at different
times; the tables show every method that the file holds. See datasets.py for DATA's layout.
"""

import argparse
import json
import sys
from collections.abc import Callable, Iterator, Sequence
from importlib.util import find_spec
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

import srtc_cli
from benchmarks import datasets, peers
from srtc_cli.scoring import metrics

Row = dict[str, Any]

QUALITIES = ("plain", "standard", "best")
PEERS = {"knn": peers.inpaint_knn, "median": peers.inpaint_median, "tensorly": peers.tensorly_rpca}
TITLES = {
    **{quality: f"srtc {quality}" for quality in QUALITIES},
    "knn": "Inpaint + KNN",
    "median": "Inpaint + median",
    "tensorly": f"TensorLy, 1/{peers.TENSORLY_STEP} size",
}
RATIOS = "0.1,0.3,0.5,0.7,0.9"
# The clip on which the paper studies convergence.
CONVERGENCE_CASE = "caviar2"
# What two rows must share to stand in one table.
CONDITIONS = ("pattern", "seed", "color")


def run_method(method: str, clip: datasets.Clip, damaged: peers.Damaged) -> Row:
    """One method's scores on one damaged clip."""
    if method == "tensorly":
        step = peers.TENSORLY_STEP
        clip = clip.thinned(step)
        damaged = peers.Damaged(*(a[:, ::step, ::step] for a in (damaged.frames, damaged.missing)))
    if method in PEERS:
        return score(PEERS[method](damaged), clip)
    frames = damaged.frames if damaged.frames.shape[3] == 3 else damaged.frames[..., 0]
    result = srtc_cli.separate(frames, missing=damaged.missing, quality=method)
    clips = (part.reshape(clip.frames.shape) for part in (result.recovered, result.background))
    scores = score(peers.Answer(*clips, result.masks), clip)
    return scores | {"converged": bool(result.converged)} | convergence(result.history)


def score(answer: peers.Answer, clip: datasets.Clip) -> Row:
    counts = [metrics.Counts.of(*pair) for pair in zip(answer.masks, clip.labels, strict=True)]
    pairs = zip(answer.recovered, clip.frames, strict=True)
    error = float(np.mean([metrics.squared_error(*pair) for pair in pairs]))
    energy = float(np.mean([metrics.squared_error(frame, np.zeros(1)) for frame in clip.frames]))
    row = {
        "f": sum(counts, metrics.Counts()).f,
        "f_by_frame": metrics.mean([count.f for count in counts]),
        "video_psnr": metrics.psnr(error),
        "rel_error_x": (error / energy) ** 0.5,
    }
    if (truth := clip.background) is not None:
        errors = [metrics.squared_error(plate, truth) for plate in answer.background]
        row["background_psnr"] = metrics.mean([metrics.psnr(error) for error in errors])
        row["background_ssim"] = metrics.mean([metrics.ssim(p, truth) for p in answer.background])
    return row


def convergence(history: Sequence[Any]) -> Row:
    """How the solver ended, and how often its objective rose within a stage."""
    steps = [(a, b) for a, b in pairwise(history) if (a.window, a.stage) == (b.window, b.stage)]
    last = history[-1]

    def last_change(part: str) -> float:
        """A stage reports no change of what it does not solve for."""
        changes = (getattr(record, f"rel_change_{part}") for record in reversed(history))
        return float(next(filter(None, changes), 0.0))

    return {
        "iterations": len(history),
        "rises": sum(bool(after.objective > before.objective) for before, after in steps),
        "objective": float(last.objective),
        **{f"rel_change_{part}": last_change(part) for part in "xls"},
    }


def run_missing_rows(options: argparse.Namespace, done: list[Row]) -> Iterator[Row]:
    """Run whatever was asked for and is not among `done`."""
    conditions = {name: getattr(options, name) for name in CONDITIONS}
    have = {(row["case"], row["missing"], row["method"]) for row in done}
    for case in datasets.find_cases(options.data, options.cases):
        clip = None
        for ratio in options.missing:
            methods = [name for name in options.methods if (case.name, ratio, name) not in have]
            if not methods:
                continue
            clip = clip or case.load(options.color)
            missing = datasets.lose(clip.labels.shape, ratio, options.pattern, options.seed)
            damaged = peers.Damaged(datasets.damage(clip.frames, missing), missing)
            for method in methods:
                print(f"{case.name}, {ratio:.0%} missing: {method}", file=sys.stderr, flush=True)
                key = {"case": case.name, "missing": ratio, "method": method, **conditions}
                yield key | run_method(method, clip, damaged)


def tables(rows: list[Row], cases: list[str], ratios: list[float]) -> str:
    """The three experiments' tables. A mean stands only where every case has its row."""
    found = {(row["method"], row["case"], row["missing"]): row for row in rows}
    methods = [name for name in TITLES if any(row["method"] == name for row in rows)]
    columns = [f"{ratio:.0%}" for ratio in ratios]

    def line(method: str, among: list[str], **formats: str) -> list[str]:
        def cell(ratio: float, field: str) -> str:
            values = [found.get((method, case, ratio), {}).get(field) for case in among]
            return "–" if None in values else format(np.mean(values), formats[field])

        return [" / ".join(cell(ratio, field) for field in formats) for ratio in ratios]

    def by_case(names: list[str], **formats: str) -> str:
        groups = [(name, [name]) for name in names] + [("mean", names)] * (len(names) > 1)
        body = [
            [name, TITLES[method], *line(method, among, **formats)]
            for name, among in groups
            for method in methods
        ]
        return markdown(["Clip", "Method", *columns], body)

    studied = CONVERGENCE_CASE if CONVERGENCE_CASE in cases else cases[0]
    measures = {
        "Iterations / rises of the objective": {"iterations": ".0f", "rises": ".0f"},
        "Final objective": {"objective": ".3g"},
        **{f"Last relative change of {p.upper()}": {f"rel_change_{p}": ".1e"} for p in "xls"},
        "Relative error of X": {"rel_error_x": ".4f"},
    }
    solver = [
        [TITLES[method], measure, *line(method, [studied], **formats)]
        for method in methods
        for measure, formats in measures.items()
        if method in QUALITIES
    ]
    plated = [
        case for case in cases if any(r["case"] == case and "background_psnr" in r for r in rows)
    ]
    recovery = [[TITLES[method], *line(method, cases, video_psnr=".1f")] for method in methods]
    sections = {
        f"Convergence on {studied}": markdown(["Method", "Measure", *columns], solver),
        "Recovered clip: PSNR in dB, mean of the clips": markdown(["Method", *columns], recovery),
        "Background: PSNR in dB / SSIM, means by frame": by_case(
            plated, background_psnr=".1f", background_ssim=".3f"
        ),
        "Foreground: F pooled / mean F by frame": by_case(cases, f=".3f", f_by_frame=".3f"),
    }
    return "\n\n".join(f"### {title}\n\n{table}" for title, table in sections.items() if table)


def scene_tables(rows: list[Row], cases: list[datasets.Case], ratios: list[float]) -> Iterator[str]:
    """For each ratio, every scene's F with the methods side by side and the best in bold."""
    found = {(row["method"], row["case"], row["missing"]): row["f"] for row in rows}
    methods = [name for name in TITLES if any(row["method"] == name for row in rows)]

    def line(among: list[datasets.Case], ratio: float) -> list[str]:
        scores = [[found.get((name, case.name, ratio)) for case in among] for name in methods]
        means = [None if None in values else np.mean(values) for values in scores]
        best = max((mean for mean in means if mean is not None), default=None)
        return ["–" if f is None else f"**{f:.3f}**" if f == best else f"{f:.3f}" for f in means]

    for ratio in ratios:
        body = [[case.name, case.kind, *line([case], ratio)] for case in cases]
        header = ["Scene", "Kind", *(TITLES[method] for method in methods)]
        table = markdown(header, [*body, ["Mean", "", *line(cases, ratio)]])
        yield f"### F by scene at {ratio:.0%} missing\n\n{table}"


def markdown(header: list[str], body: list[list[str]]) -> str:
    lines = [header, ["---"] * len(header), *body] if body else []
    return "\n".join(f"| {' | '.join(cells)} |" for cells in lines)


def _list_of(kind: Callable[[str], Any]) -> Callable[[str], list[Any]]:
    return lambda text: [kind(part.strip()) for part in text.split(",") if part.strip()]


def _parse(argv: Sequence[str] | None) -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    add, names = parser.add_argument, _list_of(str)
    datasets.add_data_argument(parser)
    add("--methods", type=names, default=list(TITLES), help=f"from {','.join(TITLES)}")
    add("--cases", type=names, default="short", help="names of cases, sets or kinds")
    add("--missing", type=_list_of(float), default=RATIOS, help="ratios (default: %(default)s)")
    add("--pattern", choices=datasets.PATTERNS, default="random")
    add("--seed", type=int, default=0)
    add("--color", action="store_true", help="keep colour")
    add("--rows", type=Path, help="a JSON-lines file that keeps the finished rows")
    add("--again", action="store_true", help="run the chosen methods even if they have rows")
    options = parser.parse_args(argv)
    if unknown := set(options.methods) - set(TITLES):
        parser.error(f"no method is named {', '.join(sorted(unknown))}")
    if "tensorly" in options.methods and not find_spec("tensorly"):
        parser.error("TensorLy is absent: pip install '.[bench]', or leave it out of --methods")
    return options


def main(argv: Sequence[str] | None = None) -> None:
    options = _parse(argv)
    stored = options.rows.read_text().splitlines() if options.rows and options.rows.exists() else []
    rows = [json.loads(line) for line in stored if line.strip()]
    rows = [row for row in rows if all(row[name] == getattr(options, name) for name in CONDITIONS)]
    for row in run_missing_rows(options, [] if options.again else rows):
        rows.append(row)
        if options.rows:
            with options.rows.open("a") as file:
                print(json.dumps(row), file=file)
    cases = datasets.find_cases(options.data, options.cases)
    paper = tables(rows, [case.name for case in cases], options.missing)
    print(paper, *scene_tables(rows, cases, options.missing), sep="\n\n")


if __name__ == "__main__":
    main()
