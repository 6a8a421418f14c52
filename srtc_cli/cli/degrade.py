"""`srtc degrade`: a damaged copy of a clip, for srtc or any other tool to repair."""

import json
from typing import Any

import click

from srtc_cli.cli.display import shown
from srtc_cli.cli.flags import Grouped, flag, gather, group, loss_flags, selection_flags
from srtc_cli.cli.options import PATH
from srtc_cli.cli.running import open_display
from srtc_cli.jobs.job import Job
from srtc_cli.source.selection import STDIN, Loss, Selection

EXAMPLES = """\b
Examples:
  srtc degrade input.mp4 -o damaged --missing 0.5
  srtc degrade frames/ -o damaged --missing 20% --pattern blocks --seed 7
  srtc separate damaged/frames --missing-mask damaged/missing"""

output_flags = group(
    "Output",
    flag("-o", "--output", type=PATH, metavar="DIR", required=True, help="A new or empty folder."),
    flag("--force", is_flag=True, help="Replace an earlier copy, once the new one is complete."),
    flag("--strict", is_flag=True, help="Make damaged input an error."),
    flag("-q", "--quiet", is_flag=True, help="Show only warnings and errors."),
    flag("--json", "as_json", is_flag=True, help="Print the summary on stdout, as JSON."),
)


@click.command(
    "degrade", cls=Grouped, epilog=EXAMPLES, short_help="Write a copy of a clip with pixels lost."
)
@click.argument("input", type=PATH)
@loss_flags
@selection_flags
@output_flags
def command(quiet: bool, as_json: bool, **values: Any) -> None:
    """Write INPUT's frames to DIR/frames, losslessly and with 0 at each missing pixel, and masks
    that are white at those pixels to DIR/missing.

    The same flags lose the same pixels in `srtc separate`.
    """
    from srtc_cli.source.degrade import degrade

    if values["input"] == STDIN:
        raise click.UsageError(
            "Only `srtc separate` reads standard input: save the stream to a file."
        )
    selection, loss = gather(Selection, values), gather(Loss, values)
    job = Job(input=values["input"].absolute(), output=values["output"].absolute())
    with open_display([job], batch=False, quiet=quiet) as display:
        record = degrade(
            job.input,
            job.output,
            selection,
            loss,
            force=values["force"],
            strict=values["strict"],
            tell=lambda event: display.watch(job, event),
        )
        if not quiet:
            display.say(
                f"Wrote {record['frames']} frames to {shown(job.output)}; "
                f"{record['missing_ratio']:.1%} of the pixels are missing.",
                "green",
            )
    if as_json:
        click.echo(json.dumps({**record, "output": str(job.output)}, indent=2))
