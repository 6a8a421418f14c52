"""Whether a job starts afresh, goes on from a checkpoint, or is already done."""

import hashlib
import os
from dataclasses import replace
from enum import Enum, auto
from pathlib import Path
from typing import Any

from srtc_cli.errors import OutputError
from srtc_cli.jobs.checkpoint import has_checkpoint
from srtc_cli.jobs.job import AUTO, Job, default_options, flag_of
from srtc_cli.media.images import IMAGE_SUFFIXES
from srtc_cli.source.selection import STDIN, Rectangle
from srtc_cli.store.folder import Record, RunFolder
from srtc_cli.store.record import FORMAT_VERSION
from srtc_cli.version import __version__

# An input of up to this many bytes is known by its content, which takes a tenth of a second.
# A larger one is known by its size and modification time.
HASHED_BYTES = 64 * 2**20
# In the work folder of a run that its input stopped. It yields to the next attempt on that input.
BAD_INPUT = "bad-input"

# Files are compared by their fingerprints, and a resumed run keeps its stored plan.
_NOT_COMPARED = {"missing_mask", "observed_mask", "background", "roi", "max_memory", "strict"}


class Start(Enum):
    AFRESH = auto()
    CHECKPOINT = auto()
    FINISHED = auto()


def intent_of(job: Job) -> dict[str, Any]:
    """The fields of run.json that are known before the run starts."""
    return {
        "format_version": FORMAT_VERSION,
        "version": __version__,
        "run_id": job.run_id,
        "input": str(job.input),
        **({"pieces": list(map(str, job.pieces))} if job.pieces else {}),
        "settings": job.options(),
        "auto_format": job.format == AUTO,
        "fingerprints": _fingerprints(job),
    }


def _fingerprints(job: Job) -> dict[str, str]:
    """One for each option. That of a union lists its parts, sorted, as it has no order."""
    unions = job.unions()
    # The pieces of a recording share one input's allowance.
    shared = HASHED_BYTES // max(1, len(job.pieces))
    digests = {
        name: fingerprint(path, shared if path in job.pieces else None)
        for name, path in job.sources().items()
        if name.partition(" ")[0] not in unions
    }
    for name, parts in unions.items():
        own = {str(one) if isinstance(one, Rectangle) else fingerprint(Path(one)) for one in parts}
        digests |= {name: "+".join(sorted(own))} if own else {}
    return digests


def choose_start(job: Job, intent: Record, folder: RunFolder) -> tuple[Start, Job, Record]:
    """How to start, and the job and its intent under the defaults that a resumed run began with.

    Raises OutputError rather than lose an earlier run that --force has not given up.
    """
    unfinished = folder.unfinished() if has_checkpoint(folder.work) else None
    earlier = [(unfinished, Start.CHECKPOINT), (folder.finished, Start.FINISHED)]
    changes = []
    for record, start in earlier:
        if record is not None and (job.resume or record.get("run_id") == job.run_id):
            resumed, its_intent = _as_begun(job, intent, record)
            changes.append(_changes(record, its_intent))
            if not changes[-1]:
                return start, resumed, its_intent
    if not job.force:
        _spare_earlier_run(folder, intent, unfinished, changes)
    return Start.AFRESH, job, intent


def _as_begun(job: Job, intent: Record, record: Record) -> tuple[Job, Record]:
    """Before format 4 the default was an MP4, with no loss repaired and no times from stills."""
    format = record["settings"].get("format", "mp4")
    if record.get("auto_format", format == "mp4"):
        job = job.for_input(format)
    if record.get("old_defaults", record.get("format_version", 1) < 4):
        job = replace(job, loss=replace(job.loss, find_loss=bool(job.loss.find_loss)))
        intent = {**intent, "old_defaults": True}
    return job, {**intent, "settings": job.options()}


def _spare_earlier_run(
    folder: RunFolder, intent: Record, unfinished: Record | None, changes: list[list[str]]
) -> None:
    if changes:
        raise OutputError(
            f"Cannot resume the run in {folder.path}: {'; '.join(changes[0])}. "
            "Repeat its command as it was, or start again with --force."
        )
    if folder.finished:
        raise OutputError(
            f"{folder.path} already holds a finished run: replace it with --force, "
            "or choose another folder with -o."
        )
    if unfinished is None:
        return
    same_file = unfinished["input"] == intent["input"] != str(STDIN)
    if not (same_file and (folder.work / BAD_INPUT).exists()):
        way_out = "continue it with --resume, or start again with --force"
        if str(STDIN) in (unfinished["input"], intent["input"]):
            way_out = "a stream cannot be resumed, so give --force, or another folder with -o"
        raise OutputError(f"{folder.path} holds an unfinished run: {way_out}.")


def _changes(before: Record, now: Record) -> list[str]:
    # An option that the earlier release did not have counts as left at its default.
    old, new = default_options() | {"find_loss": False} | before["settings"], now["settings"]
    found = [
        f"{flag_of(name)} was {_shown(name, old.get(name))} and is now {_shown(name, value)}"
        for name, value in new.items()
        # A start of 2 is a frame and one of 2.0 a time, though the numbers are equal.
        if name not in _NOT_COMPARED and repr(old.get(name)) != repr(value)
    ]
    if new["strict"] and not old.get("strict"):
        found.append("it ran without --strict")
    old, new = before.get("fingerprints", {}), now["fingerprints"]
    changed = [name for name in sorted({*old, *new}) if old.get(name) != new.get(name)]
    pieces = sorted((name for name in changed if name.startswith("piece ")), key=len)
    found += [f"{flag_of(name)} has changed" for name in changed if name not in pieces]
    counts = [len(record.get("pieces", [0])) for record in (before, now)]
    if counts[0] != counts[1]:
        found.append(f"--join had {counts[0]} pieces and now has {counts[1]}")
    elif pieces:
        found.append(f"{pieces[0]} has changed")
    return found


def _shown(name: str, value: object) -> str:
    if name == "find_loss" and value is False:
        return "off"
    if isinstance(value, list):
        return ",".join(map(str, value))
    return (
        "not given" if value is None or value is False else "given" if value is True else str(value)
    )


def fingerprint(path: Path, hashed_bytes: int | None = None) -> str:
    """A digest that changes when the file, or any picture in the folder, does.

    What cannot be read is left out, for the clip's reader to report.
    """
    files = [(name, file, file.stat()) for name, file in _files(path)]
    by_content = sum(status.st_size for *_, status in files) <= (hashed_bytes or HASHED_BYTES)
    digest = hashlib.sha256()
    for name, file, status in files:
        digest.update(os.fsencode(f"{name}\0{status.st_size}\0"))
        if by_content and os.access(file, os.R_OK):
            digest.update(file.read_bytes())
        else:
            digest.update(str(status.st_mtime_ns).encode())
    return digest.hexdigest()[:32]


def _files(path: Path) -> list[tuple[str, Path]]:
    if not os.access(path, os.R_OK):
        return []
    if path.is_file():
        return [("", path)]
    folders = [folder for folder in (path, path / "input") if folder.is_dir()]
    pictures = (
        file
        for folder in folders
        for file in folder.iterdir()
        if file.suffix.lower() in IMAGE_SUFFIXES and not file.name.startswith(".")
    )
    return sorted((file.name, file) for file in pictures if file.is_file())
