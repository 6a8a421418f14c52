"""The `srtc` command, and the one place where errors become messages and exit codes."""

import traceback
from collections.abc import Sequence
from contextlib import suppress
from difflib import get_close_matches
from importlib import import_module

import click

from srtc_cli.cli.config import config_option
from srtc_cli.cli.options import Debug, debug_option
from srtc_cli.errors import SettingError
from srtc_cli.host.process import (
    INTERRUPTED,
    PIPE_CLOSED,
    drop_unwritten_output,
    is_closed_pipe,
    own_arguments,
    prepare_process,
    quick_exit,
    stop_requested,
)
from srtc_cli.messages import explain, printable
from srtc_cli.version import __version__

DONE, FAILED, WRONG_USAGE = 0, 1, 2
COMMANDS = ("separate", "degrade", "evaluate", "sweep", "report")

EXAMPLES = """\b
Examples:
  srtc separate input.mp4 --missing 0.5 --lam 0.5
  srtc separate frames/ --missing-mask lost/ --format png
  srtc degrade input.mp4 -o damaged --missing 50%
  srtc evaluate input_srtc --truth-masks truth/
  srtc sweep input.mp4 -o table --missing 0.1,0.5,0.9
  srtc report input_srtc

`srtc COMMAND --help` lists a command's options."""


class _Commands(click.Group):
    """Loads only the command that is asked for, and gives each one --config and --debug."""

    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(COMMANDS)

    def resolve_command(
        self, ctx: click.Context, args: list[str]
    ) -> tuple[str | None, click.Command | None, list[str]]:
        name = args[0]
        if name not in COMMANDS and not name.startswith("-") and not ctx.resilient_parsing:
            meant = next(iter(get_close_matches(name, COMMANDS)), f"separate {name}")
            ctx.fail(f"No such command {name!r}. Did you mean `srtc {meant}`?")
        return super().resolve_command(ctx, args)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in COMMANDS:
            return None
        command: click.Command = import_module(f"srtc_cli.cli.{cmd_name}").command
        if all(parameter.name != "debug" for parameter in command.params):
            debug_option(config_option(command))
        return command


@click.group(
    cls=_Commands, epilog=EXAMPLES, context_settings={"help_option_names": ["-h", "--help"]}
)
@click.version_option(__version__, prog_name="srtc", message="%(prog)s %(version)s")
@debug_option
def srtc() -> None:
    """Repair fixed-camera video with missing pixels, and split it into background and
    moving objects."""


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command and return its exit code.

    Without `argv` it takes the process over: its arguments, signals and library threads.
    """
    if argv is not None:
        return _run(argv)
    prepare_process()
    try:
        return _run(own_arguments())
    finally:
        drop_unwritten_output()
        quick_exit()


def _run(argv: Sequence[str]) -> int:
    debug = Debug()
    try:
        with srtc.make_context("srtc", list(argv), obj=debug) as context:
            srtc.invoke(context)
    except click.exceptions.Exit as stop:
        return stop.exit_code
    except click.exceptions.NoArgsIsHelpError as error:
        with suppress(OSError):
            error.show()
        return WRONG_USAGE
    except click.ClickException as error:
        _say(f"error: {_with_hint(error)}")
        return error.exit_code
    except (Exception, KeyboardInterrupt) as error:
        if is_closed_pipe(error):
            return PIPE_CLOSED
        if debug.on:
            traceback.print_exc()
        # An interrupt inside compiled code may come out as some other error.
        if isinstance(error, KeyboardInterrupt | click.Abort) or stop_requested():
            _say(" ".join(["Interrupted.", *getattr(error, "__notes__", [])]))
            return INTERRUPTED
        _say(f"error: {explain(error)}")
        return WRONG_USAGE if isinstance(error, SettingError) else FAILED
    return DONE


def _with_hint(error: click.ClickException) -> str:
    message = " ".join(error.format_message().split())
    if isinstance(error, click.UsageError) and error.ctx is not None:
        return f"{message} See `{error.ctx.command_path} --help`."
    return message


def _say(line: str) -> None:
    with suppress(OSError):  # The exit code still tells.
        click.echo(printable(line), err=True)
