"""What a command costs in time and memory, and the cores that it gets."""

import subprocess
import sys
from contextlib import suppress
from pathlib import Path
from time import perf_counter
from typing import NamedTuple

import psutil

# Seconds between two readings of a process tree's memory.
SAMPLING = 0.05
MIB = 2**20
ROOT = Path(__file__).parents[1]


class Cost(NamedTuple):
    """Wall seconds, and the most bytes that a process and its children held together."""

    seconds: float
    peak: int


def keep_to_cores(count: int | None) -> None:
    """Bind this process, and all that it starts from now on, to `count` cores. None is all."""
    if count is None:
        return
    process = psutil.Process()
    if not hasattr(process, "cpu_affinity"):
        raise SystemExit("This system cannot bind a process to cores: leave out --cores.")
    allowed = process.cpu_affinity()
    if not 1 <= count <= len(allowed):
        raise SystemExit(f"--cores cannot be {count}: give 1 to {len(allowed)}.")
    process.cpu_affinity(allowed[:count])


def cost_of(module: str, *arguments: object) -> Cost:
    """Run `python -m module` in the project's folder, so paths must be absolute."""
    command = [sys.executable, "-m", module, *map(str, arguments)]
    started, peak = perf_counter(), 0
    with subprocess.Popen(command, cwd=ROOT, stdout=subprocess.DEVNULL) as child:
        process = psutil.Process(child.pid)
        while child.poll() is None:
            with suppress(psutil.NoSuchProcess):
                peak = max(peak, _resident(process))
            with suppress(subprocess.TimeoutExpired):
                child.wait(SAMPLING)
    if child.returncode:
        raise SystemExit(f"{module} failed with code {child.returncode}.")
    return Cost(perf_counter() - started, peak)


def srtc_cost(*arguments: object) -> Cost:
    return cost_of("srtc_cli", "separate", "--quiet", *arguments)


def _resident(process: psutil.Process) -> int:
    # Until a new child has loaded its own program, it shows its parent's memory as its own.
    own = process.cmdline()
    children = [child for child in process.children(recursive=True) if child.cmdline() != own]
    return sum(member.memory_info().rss for member in (process, *children))
