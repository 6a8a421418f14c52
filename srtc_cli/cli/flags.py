"""Groups of flags. Each group's parameters are named as the fields of the dataclass it fills."""

from collections.abc import Callable, Mapping
from dataclasses import fields
from typing import Any, TypeVar, get_args

import click

from srtc_cli.cli import options
from srtc_cli.cli.options import PATH
from srtc_cli.settings import Fill, Quality, Settings, Solver
from srtc_cli.source.selection import PATTERNS

Function = TypeVar("Function", bound=Callable[..., Any])
Choices = TypeVar("Choices")


class _Flag(click.Option):
    def __init__(self, *arguments: Any, heading: str, **details: Any) -> None:
        super().__init__(*arguments, **details)
        self.heading = heading


class Grouped(click.Command):
    """A command whose help lists each group of flags under its heading."""

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        sections: dict[str, list[tuple[str, str]]] = {}
        for parameter in self.get_params(ctx):
            if isinstance(parameter, click.Option) and (row := parameter.get_help_record(ctx)):
                sections.setdefault(getattr(parameter, "heading", "Other"), []).append(row)
        for heading, rows in sections.items():
            with formatter.section(heading):
                formatter.write_dl(rows)


def flag(*names: str, help: str, **details: Any) -> Callable[[str], Callable[[Any], Any]]:
    """An option that is yet to be given its heading."""
    details |= {"cls": _Flag, "help": help, "show_default": details.get("default") is not None}
    return lambda heading: click.option(*names, heading=heading, **details)


def group(heading: str, *flags: Callable[[str], Any]) -> Callable[[Function], Function]:
    def decorate(function: Function) -> Function:
        for each in reversed(flags):
            function = each(heading)(function)
        return function

    return decorate


def gather(kind: type[Choices], values: Mapping[str, Any]) -> Choices:
    """The dataclass `kind` from those of `values` that are its fields."""
    names = {field.name for field in fields(kind)}  # type: ignore[arg-type]
    return kind(**{name: value for name, value in values.items() if name in names})


def count(least: int) -> click.ParamType:
    return options.Parsed("n", lambda text: options.parse_count(text, least))


loss_flags = group(
    "Missing pixels (the union of these, and NaN)",
    flag("--missing", "ratio", type=options.RATIO, help="Simulate this loss, as 0.5 or 50%."),
    flag("--pattern", type=click.Choice(PATTERNS), default="random", help="What is lost."),
    flag("--seed", type=count(0), default=0, help="Another seed loses other pixels."),
    flag(
        "--missing-mask",
        "--mask",
        "missing_mask",
        type=options.REGION,
        multiple=True,
        help="An image or a clip that is white where pixels are missing, or a rectangle. "
        "Several make a union.",
    ),
    flag(
        "--observed-mask", type=PATH, help="An image or a clip that is white where they are known."
    ),
    flag(
        "--grow-missing",
        type=count(0),
        default=0,
        help="Widen the masks and --missing-value by N pixels.",
    ),
    flag("--missing-value", type=options.NUMBER, help="Missing pixels hold this in every channel."),
    flag("--find-defects", is_flag=True, help="Find stuck, hot and dead pixels."),
    flag(
        "--find-loss/--no-find-loss",
        default=None,
        help="Also repair flat frames, bands and specks; or not even the loss that the file "
        "proves, such as lost packets and absent frames.",
    ),
)

selection_flags = group(
    "Selection",
    flag("--start", type=options.START, default=0, help="A frame index, or a time: 4.5s, 1:30."),
    flag("--end", type=options.START, help="Stop before this frame index or time."),
    flag("--frames", type=count(1), help="Take at most this many frames."),
    flag("--scale", type=options.POSITIVE, default=1.0, help="Resize by this factor."),
    flag("--channel", type=count(0), help="Take this channel of a stack, counted from 0."),
    flag("--gray", is_flag=True, help="Turn colour into grey."),
    flag("--fps", type=options.RATE, help="Assume and write this frame rate. Drops no frame."),
)

model_flags = group(
    "Model",
    flag(
        "--quality",
        type=click.Choice(get_args(Quality)),
        default=Settings.quality,
        help="The published model; one that also follows light, shake and shadows; "
        "or that, slower, with sharper moving objects.",
    ),
    flag(
        "--fill",
        type=click.Choice(get_args(Fill)),
        default=Settings.fill,
        help="What goes into the gaps: the best guess of the picture, or the background alone.",
    ),
    flag(
        "--lam",
        type=options.POSITIVE,
        default=Settings.lam,
        help="Weight of the foreground's smoothness. Higher drops small, brief objects.",
    ),
    flag(
        "--rank",
        type=options.RANK,
        help="Cap the background's ranks along rows, columns and time.  "
        "[default: no cap; for plain 0.8H,0.8W,1]",
    ),
    flag("--rho", type=options.POSITIVE, default=Settings.rho, help="Higher takes shorter steps."),
    flag("--max-iter", type=count(1), default=Settings.max_iter, help="Most iterations a stage."),
    flag(
        "--tol",
        type=options.NUMBER,
        default=Settings.tol,
        help="A stage stops below this relative change.",
    ),
    flag(
        "--solver",
        type=click.Choice(get_args(Solver)),
        default=Settings.solver,
        help="The compiled inner solver, or the published one, which is far slower.",
    ),
    flag("--background", type=PATH, metavar="IMAGE", help="A clean picture of the scene."),
)

foreground_flags = group(
    "Foreground masks",
    flag(
        "--threshold",
        type=options.THRESHOLD,
        default="auto",
        help="The difference from the background that is foreground, in 8-bit grey levels. "
        "auto follows each place's noise.",
    ),
    flag("--min-area", type=count(0), metavar="PIXELS", help="Drop smaller objects."),
    flag(
        "--roi",
        type=options.REGION,
        multiple=True,
        help="Mark foreground only where this image is white, or in this rectangle of the "
        "input's pixels. Several make a union.",
    ),
)
