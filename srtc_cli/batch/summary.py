"""summary.csv: a row for each input of a batch."""

import csv
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path

from srtc_cli.errors import OutputError, writing
from srtc_cli.jobs.job import Job, Outcome
from srtc_cli.messages import printable
from srtc_cli.store.layout import EVENT_TABLE, SUMMARY, output_names

COLUMNS = ("input", "status", "frames", "foreground_ratio", "events", "warnings", "error", "folder")
# A spreadsheet runs a cell that starts with one of these, even after spaces.
_FORMULA_STARTS = ("=", "+", "-", "@", "＝", "＋", "－", "＠")


def write_summary(parent: Path, jobs: Sequence[Job], outcomes: Mapping[str, Outcome]) -> None:
    """Replace an earlier batch's table. `outcomes` are by run id, and may lack some jobs."""
    path = parent / SUMMARY
    with writing(path):
        if path.exists() and not is_table(path, COLUMNS):
            raise OutputError(f"{path} is not from srtc, and is left as it is: move it to get one.")
    write_table(path, COLUMNS, [_row(job, outcomes.get(job.run_id)) for job in jobs])


def write_table(path: Path, columns: Sequence[str], rows: Sequence[Mapping[str, object]]) -> None:
    """A CSV file whose text stays text in a spreadsheet. A cell with no value is empty."""
    from srtc_cli.media.files import replacing

    with writing(path):
        path.parent.mkdir(parents=True, exist_ok=True)
    with replacing(path) as draft, draft.open("w", newline="", encoding="utf-8") as file:
        file.write(",".join(columns) + "\n")
        # Quotes keep a name whole where spreadsheets split at semicolons too.
        table = csv.writer(file, lineterminator="\n", quoting=csv.QUOTE_NONNUMERIC)
        table.writerows([_inert(row.get(name)) for name in columns] for row in rows)


def is_table(path: Path, columns: Sequence[str]) -> bool:
    """Whether `path` begins as `write_table` begins it."""
    if not path.is_file():
        return False
    header = ",".join(columns)
    with path.open(encoding="utf-8-sig", errors="replace") as file:
        return file.readline(2 * len(header)).strip() == header


def _row(job: Job, outcome: Outcome | None) -> dict[str, object]:
    cells: dict[str, object] = {"input": str(job.input), "folder": str(job.output)}
    cells["status"] = outcome.status if outcome else "unfinished"
    if outcome and outcome.error:
        cells["error"] = outcome.error
    elif outcome:
        record = outcome.record
        cells |= {name: record[name] for name in ("frames", "foreground_ratio")}
        cells["warnings"] = len(record["warnings"])
        if EVENT_TABLE in output_names(job.outputs, job.format):
            with suppress(OSError):  # The user may have removed it from a run that was skipped.
                cells["events"] = (job.output / EVENT_TABLE).read_bytes().count(b"\n") - 1
    return cells


def _inert(cell: object) -> object:
    if not isinstance(cell, str):
        return cell
    return "'" * cell.lstrip().startswith(_FORMULA_STARTS) + printable(cell)
