"""sweep.csv: a row for each run."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from srtc_cli.batch.summary import is_table, write_table
from srtc_cli.errors import OutputError
from srtc_cli.jobs.job import Job, Outcome
from srtc_cli.report.scores import aligned, figure
from srtc_cli.sweep.trials import SWEPT, settings_of, varied

Row = dict[str, Any]

TABLE, FIGURE = "sweep.csv", "sweep.png"
_FIGURES = (
    *("f", "precision", "recall", "psnr", "ssim", "background_psnr", "background_ssim"),
    *("seconds", "idf1", "mota"),
)
COLUMNS = (*SWEPT, *_FIGURES, "status", "error", "folder")


def row_of(job: Job, outcome: Outcome | None) -> Row:
    """None stands for what is not known."""
    known = settings_of(job) | {"status": "unfinished", "folder": job.output.name}
    if outcome and outcome.error:
        known |= {"status": "failed", "error": outcome.error}
    elif outcome:
        record = outcome.record
        known |= {"status": "done", "seconds": record["seconds"]["total"], **record["scores"]}
    return {name: known.get(name) for name in COLUMNS}


def begin_table(folder: Path, jobs: Sequence[Job]) -> None:
    """Mark `folder` as a sweep's, unless that would lose the user's file or an earlier sweep."""
    if is_table(folder / TABLE, COLUMNS):
        if not (jobs[0].resume or jobs[0].force):
            raise OutputError(
                f"{folder} already holds a sweep: go on or add to it with --resume, run it again "
                "with --force, or choose another folder with -o."
            )
        return
    for path in folder / TABLE, folder / FIGURE:
        if os.path.lexists(path):
            raise OutputError(
                f"{path} is not as a sweep left it, and would be overwritten: move it, or choose "
                "another folder with -o."
            )
    save_table(folder, [row_of(job, None) for job in jobs])


def save_table(folder: Path, rows: Sequence[Row]) -> None:
    write_table(folder / TABLE, COLUMNS, rows)


def table_text(rows: Sequence[Row]) -> str:
    """For the terminal: the settings that vary, and the scores that exist."""
    labels = varied(rows) or ["missing"]
    figures = [name for name in _FIGURES if any(row[name] is not None for row in rows)]
    labels += ["status"] * any(row["status"] != "done" for row in rows)
    lines = [
        [*(str(row[n]) for n in labels), *(figure(n, row[n]) for n in figures)] for row in rows
    ]
    return aligned([[*labels, *figures], *lines], len(labels))
