"""A run's own input, read again: as its truth, and for the places of its absent frames."""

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
from srtc_cli.source.timeline import Timeline


def own_frames(run: FinishedRun) -> Callable[[], Iterator[tuple[np.ndarray, np.ndarray]]]:
    """What reads each frame, with the pixels that were really lost and so have no truth."""
    excerpt = run.excerpt
    if excerpt.source.name == "-" and not excerpt.source.exists():
        raise SettingError(
            "This run came from a pipe, which cannot be read again: give --truth-video."
        )

    names = run.settings.keys() & {field.name for field in fields(Selection)}
    selection = Selection(**{name: run.settings[name] for name in names})
    clip = open_joined(run.inputs, selection.channel)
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


def stored_frames(run: FinishedRun, count: int) -> dict[int, int] | None:
    """Each of the run's frames that its input stores, with its index among those.

    None unless the run's indices count absent frames too, and the input stores `count` frames.
    """
    frames, absent = run.excerpt.frames, run.record["lost_frames"]["absent"]
    if not (absent or frames.start) or not all(map(Path.is_file, run.inputs)):
        return None
    timeline = Timeline(open_joined(run.inputs, run.excerpt.channel), run.settings["find_loss"])
    stored = range(timeline.stored_from(frames.start), timeline.stored_from(frames.stop))
    if not timeline.absent or timeline.stored.count_frames(lambda problem: None) != count:
        return None
    return {timeline.place_of(index): index for index in stored}
