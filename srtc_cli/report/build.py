"""Gather what a finished run stored, and write its report.html."""

import csv
from pathlib import Path

import numpy as np

from srtc_cli.errors import InputError
from srtc_cli.media.files import replacing
from srtc_cli.report import plots
from srtc_cli.report.page import render_page
from srtc_cli.report.samples import list_samples
from srtc_cli.store import layout
from srtc_cli.store.record import read_run
from srtc_cli.store.scores import read_scores


def write_report(run_dir: Path) -> Path:
    """Needs nothing outside `run_dir`, so it works after the input has gone."""
    record = read_run(run_dir)
    scores = read_scores(run_dir, record)
    samples = list_samples(run_dir / layout.SAMPLES)
    history = _read_table(run_dir / layout.OBJECTIVE_TABLE, plots.HISTORY_COLUMNS)
    shares = _read_table(run_dir / layout.FRAME_TABLE, plots.SHARE_COLUMNS)
    page = render_page(record, scores, samples, plots.draw_plots(history, shares, scores))
    with replacing(run_dir / layout.REPORT) as partial:
        partial.write_text(page, encoding="utf-8", errors="backslashreplace")
    return run_dir / layout.REPORT


def _read_table(path: Path, kinds: dict[str, type]) -> plots.Table:
    columns: dict[str, list] = {name: [] for name in kinds}
    try:
        with path.open(encoding="utf-8-sig", newline="") as file:
            for row in csv.DictReader(file):
                for name, kind in kinds.items():
                    columns[name].append(kind(row[name]))
    except (FileNotFoundError, KeyError, TypeError, ValueError, csv.Error) as error:
        raise InputError(f"{path} is absent or damaged: run `srtc separate` again.") from error
    return {name: np.array(values) for name, values in columns.items()}
