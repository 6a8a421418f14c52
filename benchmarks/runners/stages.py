"""`srtc separate` with one stage at a time, and the wall seconds of each as JSON.

    python -m benchmarks.runners.stages FILE ARGUMENTS...

The command reads and writes beside the solver. Here they take turns, each on every core.
"""

import json
import sys
from collections.abc import Callable, Generator, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from pkgutil import resolve_name
from threading import Lock
from time import perf_counter
from unittest.mock import patch

from srtc_cli.cli.main import main
from srtc_cli.host.process import prepare_process

# Each stage's functions, by the names under which srtc_cli calls them. The innermost one counts.
STAGES = {
    "sampling and start": [
        "core.methods.recall.Segment.sample",
        "core.methods.scene.first_guess",
    ],
    "alternation": ["core.methods.standard.alternate"],
    "plate": ["core.methods.scene.Scene.updated", "core.methods.standard.finish"],
    "completion": [
        "core.methods.recovery.Recovery._solved",
    ],
    "outlines": ["core.methods.full_size.FullSize.mask", "core.engine.window._tidied"],
    "other solving": ["core.engine.clip.separate_window", "core.methods.finishing._smooth"],
    "reading": ["jobs.separate.open_source", "jobs.separate.display_range"],
    "writing": ["jobs.storing.RunWriter.store", "jobs.storing.RunWriter.finish"],
}
REST = "imports and the rest"


class Stopwatch:
    """Charges each moment to the stage that was entered last, in whichever thread."""

    def __init__(self) -> None:
        self.seconds = dict.fromkeys([*STAGES, REST], 0.0)
        self._open, self._since, self._lock = [REST], perf_counter(), Lock()

    def charge(self) -> None:
        now = perf_counter()
        self.seconds[self._open[-1]] += now - self._since
        self._since = now

    @contextmanager
    def during(self, stage: str) -> Iterator[None]:
        """A context, or a decorator."""
        with self._lock:
            self.charge()
            self._open.append(stage)
        try:
            yield
        finally:
            with self._lock:
                self.charge()
                del self._open[-1 - self._open[::-1].index(stage)]


class ReadInTurn:
    """`ReadAhead` without its thread."""

    seconds = 0.0

    def __init__(self, items: Generator, watch: Stopwatch) -> None:
        self._next, self.close = watch.during("reading")(lambda: next(items, None)), items.close

    def __iter__(self) -> Iterator:
        return iter(self._next, None)


def run(arguments: list[str]) -> tuple[int, dict[str, float]]:
    """The command's exit code, and each stage's seconds."""
    watch = Stopwatch()
    changes: dict[str, Callable] = {
        "jobs.reading.ReadAhead": lambda items, limit: ReadInTurn(items, watch),
        "jobs.queues.WriteBehind.submit": lambda self, task: task(),
    }
    for stage, names in STAGES.items():
        changes |= {name: watch.during(stage)(resolve_name(f"srtc_cli.{name}")) for name in names}
    with ExitStack() as stack:
        for name, change in changes.items():
            stack.enter_context(patch(f"srtc_cli.{name}", change))
        code = main(["separate", "--quiet", *arguments])
    watch.charge()
    return code, watch.seconds


if __name__ == "__main__":
    prepare_process()
    code, seconds = run(sys.argv[2:])
    Path(sys.argv[1]).write_text(json.dumps(seconds))
    sys.exit(code)
