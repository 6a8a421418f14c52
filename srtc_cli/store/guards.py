"""What every command that writes a folder must know about what is already there."""

import json
import os
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from srtc_cli.errors import OutputError
from srtc_cli.store.layout import is_numbered

# File managers drop these into any folder that they show.
_STRAYS = {".DS_Store", "Thumbs.db", "desktop.ini"}
# Bytes. A record holds a few thousand.
_LARGEST_RECORD = 2**24


class BusyError(OutputError):
    """Another run holds the folder."""


@contextmanager
def locked(path: Path, folder: Path) -> Iterator[None]:
    """Hold the file at `path` for `folder`. The system lets it go if this process dies."""
    from filelock import FileLock, Timeout

    lock = FileLock(path, timeout=0)
    try:
        lock.acquire()
    except Timeout:
        raise BusyError(
            f"Another srtc run is writing to {folder}: wait for it, or choose another folder "
            "with -o."
        ) from None
    try:
        yield
    finally:
        with suppress(OSError):  # Windows cannot remove an open file, and filelock does it there.
            path.unlink()
        lock.release()


def require_ours(folder: Path, command: str, made_here: Callable[[], object]) -> None:
    """Refuse `folder` unless it is absent or empty, or `made_here` knows it for `command`'s."""
    if not os.path.lexists(folder):
        return
    if not folder.is_dir():
        raise OutputError(f"{folder} is not a folder: choose another name with -o.")
    if any(entry.name not in _STRAYS for entry in folder.iterdir()) and not made_here():
        raise OutputError(
            f"{folder} holds files that {command} did not make: "
            "choose a new or empty folder with -o."
        )


def spare_inputs(inputs: Iterable[Path], folder: Path, names: Iterable[str]) -> None:
    """Refuse to write `names` in `folder` if an input is that folder, or lies in one of them."""
    places = [folder / name for name in names]
    for source in inputs:
        real = Path(os.path.realpath(source))
        above = (real, *real.parents)
        if _same(source, folder) or any(_same(a, place) for a in above for place in places):
            raise OutputError(
                f"{source} is an input, and writing to {folder} would replace it: "
                "choose another folder with -o."
            )


def _same(first: Path, second: Path) -> bool:
    return first.exists() and second.exists() and first.samefile(second)


def read_object(path: Path) -> dict[str, Any] | None:
    """The JSON object in a small file; None if there is no such file, or it holds anything else."""
    if not path.is_file() or path.stat().st_size > _LARGEST_RECORD:
        return None
    try:
        content = json.loads(path.read_bytes())
    except (FileNotFoundError, ValueError, RecursionError):
        return None
    return content if isinstance(content, dict) else None


def remove_numbered(folder: Path) -> None:
    """Remove the files that srtc numbers. Any other file is the user's, and stays."""
    for entry in list(folder.iterdir()):
        if is_numbered(entry):
            entry.unlink()


def absent_folders(folder: Path) -> list[Path]:
    """The folders that making `folder` would create, innermost first."""
    return [place for place in (folder, *folder.parents) if not place.exists()]


def remove_if_empty(*folders: Path) -> None:
    for folder in folders:
        with suppress(OSError):
            folder.rmdir()
