"""Write a damaged copy of a clip: lossless frames with 0 at the missing pixels, and their masks.

The copy is built in a hidden folder and moves up once it is complete, so an earlier one
survives any failure. `degrade.json` comes last, and marks a finished copy.
"""

import json
import os
import re
import shutil
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from srtc_cli.errors import OutputError
from srtc_cli.jobs.choices import Loss, Selection
from srtc_cli.jobs.events import Note, Progress, Tell
from srtc_cli.jobs.lock import Lock
from srtc_cli.jobs.source import Sample, Source, open_source
from srtc_cli.media.files import writing
from srtc_cli.media.images import encode_png
from srtc_cli.media.writers import frame_name, png_holds
from srtc_cli.version import __version__

RECORD = "degrade.json"
_KIND = "srtc degrade"
_FORMAT_VERSION = 1
_PARTS = ("frames", "missing")
_PRIVATE = ".srtc-degrade"
_NUMBERED = re.compile(r"\d{6,}\.(png|tif)")
# File managers drop these into any folder that they show.
_STRAYS = (".DS_Store", "Thumbs.db", "desktop.ini")


def degrade(
    path: Path,
    folder: Path,
    selection: Selection,
    loss: Loss,
    *,
    force: bool = False,
    strict: bool = False,
    tell: Tell = lambda event: None,
) -> dict[str, Any]:
    """Write the copy of the clip at `path` into `folder`, and return its record."""
    warnings: list[str] = []

    def warn(text: str) -> None:
        warnings.append(text)
        tell(Note(text, warning=True))

    inputs = [path, *(Path(mask) for mask in (loss.missing_mask, loss.observed_mask) if mask)]
    with writing(folder):
        _require_ours(folder, inputs)
        with _claimed(folder) as draft:
            if not force and any(os.path.lexists(folder / name) for name in (RECORD, *_PARTS)):
                raise OutputError(
                    f"{folder} holds an earlier copy: add --force, or name another with -o."
                )
            source = open_source(path, selection, loss, strict=strict, warn=warn)
            count, ratio = _write_frames(source, draft, tell)
            record = {
                "made_by": _KIND,
                "format_version": _FORMAT_VERSION,
                "version": __version__,
                "input": str(path.absolute()),
                "first_frame": source.first_index,
                "frames": count,
                **{name: getattr(source, name) for name in ("height", "width", "channels", "fps")},
                "missing_ratio": ratio,
                "settings": asdict(selection) | asdict(loss),
                "warnings": warnings,
            }
            (draft / RECORD).write_text(json.dumps(record, indent=2) + "\n", encoding="ascii")
            _publish(draft, folder)
    return record


def _require_ours(folder: Path, inputs: list[Path]) -> None:
    if not os.path.lexists(folder):
        return
    if not folder.is_dir():
        raise OutputError(f"{folder} is not a folder: choose another name with -o.")
    ours = _has_record(folder) or (folder / _PRIVATE).is_dir()
    linked = any((folder / name).is_symlink() for name in (*_PARTS, _PRIVATE))
    if linked or (not ours and any(entry.name not in _STRAYS for entry in folder.iterdir())):
        raise OutputError(
            f"{folder} holds files that srtc degrade did not make: "
            "choose a new or empty folder with -o."
        )
    for path in inputs:
        if any(path.resolve().is_relative_to(folder.resolve() / part) for part in _PARTS):
            raise OutputError(
                f"{path} is an input, and a copy in {folder} would replace it: "
                "choose another folder with -o."
            )


def _has_record(folder: Path) -> bool:
    try:
        return bool(json.loads((folder / RECORD).read_bytes())["made_by"] == _KIND)
    except (OSError, ValueError, KeyError, TypeError):
        return False


@contextmanager
def _claimed(folder: Path) -> Iterator[Path]:
    """Lock `folder` and give an empty place for the draft. Leaves no empty folder behind."""
    made = [place for place in (folder, *folder.parents) if not place.exists()]
    draft = folder / _PRIVATE / "draft"
    lock = Lock(folder / _PRIVATE / "lock", folder)
    try:
        shutil.rmtree(draft, ignore_errors=True)
        for part in _PARTS:
            (draft / part).mkdir(parents=True)
        yield draft
    finally:
        shutil.rmtree(draft, ignore_errors=True)
        lock.release()
        # While a copy is half moved up, only the private folder shows whose files those are.
        if _has_record(folder) or not any((folder / part).exists() for part in _PARTS):
            for place in (folder / _PRIVATE, *made):
                with suppress(OSError):
                    place.rmdir()


def _write_frames(source: Source, draft: Path, tell: Tell) -> tuple[int, float]:
    """Returns the number of frames, and the share of their pixels that is missing."""
    count = missing = 0
    with closing(source.stream()) as samples:
        for count, sample in enumerate(samples, 1):
            _write_sample(sample, draft)
            missing += int(np.count_nonzero(sample.missing))
            tell(Progress(count, source.estimate and max(count, source.estimate), "writing"))
    return count, missing / (count * source.height * source.width)


def _write_sample(sample: Sample, draft: Path) -> None:
    name = frame_name(sample.index)
    frame = np.where(sample.missing[..., None], 0, sample.frame)
    (draft / "missing" / name).write_bytes(encode_png(sample.missing))
    if png_holds(frame.dtype):
        (draft / "frames" / name).write_bytes(encode_png(frame))
    else:
        from srtc_cli.media.tiff import write_page

        write_page((draft / "frames" / name).with_suffix(".tif"), frame)


def _publish(draft: Path, folder: Path) -> None:
    """Replace the numbered pictures in `folder`. Any other file there is the user's, and stays."""
    (folder / RECORD).unlink(missing_ok=True)
    for part in _PARTS:
        (folder / part).mkdir(exist_ok=True)
        for entry in list((folder / part).iterdir()):
            if _NUMBERED.fullmatch(entry.name):
                entry.unlink()
        for entry in list((draft / part).iterdir()):
            entry.replace(folder / part / entry.name)
    (draft / RECORD).replace(folder / RECORD)
