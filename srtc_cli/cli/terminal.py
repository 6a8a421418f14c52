"""Choose between plain lines and bars."""

import os
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from srtc_cli.cli.display import Display
from srtc_cli.jobs.job import Job


@contextmanager
def open_display(
    jobs: Sequence[Job], *, batch: bool, quiet: bool, debug: bool
) -> Iterator[Display]:
    terminal = sys.stderr is not None and sys.stderr.isatty() and os.environ.get("TERM") != "dumb"
    if quiet or not terminal:
        yield Display(batch=batch, quiet=quiet, debug=debug)
        return
    from srtc_cli.cli.bars import Bars

    display = Bars(len(jobs), batch=batch, debug=debug)
    with display.live:
        yield display
