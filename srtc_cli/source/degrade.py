"""Write a damaged copy of a clip: lossless frames with 0 at the missing pixels, and their masks.

The copy is built in a hidden folder and moves up once it is complete, so an earlier one
survives any failure. `degrade.json` comes last, and marks a finished copy.
"""

import json
import os
import shutil
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from srtc_cli.errors import OutputError, writing
from srtc_cli.media.files import flush, flush_all, put_in_place
from srtc_cli.media.images import write_image
from srtc_cli.media.writers import frame_name, png_holds
from srtc_cli.progress import Note, Progress, Tell
from srtc_cli.source.selection import Loss, Selection
from srtc_cli.source.stream import Source, SourceFrame, open_source
from srtc_cli.store.guards import (
    absent_folders,
    locked,
    read_object,
    remove_if_empty,
    remove_numbered,
    require_ours,
    spare_inputs,
)
from srtc_cli.store.record import one_or_several, plain
from srtc_cli.version import __version__

RECORD = "degrade.json"
_KIND = "srtc degrade"
# Version 2 has `find_loss` among its settings, under which absent frames are numbered too.
# Version 3 has `end` and `grow_missing` there.
# In version 4 `find_loss` is null by default, and then too they are numbered.
_FORMAT_VERSION = 4
_PARTS = ("frames", "missing")
_PRIVATE = ".srtc-degrade"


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

    inputs = [path, *map(Path, loss.mask_files)]
    with writing(folder):
        require_ours(folder, _KIND, lambda: _is_a_copy(folder))
        spare_inputs(inputs, folder, (*_PARTS, _PRIVATE))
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
                "settings": plain(
                    vars(selection)
                    | vars(loss)
                    | {"missing_mask": one_or_several(loss.missing_mask)}
                ),
                "warnings": warnings,
            }
            (draft / RECORD).write_text(json.dumps(record, indent=2) + "\n", encoding="ascii")
            _publish(draft, folder)
    return record


def _is_a_copy(folder: Path) -> bool:
    linked = any((folder / name).is_symlink() for name in (*_PARTS, _PRIVATE))
    return not linked and (_has_record(folder) or (folder / _PRIVATE).is_dir())


def _has_record(folder: Path) -> bool:
    return (read_object(folder / RECORD) or {}).get("made_by") == _KIND


@contextmanager
def _claimed(folder: Path) -> Iterator[Path]:
    """Lock `folder` and give an empty place for the draft. Leaves no empty folder behind."""
    made = absent_folders(folder)
    draft = folder / _PRIVATE / "draft"
    try:
        with locked(folder / _PRIVATE / "lock", folder):
            try:
                shutil.rmtree(draft, ignore_errors=True)
                for part in _PARTS:
                    (draft / part).mkdir(parents=True)
                yield draft
            finally:
                shutil.rmtree(draft, ignore_errors=True)
    finally:
        # While a copy is half moved up, only the private folder shows whose files those are.
        if _has_record(folder) or not any((folder / part).exists() for part in _PARTS):
            remove_if_empty(folder / _PRIVATE, *made)


def _write_frames(source: Source, draft: Path, tell: Tell) -> tuple[int, float]:
    """Returns the number of frames, and the share of their pixels that is missing."""
    count = missing = 0
    with closing(source.stream()) as samples:
        for count, sample in enumerate(samples, 1):
            _write_sample(sample, draft, source)
            missing += int(np.count_nonzero(sample.missing))
            tell(Progress(count, source.estimate and max(count, source.estimate), "writing"))
    return count, missing / (count * source.height * source.width)


def _write_sample(sample: SourceFrame, draft: Path, source: Source) -> None:
    name = frame_name(sample.index)
    frame = np.where(sample.missing[..., None], 0, sample.frame)
    write_image(draft / "missing" / name, sample.missing)
    if png_holds(frame.dtype):
        write_image(draft / "frames" / name, frame)
    else:
        from srtc_cli.media.tiff import write_page

        page = (draft / "frames" / name).with_suffix(".tif")
        write_page(page, frame, source.playback.calibration)


def _publish(draft: Path, folder: Path) -> None:
    """Replace the numbered pictures in `folder`."""
    for part in _PARTS:
        flush_all((draft / part).iterdir())
    (folder / RECORD).unlink(missing_ok=True)
    flush(folder)
    for part in _PARTS:
        (folder / part).mkdir(exist_ok=True)
        remove_numbered(folder / part)
        for entry in list((draft / part).iterdir()):
            entry.replace(folder / part / entry.name)
    flush_all([*(folder / part for part in _PARTS), folder])
    put_in_place(draft / RECORD, folder / RECORD)
