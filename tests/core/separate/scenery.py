"""Parts of the hard scenes."""

import numpy as np

from srtc_cli.core.engine.clip import Engine
from srtc_cli.core.grid.sample import sampler_of
from srtc_cli.core.separate.request import Request
from srtc_cli.settings import Settings
from tests.core.scenes import scenery

SIZE, COUNT = (100, 140), 56
ROWS, COLUMNS = np.indices(SIZE)
NOBODY = np.zeros((COUNT, *SIZE), bool)
STREET = np.dstack([scenery(seed, SIZE, 2.5, 40, 190) for seed in range(3)])


def floor(level, spread):
    return scenery(4, SIZE, 2, level - spread, level + spread)


def animal(top=44, rest=0, count=COUNT):
    """An oval that waits for `rest` frames and then walks to the right."""
    centres = 16 + 2 * np.maximum(np.arange(count) - rest, 0)[:, None, None]
    return np.hypot((COLUMNS - centres) / 11, (ROWS - top - 7) / 7.5) <= 1


def glow(row, column, radius):
    return np.exp(-np.square(np.hypot(ROWS - row, COLUMNS - column) / radius))[..., None]


def tuned(clip, missing, tuning, window=80, frame_seconds=1 / 30, **settings):
    """The masks and the background of a grey clip, with the method's tunables changed."""
    request = Request(settings=Settings(**settings), tuning=tuning, frame_seconds=frame_seconds)
    frames = clip[..., None]
    engine = Engine(request, window, sampler=sampler_of(frames, missing))
    results = [solved.result for solved in engine.run(zip(frames, missing, strict=True))]
    masks = np.concatenate([result.masks for result in results])
    return masks, np.concatenate([result.background for result in results])[..., 0]
