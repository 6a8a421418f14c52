"""A run's folder: who may write to it, and how a new run takes an old one's place.

A run is written in place, with its working files in `.srtc/work`. When the folder holds a
finished run, the new one is built in `.srtc/next` instead, and moves up once it is complete.
The files on disk always say which step is next, so whoever locks the folder after a kill
carries on from there. Only files that a run's own record accounts for are ever removed.
"""

import os
import shutil
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from srtc_cli.errors import InputError, OutputError
from srtc_cli.media.files import flush, put_in_place, replacing
from srtc_cli.store.guards import (
    BusyError,
    absent_folders,
    locked,
    read_object,
    remove_if_empty,
    remove_numbered,
    require_ours,
    spare_inputs,
)
from srtc_cli.store.layout import PRIVATE, RECORD, STREAM, is_numbered
from srtc_cli.store.record import NewerFormatError, names_of, read_run, to_json

Record = Mapping[str, Any]

_LOCK = Path(PRIVATE, "lock")
_NEXT = Path(PRIVATE, "next")
_WORK = Path(PRIVATE, "work")
# The part of run.json that is known at the start: it accounts for an unfinished run's files.
_INTENT = _WORK / "intent.json"
# The record of a replaced run, for as long as any of its files remain.
_RETIRED = Path(PRIVATE, "retired.json")


class RunFolder:
    """A locked folder.

    Attributes:
        finished: The record of the finished run in it, if any.
        target: Where a new or unfinished run writes its outputs.
        work: Where that run keeps its checkpoint and half-made files.
    """

    def __init__(self, path: Path) -> None:
        self.path = path
        (path / STREAM).unlink(missing_ok=True)
        _promote(path)
        self.finished = _finished(path)
        self.target = path / _NEXT if self.finished else path
        self.work = self.target / _WORK

    def unfinished(self) -> Record | None:
        """What the unfinished run in this folder set out to do, if there is one."""
        return read_object(self.target / _INTENT)

    def check_room(self, intent: Record, inputs: Iterable[Path]) -> None:
        """Refuse a run that would overwrite or remove an input, or a file of the user's."""
        earlier = names_of(self.finished or self.unfinished())
        wanted = names_of(intent)
        spare_inputs(inputs, self.path, {*earlier, *wanted, PRIVATE})
        for name in sorted(wanted - earlier):
            if _in_the_way(self.path / name):
                raise OutputError(
                    f"{self.path / name} is not from an srtc run and would be overwritten: "
                    "move it, or choose another folder with -o."
                )

    def declare(self, intent: Record) -> None:
        """Say what is about to be written, before any of it is."""
        self.work.mkdir(parents=True, exist_ok=True)
        with replacing(self.target / _INTENT) as draft:
            draft.write_text(to_json(intent), encoding="ascii")
        for folder in self.work.relative_to(self.path.parent).parents:
            flush(self.path.parent / folder)

    def discard(self) -> None:
        """Remove the unfinished run: first what could resume it, last what accounts for it."""
        intent = self.unfinished()
        if (self.target / RECORD).exists():  # It was finished at the last moment.
            return
        for path in self.work.glob("checkpoint*"):
            path.unlink()
            flush(self.work)
        _remove_outputs(self.target, intent)
        _remove_tree(self.target if self.finished else self.work)

    def publish(self) -> None:
        """Once `target` has its run.json: replace the old run, and drop the working files."""
        _promote(self.path)


@contextmanager
def claim(path: Path) -> Iterator[RunFolder]:
    """Lock the folder at `path`, which is absent, empty or srtc's. Leaves no empty folder."""
    require_ours(path, "srtc", lambda: (path / PRIVATE).is_dir() or _finished(path))
    made = absent_folders(path)
    try:
        with locked(path / _LOCK, path):
            yield RunFolder(path)
    finally:
        remove_if_empty(path / PRIVATE, *made)


def is_held(path: Path) -> bool:
    """Whether a run has the folder locked right now."""
    try:
        with claim(path):
            return False
    except BusyError:
        return True


def latest_run(path: Path) -> Record | None:
    """The record or the intent of the newest run in a folder, read without locking it."""
    found = (read_object(path / name) for name in (_NEXT / _INTENT, RECORD, _INTENT))
    return next(filter(None, found), None)


def _finished(path: Path) -> Record | None:
    if not os.path.lexists(path / RECORD):
        return None
    try:
        return read_run(path)
    except NewerFormatError:
        raise
    except InputError as error:
        raise OutputError(
            f"{path} holds a {RECORD} that is damaged, or that srtc did not make: "
            "choose another folder with -o."
        ) from error


def _promote(path: Path) -> None:
    """Move a complete `.srtc/next` up. Every step may be repeated."""
    staged = path / _NEXT
    if (staged / RECORD).exists():
        if (path / RECORD).exists():
            (path / RECORD).replace(path / _RETIRED)
        _remove_outputs(path, read_object(path / _RETIRED))
        (path / _RETIRED).unlink(missing_ok=True)
        for name in names_of(read_object(staged / RECORD)):
            _move(staged / name, path / name)
        flush(path)
        put_in_place(staged / RECORD, path / RECORD)
    if (path / RECORD).exists():
        _remove_tree(path / _WORK)
        if not (staged / _INTENT).exists() or _same_run(staged / _INTENT, path / RECORD):
            _remove_tree(staged)


def _same_run(intent: Path, record: Path) -> bool:
    return (read_object(intent) or {}).get("run_id") == (read_object(record) or {}).get("run_id")


def _move(source: Path, destination: Path) -> None:
    if source.is_dir() and destination.is_dir():  # It still holds files of the user's.
        for entry in list(source.iterdir()):
            shutil.move(entry, destination / entry.name)
        flush(destination)
    elif source.exists():
        source.replace(destination)


def _remove_outputs(path: Path, record: Record | None) -> None:
    for place in (path / name for name in names_of(record)):
        if not place.is_dir() or place.is_symlink():
            place.unlink(missing_ok=True)
            continue
        remove_numbered(place)
        remove_if_empty(place)


def _remove_tree(path: Path) -> None:
    if path.exists():
        shutil.rmtree(path)


def _in_the_way(place: Path) -> bool:
    if place.is_dir() and not place.suffix:
        return any(map(is_numbered, place.iterdir()))
    return os.path.lexists(place)
