"""What a command costs in time and memory."""

import os
import shutil
import subprocess
import sys
import tempfile
from contextlib import suppress
from pathlib import Path
from time import perf_counter
from typing import NamedTuple

import psutil

from benchmarks.speed.inputs import FFMPEG, Inputs

# Seconds between two readings of a process tree's memory.
SAMPLING = 0.1
PROGRAMS = {
    "srtc": [sys.executable, "-m", "srtc_cli"],
    "python": [sys.executable, "-m", "benchmarks.speed.calls"],
    "script": [sys.executable, "-m", "benchmarks.speed.scripts"],
    "ffmpeg": FFMPEG,
}


class Cost(NamedTuple):
    """Seconds, and the most bytes that a process and its children held together."""

    cpu: float
    wall: float
    peak: int


def cost_of(command: str, inputs: Inputs, again: bool = False) -> Cost:
    """Run a line of `FEATURES`, and once more if that compiled a kernel."""
    out = inputs.folder / "out"
    program, *words = inputs.filled(command.partition(" < ")[0], out)
    (stdin,) = inputs.filled(command.partition(" < ")[2], out) or [os.devnull]
    out.mkdir()
    with Path(stdin).open("rb") as sent, tempfile.TemporaryFile() as said:
        before, started, peak = os.times(), perf_counter(), 0
        job = subprocess.Popen(
            [*PROGRAMS[program], *words],
            cwd=Path(__file__).parents[2],
            env=os.environ | {"NUMBA_DEBUG_CACHE": "1"},
            stdin=sent,
            stdout=said,
            stderr=said,
        )
        while job.poll() is None:
            with suppress(psutil.NoSuchProcess):
                peak = max(peak, _resident(psutil.Process(job.pid)))
            with suppress(subprocess.TimeoutExpired):
                job.wait(SAMPLING)
        wall, after = perf_counter() - started, os.times()
        said.seek(0)
        log = said.read().decode(errors="replace")
    if job.returncode:
        raise SystemExit(f"`{command}` failed: {log[-1000:]}")
    shutil.rmtree(out)
    if "[cache] data saved" in log and not again:
        return cost_of(command, inputs, again=True)
    cpu = after.children_user + after.children_system
    cpu -= before.children_user + before.children_system
    # Windows does not count the time of children.
    return Cost(cpu or wall, wall, peak)


def _resident(process: psutil.Process) -> int:
    # Until a new child has loaded its own program, it shows its parent's memory as its own.
    own = process.cmdline()
    children = [child for child in process.children(recursive=True) if child.cmdline() != own]
    return sum(member.memory_info().rss for member in (process, *children))
