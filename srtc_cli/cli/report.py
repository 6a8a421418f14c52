"""`srtc report`: one HTML file that shows a run."""

from pathlib import Path

import click

from srtc_cli.cli.options import PATH
from srtc_cli.messages import printable

EXAMPLES = """\b
Example:
  srtc report input_srtc"""


@click.command("report", epilog=EXAMPLES, short_help="Show a run in one HTML file.")
@click.argument("run_dir", type=PATH)
def command(run_dir: Path) -> None:
    """Write RUN_DIR/report.html, which opens offline, and print its path.

    It holds sampled frames under a slider, plots of the solver's progress, the settings, the
    warnings, and any scores from `srtc evaluate`.
    """
    from srtc_cli.report.build import write_report

    click.echo(printable(str(write_report(run_dir))))
