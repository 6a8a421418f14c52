"""Facts about a whole clip that no one window can give. Each costs a pass over its frames."""

from collections.abc import Callable, Iterator
from contextlib import closing

import numpy as np

from srtc_cli.core.grid import levels
from srtc_cli.source.stream import Source


def display_range(source: Source, check: Callable[[], None]) -> list[float]:
    """The values that pictures show as black and as white, the same in every frame.

    The solver's own levels widen as it meets new values, which would make a video flicker.
    `check` is called for each frame, and may raise to stop the pass.
    """
    if source.dtype == np.uint8:
        return [0.0, levels.WHITE]

    def frames() -> Iterator[tuple[np.ndarray, np.ndarray]]:
        for sample in samples:
            check()
            yield sample.frame, sample.missing

    with closing(source.stream()) as samples:
        return levels.display_range(frames(), source.dtype)


def observed_later(source: Source, skip: int, check: Callable[[], None]) -> bool:
    """Whether any pixel is observed after the first `skip` frames. Stops at the first."""
    with closing(source.stream(skip)) as samples:
        for sample in samples:
            check()
            if not sample.missing.all():
                return True
    return False
