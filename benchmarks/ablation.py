"""F of the default method with each part off, against λ, and on altered clips.

    python -m benchmarks.ablation DATA --jobs 2
    python -m benchmarks.ablation DATA --rows lam robustness --cases sun shake --frames 160

Each row is printed when it is done. F is pooled over a clip's frames. A clip that fits one window
draws no sample, so --frames must be above that for the `sample` row to tell anything.
See datasets.py for DATA's layout, and trials.py for what each row changes.
"""

import argparse
from collections.abc import Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager
from functools import lru_cache, partial
from itertools import islice
from multiprocessing import get_context

import cv2
import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks import datasets
from benchmarks.trials import DEFAULT, GROUPS, TRIALS, Trial
from srtc_cli.core.engine.clip import Engine
from srtc_cli.core.engine.workspace import workspace
from srtc_cli.core.grid.sample import sampler_of
from srtc_cli.core.kernels.threads import limit_threads
from srtc_cli.core.separate.request import Request
from srtc_cli.host.cores import usable_cores
from srtc_cli.scoring import metrics

# Clips that a process keeps decoded from one row to the next.
KEPT_CLIPS = 12


def masks_of(frames: np.ndarray, missing: np.ndarray, trial: Trial) -> np.ndarray:
    """The masks that `separate` gives, without the cost of its other results."""
    damaged = datasets.damage(frames, missing)
    engine = Engine(
        Request(settings=trial.settings, tuning=trial.tuning, pictures=False),
        workspace(trial.settings, frames.shape[1:]).window,
        sampler=sampler_of(damaged, missing),
    )
    windows = engine.run(zip(damaged, missing, strict=True))
    return np.concatenate([solved.result.masks for solved in windows])


_loaded = lru_cache(KEPT_CLIPS)(datasets.Case.load)


def measure(options: argparse.Namespace, task: tuple[str, datasets.Case]) -> float | None:
    """One cell of the table."""
    trial, clip = TRIALS[task[0]], _loaded(task[1], not options.gray)
    clip = trial.alter(clip) if trial.alter else clip
    missing = datasets.lose(clip.labels.shape, options.missing)
    masks = masks_of(clip.frames, missing, trial)
    return sum(map(metrics.Counts.of, masks, clip.labels), metrics.Counts()).f


def _share_cores(jobs: int) -> None:
    limit_threads(max(1, usable_cores() // jobs))
    cv2.setNumThreads(1)
    threadpool_limits(1)


@contextmanager
def _mapper(jobs: int) -> Iterator:
    """A lazy `map`, over `jobs` processes."""
    if jobs == 1:
        yield map
        return
    pool = ProcessPoolExecutor(jobs, get_context("spawn"), _share_cores, (jobs,))
    try:
        yield pool.map
    finally:
        pool.shutdown(cancel_futures=True)


def table(options: argparse.Namespace) -> Iterator[list[str]]:
    """The lines of the table. Means leave out the clips whose default run has no F."""
    cases = datasets.find_cases(options.data, options.cases, options.frames)
    keys = list(dict.fromkeys(key for name in options.rows for key in GROUPS.get(name, [name])))
    keys = ["default", *(key for key in keys if key != "default")]
    tasks = [(key, case) for key in keys[1:] if TRIALS[key] != DEFAULT for case in cases]
    header = ["F", *(case.name for case in cases), "Mean", "Change"]
    yield from (header, ["---"] * len(header))
    with _mapper(options.jobs) as spread:
        results = spread(partial(measure, options), [("default", case) for case in cases] + tasks)
        usual = list(islice(results, len(cases)))
        for key in keys:
            scores = usual if TRIALS[key] == DEFAULT else list(islice(results, len(cases)))
            yield [TRIALS[key].title, *_cells(scores, usual)]


def _cells(scores: list[float | None], usual: list[float | None]) -> list[str]:
    cells = ["–" if score is None else f"{score:.3f}" for score in scores]
    pairs = [(new or 0.0, old) for new, old in zip(scores, usual, strict=True) if old is not None]
    if not pairs:
        return [*cells, "–", "–"]
    mean, before = np.mean(pairs, axis=0)
    return [*cells, f"{mean:.3f}", f"{mean - before:+.3f}"]


def main(argv: Sequence[str] | None = None) -> None:
    layout = argparse.RawDescriptionHelpFormatter
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=layout)
    datasets.add_data_argument(parser)
    add = parser.add_argument
    add("--cases", nargs="+", default=["scenes"], help="cases, sets or kinds (default: scenes)")
    add(
        "--rows",
        nargs="+",
        choices=[*GROUPS, *TRIALS],
        default=["parts"],
        metavar="ROW",
        help="groups or single rows, from %(choices)s (default: parts)",
    )
    add("--frames", type=int, help="the most to take from the start of each clip")
    add("--missing", type=float, default=0.5, help="the ratio (default: %(default)s)")
    add("--gray", action="store_true", help="turn colour into grey")
    add("--jobs", type=int, default=1, help="processes, which share the cores")
    options = parser.parse_args(argv)
    if options.jobs < 1 or not 0 <= options.missing < 1:
        parser.error("give --jobs from 1 up, and --missing from 0 to below 1")
    for cells in table(options):
        print(f"| {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    _share_cores(1)
    main()
