"""`srtc separate`: the main job."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import click

from srtc_cli.batch.naming import absolute, assign_folders, inputs_inside
from srtc_cli.batch.summary import write_summary
from srtc_cli.cli import options
from srtc_cli.cli.flags import (
    Grouped,
    count,
    flag,
    foreground_flags,
    gather,
    group,
    loss_flags,
    model_flags,
    selection_flags,
)
from srtc_cli.cli.options import PATH
from srtc_cli.cli.running import open_display, run_jobs
from srtc_cli.errors import OutputError
from srtc_cli.jobs.job import AUTO, Job, Outcome
from srtc_cli.settings import Settings
from srtc_cli.source.selection import STDIN, Loss, Selection
from srtc_cli.store.layout import DEFAULT_OUTPUTS, OUTPUTS, RECOVERED
from srtc_cli.store.record import to_json

EXAMPLES = """\b
Examples:
  srtc separate input.mp4 --missing 0.5 --lam 0.5
  srtc separate frames/ --missing-mask lost/ --format png -o result
  srtc separate sensor.tif --find-defects
  srtc separate film.mov --find-loss --missing-mask 560,20,60,24
  srtc separate gate.mp4 --outputs +objects,overlay --roi 0,120,640,360
  srtc separate day.mkv --start 1:30:00 --max-memory 4G --resume
  srtc separate recorder/*.ts --join --outputs clips -o tuesday
  ffmpeg -i rtsp://camera -c copy -f mpegts - | srtc separate - -o live --outputs objects
  srtc separate clips/*.mp4 -o results --jobs 4 --resume"""

output_flags = group(
    "Output",
    flag(
        "-o",
        "--output",
        type=PATH,
        metavar="DIR",
        help="The run's folder, or with several inputs their parent.  [default: NAME_srtc]",
    ),
    flag(
        "--format",
        type=click.Choice([AUTO, *RECOVERED]),
        default=AUTO,
        help="Of the recovered clip. auto follows the input: a video, a stack or an array.",
    ),
    flag(
        "--crf", type=options.CRF, help="The MP4's quality, from 0, the best, to 51.  [default: 18]"
    ),
    flag(
        "--outputs",
        type=options.OUTPUT_LIST,
        default=",".join(DEFAULT_OUTPUTS),
        help=f"Any of {', '.join(OUTPUTS)}. A leading + adds to the default.",
    ),
    flag("--force", is_flag=True, help="Replace an earlier run, once the new one is complete."),
    flag("--resume", is_flag=True, help="Continue an interrupted run, and skip a finished one."),
)

running_flags = group(
    "Running",
    flag(
        "--window",
        type=count(1),
        help="Frames solved together.  [default: 80, down to 24 for HD, as memory allows]",
    ),
    flag(
        "--max-memory",
        type=options.SIZE,
        help="Stay within this, such as 4G.  [default: a share of what is free]",
    ),
    flag("--join", is_flag=True, help="The inputs are pieces of one recording, in this order."),
    flag("--jobs", "side_by_side", type=count(1), default=1, help="Clips to run side by side."),
    flag("--scheduler", metavar="ADDRESS", help="Run the clips on this Dask cluster."),
    flag("--strict", is_flag=True, help="Make damaged input an error."),
    flag("-q", "--quiet", is_flag=True, help="Show only warnings and errors."),
    flag("--json", "as_json", is_flag=True, help="Print the summary on stdout, as JSON."),
)


@click.command(
    "separate",
    cls=Grouped,
    epilog=EXAMPLES,
    short_help="Repair a clip, and split it into background and masks.",
)
@click.argument("inputs", metavar="INPUT...", nargs=-1, required=True, type=PATH)
@loss_flags
@model_flags
@foreground_flags
@selection_flags
@output_flags
@running_flags
def command(inputs: tuple[Path, ...], **values: Any) -> None:
    """Fill in a fixed-camera clip's missing pixels, and split it into a background and
    foreground masks.

    INPUT is a video, a folder of frames, a TIFF stack, a GIF, a .npy or .mat array, or - for a
    video stream on standard input.
    """
    jobs = make_jobs(inputs, values)
    batch = len(inputs) > 1 and not values["join"]
    outcomes: dict[str, Outcome] = {}
    with open_display(jobs, batch=batch, quiet=values["quiet"]) as display:
        try:
            run_jobs(jobs, values, display, outcomes)
        finally:
            if batch and values["output"] and outcomes:
                try:
                    write_summary(absolute(values["output"]), jobs, outcomes)
                except OutputError as error:  # The runs themselves are sound.
                    display.say(f"warning: {error}", "yellow")
    in_order = [outcomes[job.run_id] for job in jobs]
    if batch:
        display.sum_up(in_order)
    if values["as_json"]:
        summaries = [outcome.summary() for outcome in in_order]
        click.echo(to_json(summaries if batch else summaries[0]))
    if any(outcome.status == "failed" for outcome in in_order):
        click.get_current_context().exit(1)


def _check_stream(inputs: Sequence[Path], values: dict[str, Any]) -> None:
    if len(inputs) > 1:
        raise click.UsageError("- is standard input, and must be the only INPUT.")
    if values["output"] is None:
        raise click.UsageError("Standard input has no name for the run's folder: give one with -o.")
    refused = {
        "--resume": (values["resume"], "whose start cannot be read again"),
        "--scheduler": (values["scheduler"] is not None, "which the cluster cannot read"),
    }
    for name, (given, reason) in refused.items():
        if given:
            raise click.UsageError(
                f"{name} does not work on standard input, {reason}: leave it out, or save the "
                "stream to a file."
            )


def make_jobs(inputs: Sequence[Path], values: dict[str, Any]) -> list[Job]:
    """The jobs that the flags' `values` ask for: one for each input, or one for all pieces."""
    if values["scheduler"] is not None and values["side_by_side"] > 1:
        raise click.UsageError("--jobs does not apply with --scheduler: start more workers.")
    if values["ratio"] is None and values["pattern"] != Loss.pattern:
        raise click.UsageError("--pattern shapes a simulated loss: give its ratio with --missing.")
    if values["window"] is not None:
        from srtc_cli.core.grid.windows import SMALLEST_WINDOW

        if values["window"] < SMALLEST_WINDOW:
            raise click.UsageError(f"--window takes at least {SMALLEST_WINDOW} frames.")
    pictures = {
        "background": values["background"] and absolute(values["background"]),
        "roi": tuple(absolute(part) if isinstance(part, Path) else part for part in values["roi"]),
    }
    choices = {
        "settings": gather(Settings, values),
        "selection": gather(Selection, values),
        "loss": gather(Loss, values),
    }
    if STDIN in inputs:
        _check_stream(inputs, values)
        place = {"input": STDIN, "output": absolute(values["output"])}
        return [gather(Job, values | pictures | choices | place)]
    if values["join"] and len(inputs) > 1:
        values, inputs = values | {"pieces": tuple(map(absolute, inputs))}, inputs[:1]
    folders = assign_folders(inputs, values["output"])
    inside = inputs_inside(folders)
    places = (
        {"input": path, "output": folder, "spared": inside[folder]}
        for path, folder in folders.items()
    )
    return [gather(Job, values | pictures | choices | place) for place in places]
