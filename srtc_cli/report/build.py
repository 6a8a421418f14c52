"""Gather what a finished run stored, and write its report.html."""

import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

from srtc_cli.media.files import replacing
from srtc_cli.report import plots
from srtc_cli.report.activity import read_activity
from srtc_cli.report.page import render_page
from srtc_cli.report.samples import list_samples
from srtc_cli.scoring.results import FinishedRun
from srtc_cli.store import layout
from srtc_cli.store.scores import read_scores
from srtc_cli.store.tables import read_table

# The start of an absolute path, on POSIX or on Windows.
_ROOT = re.compile(r"/|[A-Za-z]:[\\/]|\\\\")


def write_report(run_dir: Path) -> Path:
    """Needs nothing outside `run_dir`, so it works after the input has gone."""
    run = FinishedRun(run_dir)
    record, scores = _without_folders(run.record, read_scores(run_dir, run.record), run_dir)
    samples = list_samples(run_dir / layout.SAMPLES)
    history = read_table(run_dir / layout.OBJECTIVE_TABLE, plots.HISTORY_COLUMNS)
    shares = read_table(run_dir / layout.FRAME_TABLE, plots.SHARE_COLUMNS)
    drawn = plots.draw_plots(history, shares, scores)
    seconds = dict(zip(run.excerpt.frames, run.seconds(), strict=False))
    page = render_page(record, scores, samples, seconds, drawn, read_activity(run))
    with replacing(run_dir / layout.REPORT) as partial:
        partial.write_text(page, encoding="utf-8", errors="backslashreplace")
    return run_dir / layout.REPORT


def _without_folders(record: dict[str, Any], scores: dict[str, Any], run_dir: Path) -> Any:
    """The two with their paths cut to names, also where a warning repeats one.

    The page is made to be sent to others, and folders name people, customers and projects.
    """
    texts = [str(run_dir.absolute() / layout.RECORD)]
    _each_text([record | {"warnings": []}, scores], texts.append)
    paths = [text for text in texts if _ROOT.match(text)]
    folders = {path[: end.end()] for path in paths for end in re.finditer(r"(?<=.)[\\/]", path)}
    known = re.compile("|".join(map(re.escape, sorted(folders, key=len, reverse=True))))
    return _each_text([record, scores], lambda text: known.sub("", text))


def _each_text(content: Any, change: Callable[[str], Any]) -> Any:
    if isinstance(content, dict):
        return {key: _each_text(value, change) for key, value in content.items()}
    if isinstance(content, list):
        return [_each_text(value, change) for value in content]
    return change(content) if isinstance(content, str) else content
