"""`srtc sweep`: the paper's tables and figures for any clip."""

from copy import copy
from pathlib import Path
from typing import Any

import click

from srtc_cli.batch.naming import absolute
from srtc_cli.cli import separate
from srtc_cli.cli.display import shown
from srtc_cli.cli.evaluate import truth_flags, truths_of
from srtc_cli.cli.flags import Grouped
from srtc_cli.cli.running import open_display, run_jobs
from srtc_cli.jobs.job import Outcome
from srtc_cli.source.selection import STDIN
from srtc_cli.store.record import to_json
from srtc_cli.sweep.table import FIGURE, TABLE, begin_table, row_of, save_table, table_text
from srtc_cli.sweep.trials import SWEPT, check_inputs, combinations, make_trials

EXAMPLES = """\b
Examples:
  srtc sweep highway -o table --missing 0.1,0.5,0.9 --truth-masks highway/groundtruth
  srtc sweep clip.mp4 -o lam --missing 0.5 --lam 0.1,0.5,2 --seed 0,1,2 --jobs 4 --resume"""

# Where a flag of `srtc separate` differs here. A lossy format would lower the scores.
_CHANGED: dict[str | None, dict[str, Any]] = {
    "inputs": {"metavar": "INPUT"},
    "output": {"required": True, "help": "Gets sweep.csv, sweep.png and a folder for each run."},
    "format": {"default": "tiff"},
    "force": {"help": "Make every run again."},
    "resume": {"help": "Keep the finished runs, and make the rest."},
    "side_by_side": {"help": "Runs to make side by side."},
    "scheduler": {"help": "Make the runs on this Dask cluster."},
    "as_json": {"help": "Print the table as JSON."},
}


class _Listed(click.ParamType):
    """Values of another type with commas between them, each kept once."""

    def __init__(self, item: click.ParamType) -> None:
        self._item = item
        self.name = f"{'|'.join(getattr(item, 'choices', [item.name]))},..."

    def get_metavar(self, param: click.Parameter, ctx: click.Context) -> str:
        return self.name if hasattr(self._item, "choices") else self.name.upper()

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        if isinstance(value, tuple):
            return value
        items = [item.strip() for item in str(value).split(",")]
        if not all(items):
            self.fail(f"{value!r} has an empty item: put one comma between values.", param, ctx)
        return tuple(dict.fromkeys(self._item.convert(item, param, ctx) for item in items))


def _flags_of_separate() -> list[click.Parameter]:
    """Copies, less the two that `main` adds to every command."""
    flags = [copy(one) for one in separate.command.params if one.name not in ("config", "debug")]
    for one in flags:
        vars(one).update(_CHANGED.get(one.name, {}))
        if one.name in SWEPT.values():
            one.type = _Listed(one.type)
    return flags


@click.command(
    "sweep",
    cls=Grouped,
    params=_flags_of_separate(),
    epilog=EXAMPLES,
    short_help="Score a clip under many settings, as a table and a figure.",
)
@truth_flags
def command(inputs: tuple[Path, ...], quiet: bool, as_json: bool, **values: Any) -> None:
    """Run INPUT with every combination of --missing, --lam, --quality, --pattern and --seed, which
    take lists such as 0.1,0.5,0.9, and score each run.

    The table is printed and saved as sweep.csv, and the figures as sweep.png.
    """
    if STDIN in inputs or (len(inputs) > 1 and not values["join"]):
        raise click.UsageError("A sweep reads one clip many times: give one file or folder.")
    folder = absolute(values["output"])
    chosen = combinations({name: values[name] or [None] for name in SWEPT.values()})
    jobs = [job for one in chosen for job in separate.make_jobs(inputs, values | one)]
    trials = make_trials(jobs, truths_of(values), folder)
    check_inputs(trials[0])
    begin_table(folder, trials)
    outcomes: dict[str, Outcome] = {}
    with open_display(trials, batch=True, quiet=quiet) as display:
        try:
            run_jobs(trials, values, display, outcomes)
        finally:
            rows = [row_of(trial, outcomes.get(trial.run_id)) for trial in trials]
            if outcomes:
                save_table(folder, rows)
    from srtc_cli.sweep.figure import draw_figure

    draw_figure(folder, rows)
    if as_json or not quiet:
        click.echo(to_json(rows) if as_json else table_text(rows))
    if failed := sum(row["status"] == "failed" for row in rows):
        display.say(f"{failed} of {len(rows)} runs failed: see {shown(folder / TABLE)}.", "red")
        click.get_current_context().exit(1)
    if not quiet:
        display.say(f"Wrote {shown(folder / TABLE)} and {FIGURE}.", "green")
