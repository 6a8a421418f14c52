"""run.json: the summary of a run, written last so that it marks the run as finished."""

import json
import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from srtc_cli.errors import InputError, writing
from srtc_cli.media.files import put_in_place
from srtc_cli.store.guards import read_object
from srtc_cli.store.layout import PRIVATE, RECORD, TRACK_TABLE, run_names

# Raised when a field or a file changes its meaning; new fields do not raise it.
#   2: frames.csv ends with `seconds`, and under `find_loss` indices count absent frames too.
#   3: the objects output has a tracks.csv, and ids are given to whole tracks.
#   4: `find_loss` is null by default, and then too indices count absent frames. `seconds` follows
#      the names of frames and a stack's interval. objects.csv ends with `mean_value`.
FORMAT_VERSION = 4
LOSS_KINDS = ("absent", "flat", "concealed", "transient")
_REQUIRED = {"version": str, "input": str, "frames": int, "settings": dict}


class NewerFormatError(InputError):
    """A later srtc stored something that this one would misread."""


def read_run(run_dir: Path | str) -> dict[str, Any]:
    """The record of the finished run in `run_dir`, with the fields of today's format.

    `format_version` stays as stored, since it also tells what the folder's other files hold.
    """
    folder = Path(run_dir)
    path = folder / RECORD
    if not path.is_file():
        if (folder / PRIVATE).is_dir():
            raise InputError(
                f"The run in {folder} is unfinished: repeat its command with --resume."
            )
        raise InputError(f"{folder} holds no {RECORD}: give a folder made by `srtc separate`.")
    record = read_object(path) or {}
    version = record.get("format_version")
    require_known_format(path, version, FORMAT_VERSION)
    whole = all(isinstance(record.get(key), kind) for key, kind in _REQUIRED.items())
    if not isinstance(version, int) or not whole:
        raise InputError(f"{path} is damaged or not srtc's: give a folder made by `srtc separate`.")
    lost = dict.fromkeys(LOSS_KINDS, 0) | record.get("lost_frames", {})
    return record | {"lost_frames": lost, "settings": {"find_loss": False} | record["settings"]}


def names_of(record: Mapping[str, Any] | None) -> set[str]:
    """The files and subfolders that a run's record, or its intent, accounts for."""
    if record is None:
        return set()
    settings = record.get("settings", {})
    names = run_names(
        settings.get("outputs", ()), settings.get("format", ""), settings.get("find_defects", False)
    )
    # Beside a run of an earlier format, a file of this name is the user's.
    return names - {TRACK_TABLE} if record.get("format_version") in (1, 2) else names


def require_known_format(path: Path, version: object, newest: int) -> None:
    """Only a file's format is ever a reason to refuse it, never the release that wrote it."""
    if isinstance(version, int) and version > newest:
        raise NewerFormatError(
            f"{path} has format {version}, newer than this srtc reads: upgrade srtc."
        )


def write_run(run_dir: Path, record: Mapping[str, Any]) -> None:
    """Store `record` in one step: it is there whole or not at all."""
    draft = run_dir / PRIVATE / RECORD
    draft.parent.mkdir(exist_ok=True)
    with writing(run_dir / RECORD):
        draft.write_text(to_json(record) + "\n", encoding="ascii")
    put_in_place(draft, run_dir / RECORD)


def to_json(value: object) -> str:
    """Strict JSON, in which a number that is not finite is null."""
    return json.dumps(plain(value), indent=2, allow_nan=False)


def one_or_several(parts: Sequence[object]) -> str | list[str] | None:
    """How a record holds a flag that can be repeated."""
    texts = list(map(str, parts))
    return texts if len(texts) > 1 else next(iter(texts), None)


def plain(value: Any) -> Any:
    """`value` as JSON gives it back: lists for tuples, text for paths, Python's own numbers."""
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if isinstance(value, Path):
        return str(value)
    if hasattr(value, "item"):
        value = value.item()
    return None if isinstance(value, float) and not math.isfinite(value) else value
