"""The primal–dual kernel's speed against this machine's memory bandwidth.

    python -m benchmarks.kernel [--size 80 240 320]

The last column is the kernel's speed over the most that memory would allow if every iteration
streamed its arrays once. Above 1, iterations are being served from the cache.
"""

import argparse
import time
from collections.abc import Callable
from functools import partial

import numpy as np

from srtc_cli.core.kernels.threads import limit_threads, parallel_spans
from srtc_cli.core.tenpam.published.objective import Model
from srtc_cli.core.tenpam.published.primal_dual import DEPTH, STEPS, PrimalDual
from srtc_cli.core.tenpam.published.tv import Variation

# The least that an iteration moves: S and three duals in and out, the target and a flag in.
BYTES_PER_VOXEL = 4 * 8 + 4 + 1
# Values in each array of the bandwidth test: 256 MB, well beyond a processor's cache.
STREAM_VALUES = 1 << 26
REPEATS = 5


def best_seconds(work: Callable[[], object]) -> float:
    times = []
    for _ in range(REPEATS):
        began = time.perf_counter()
        work()
        times.append(time.perf_counter() - began)
    return min(times)


def bandwidth() -> float:
    """Bytes a second in `a += b`, which like the kernel writes only what it has just read."""
    total, term = np.ones((2, STREAM_VALUES), np.float32)

    def add(first: int, last: int) -> None:
        total[first:last] += term[first:last]

    return 3 * total.nbytes / best_seconds(lambda: parallel_spans(add, STREAM_VALUES))


def loaded_solver(size: tuple[int, int, int]) -> PrimalDual:
    """A solver in the middle of a solve on noise; the kernel's speed does not depend on content."""
    rng = np.random.default_rng(0)
    noise = 10 * rng.standard_normal((1, *size), np.float32)
    model = Model(
        recovered=noise,
        background=np.zeros_like(noise),
        foreground=noise,
        missing=rng.random(size, np.float32) < 0.5,
        lam=0.5,
        rho=0.001,
        variation=Variation(),
    )
    solver = PrimalDual(model)
    solver.improve(noise.copy())
    return solver


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument(
        "--size", type=int, nargs=3, default=(80, 240, 320), metavar=("T", "H", "W")
    )
    size = tuple(parser.parse_args().size)
    solver = loaded_solver(size)
    print("| Threads | Memory GB/s | Iterations a pass | Million voxels/s | Over memory's limit |")
    print("|---|---|---|---|---|")
    for threads in (1, 2):
        limit_threads(threads)
        stream = bandwidth()
        for depth in (1, DEPTH):
            rate = STEPS * np.prod(size) / best_seconds(partial(solver.iterate, 0, STEPS, depth))
            ratio = rate * BYTES_PER_VOXEL / stream
            print(f"| {threads} | {stream / 1e9:.1f} | {depth} | {rate / 1e6:.0f} | {ratio:.2f} |")


if __name__ == "__main__":
    main()
