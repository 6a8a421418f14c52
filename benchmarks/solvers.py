"""The default solver against the published ADMM, from one start on a crop of a real clip.

    python -m benchmarks.solvers DATA [--case highway] [--size 40 64 80] [--corner 120 140]

Both run with default settings on one thread and are timed in CPU seconds, start included. The exit
code is 1 if the default solver ends higher than ADMM or is under 200 times sooner.
"""

import argparse
import time
import tracemalloc
from dataclasses import dataclass, replace
from pathlib import Path

import cv2
import numpy as np

from benchmarks.datasets import find_cases, lose
from srtc_cli import separate
from srtc_cli.core.kernels.threads import limit_threads
from srtc_cli.core.tenpam.published.solve import solve_published
from srtc_cli.history import OnIteration
from srtc_cli.settings import Settings

WANTED_SPEED_UP = 200


@dataclass(frozen=True)
class Run:
    """One solve: (seconds, objective) after each iteration, and what it recovered."""

    trace: list[tuple[float, float]]
    psnr: float
    peak_bytes: float

    @property
    def objective(self) -> float:
        return self.trace[-1][1]

    def seconds_to(self, objective: float) -> float:
        """When the run first got as low as `objective`."""
        return next((seconds for seconds, value in self.trace if value <= objective), np.inf)


def run(truth: np.ndarray, missing: np.ndarray, settings: Settings) -> Run:
    start = separate(np.moveaxis(truth, 0, -1), missing=missing)

    def solve(settings: Settings, on_iteration: OnIteration) -> np.ndarray:
        clips = (np.moveaxis(clip, -1, 0).copy() for clip in (start.recovered, start.background))
        return solve_published(*clips, missing, settings, on_iteration).model.recovered

    solve(replace(settings, max_iter=1), lambda _: None)  # This loads the kernels.
    tracemalloc.start()
    solve(replace(settings, max_iter=2), lambda _: None)
    peak_bytes = tracemalloc.get_traced_memory()[1] / truth.size
    tracemalloc.stop()
    trace, began = [], time.process_time()
    found = solve(settings, lambda row: trace.append((time.process_time() - began, row.objective)))
    return Run(trace, float(10 * np.log10(255**2 / np.mean((found - truth) ** 2))), peak_bytes)


def load_crop(options: argparse.Namespace) -> np.ndarray:
    case = find_cases(options.data, [options.case])[0]
    (count, height, width), (top, left) = options.size, options.corner
    crop = case.load(options.color).frames[:count, top : top + height, left : left + width]
    if crop.shape[:3] != (count, height, width):
        raise SystemExit(f"The crop does not fit in {case.name}: change --size or --corner.")
    return np.ascontiguousarray(np.moveaxis(crop, 3, 0), np.float32)


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("data", type=Path, help="a folder laid out as benchmarks/datasets.py says")
    parser.add_argument("--case", default="highway")
    parser.add_argument("--size", type=int, nargs=3, default=(40, 64, 80), metavar=("T", "H", "W"))
    parser.add_argument("--corner", type=int, nargs=2, default=(120, 140), metavar=("TOP", "LEFT"))
    parser.add_argument("--missing", type=float, default=0.5)
    parser.add_argument("--color", action="store_true")
    options = parser.parse_args()
    limit_threads(1)
    cv2.setNumThreads(1)
    truth = load_crop(options)
    missing = lose(truth.shape[1:], options.missing)

    print("| Solver | Iterations | CPU seconds | Objective | Video dB | Peak bytes a value |")
    print("|---|---|---|---|---|---|")
    runs = []
    for settings in (Settings(solver="primal-dual"), Settings(solver="admm")):
        result = run(truth, missing, settings)
        runs.append(result)
        print(
            f"| {settings.solver} | {len(result.trace)} | {result.trace[-1][0]:.2f} "
            f"| {result.objective:,.0f} | {result.psnr:.2f} | {result.peak_bytes:.0f} |",
            flush=True,
        )
    fast, slow = (result.seconds_to(runs[1].objective) for result in runs)
    print(f"\nADMM's final objective: after {slow:.2f} s by ADMM, {fast:.3f} s by primal-dual.")
    print(f"That is {slow / fast:.0f} times sooner; the target is {WANTED_SPEED_UP}.")
    raise SystemExit(0 if slow / fast >= WANTED_SPEED_UP else 1)


if __name__ == "__main__":
    main()
