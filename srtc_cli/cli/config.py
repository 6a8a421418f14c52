"""--config: flags from a TOML file, as defaults that the command line overrides."""

import os
import re
from difflib import get_close_matches
from pathlib import Path
from typing import Any

import click

from srtc_cli.cli import options

# Characters. A file of every flag has a few hundred.
_LARGEST = 2**20
# The parser's time and memory grow with the square of a dotted key's parts.
_MOST_DOTS = 2000


def _load(context: click.Context, parameter: click.Parameter, path: Path | None) -> None:
    if path is None or context.resilient_parsing:
        return
    flags = {
        name.removeprefix("--"): flag
        for flag in context.command.params
        for name in flag.opts
        if name.startswith("--") and flag is not parameter
    }
    defaults: dict[str, Any] = {}
    for key, value in _read(path).items():
        if key not in flags:
            meant = key.lower().strip("-").replace("_", "-")
            (nearest,) = get_close_matches(meant, flags, n=1, cutoff=0)
            hint = "keys stand alone, in no [table]; " if isinstance(value, dict) else ""
            raise click.UsageError(
                f"{path} has an unknown key {key!r}: {hint}the nearest is {nearest!r}."
            )
        flag = flags[key]
        if flag.name in defaults:
            raise click.UsageError(f"{path} gives {key!r} under two names: keep one.")
        try:
            typed = _as_typed(flag, value, path.parent)
            flag.type_cast_value(context, typed)
        except click.BadParameter as error:
            raise click.UsageError(f"In {path}, {key}: {error.message}") from None
        defaults[str(flag.name)] = typed
    context.default_map = defaults


def _read(path: Path) -> dict[str, Any]:
    import tomllib

    try:
        with path.open(encoding="utf-8-sig") as file:
            text = file.read(_LARGEST + 1)
        if len(text) > _LARGEST or text.count(".") > _MOST_DOTS:
            raise ValueError("it is far too long")
        return tomllib.loads(text)
    except UnicodeDecodeError:
        raise click.UsageError(f"{path} is not text in UTF-8: save it so.") from None
    except OSError as error:
        raise click.UsageError(f"Cannot read {path} ({error.strerror}): check the path.") from None
    except (ValueError, RecursionError) as error:
        raise click.UsageError(
            f"{path} is not TOML ({error}): write lines such as min-area = 5 or "
            "output = 'runs', with any text in single quotes."
        ) from None


def _as_typed(flag: click.Parameter, value: object, folder: Path) -> object:
    """`value` as the command line would give it, so that one parser checks both."""
    is_switch = getattr(flag, "is_flag", False)
    if isinstance(value, bool) != is_switch:
        wanted = "true or false, without quotes" if is_switch else "a value, not true or false"
        raise click.BadParameter(f"give {wanted}.")
    if is_switch:
        return value
    items = value if isinstance(value, list) else [value]
    if any(isinstance(item, dict) for item in items):
        raise click.BadParameter("give a value, not a table.")
    # A list of numbers is one rectangle.
    if flag.multiple and not (items and all(isinstance(item, int) for item in items)):
        return [_from_folder(flag, _text(item), folder) for item in items]
    if isinstance(value, list) and isinstance(flag.type, click.Path):
        raise click.BadParameter("give one path, not a list.")
    typed = _from_folder(flag, _text(value), folder)
    return [typed] if flag.multiple else typed


def _text(value: object) -> str:
    return ",".join(map(_text, value)) if isinstance(value, list) else str(value)


def _from_folder(flag: click.Parameter, text: str, folder: Path) -> str:
    """A path counts from the file's folder, and may begin with `~`."""
    placed = str(folder.absolute() / os.path.expanduser(text))  # noqa: PTH111
    region = flag.type is options.REGION
    if not text or not (region or isinstance(flag.type, click.Path)):
        return text
    if re.search(r"[\x00-\x1f]", text):
        raise click.BadParameter(f"{text!r} holds an escape: put the path in single quotes.")
    return text if region and options.is_numeric(text) and not os.path.lexists(placed) else placed


config_option = click.option(
    "--config",
    type=options.PATH,
    metavar="FILE",
    is_eager=True,
    expose_value=False,
    callback=_load,
    help="Take flags from this TOML file, as in min-area = 5. The command line wins.",
)
