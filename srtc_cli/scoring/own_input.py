"""A run's own input as its truth: the frames as the run read them, less the simulated loss."""

from collections.abc import Callable, Iterator
from contextlib import closing
from dataclasses import fields
from pathlib import Path

import numpy as np

from srtc_cli.errors import InputError, SettingError
from srtc_cli.scoring.results import FinishedRun
from srtc_cli.source.joined import open_joined
from srtc_cli.source.selection import Loss, Selection
from srtc_cli.source.stream import open_source


def own_frames(run: FinishedRun) -> Callable[[], Iterator[tuple[np.ndarray, np.ndarray]]]:
    """What reads each frame, with the pixels that were really lost and so have no truth."""
    excerpt = run.excerpt
    if excerpt.source.name == "-" and not excerpt.source.exists():
        raise SettingError(
            "This run came from a pipe, which cannot be read again: give --truth-video."
        )

    names = run.settings.keys() & {field.name for field in fields(Selection)}
    selection = Selection(**{name: run.settings[name] for name in names})
    pieces = [Path(piece) for piece in run.record.get("pieces") or [excerpt.source]]
    clip = open_joined(pieces, selection.channel)
    source = open_source(clip, selection, Loss.from_settings(run.settings), warn=lambda text: None)
    changed = InputError(f"{excerpt.source} has changed since the run: give --truth-video.")
    if (source.height, source.width, source.channels) != (*excerpt.size, excerpt.channels):
        raise changed

    def read() -> Iterator[tuple[np.ndarray, np.ndarray]]:
        with closing(source.stream()) as samples:
            for index in excerpt.frames:
                if (sample := next(samples, None)) is None or sample.index != index:
                    raise changed
                simulated = False if sample.simulated is None else sample.simulated
                yield sample.frame, sample.missing ^ simulated

    return read
