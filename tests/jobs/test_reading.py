from contextlib import closing

import numpy as np
import pytest

from srtc_cli.jobs.reading import SampleFeed
from srtc_cli.source.selection import Loss, Selection
from srtc_cli.source.stream import open_source
from tests.jobs.clips import moving_square


@pytest.mark.parametrize("expected", [None, 6, 20])
def test_the_sample_does_not_depend_on_what_was_drawn_ahead(clip_file, expected):
    source = open_source(clip_file, Selection(), Loss(), warn=pytest.fail)
    with closing(SampleFeed(source, expected)) as sample:
        frames = [frame for frame, _ in sample(6)]
    assert np.array_equal(frames, moving_square()[0][::5])
