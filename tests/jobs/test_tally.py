import numpy as np
import pytest

from srtc_cli.jobs.tally import Tally


def test_the_still_comes_from_the_longest_scene():
    tally = Tally()
    assert tally.longest_scene_in(0, 10, [7]) == range(7)
    assert tally.longest_scene_in(10, 20, [12, 18]) is None
    assert tally.longest_scene_in(20, 30, [28]) == range(20, 28)
    assert tally.longest_scene_in(30, 40, [30]) is None
    assert tally.scene_cuts == 5


@pytest.mark.parametrize("dtype", [np.uint8, np.float32])
def test_pixels_that_were_really_lost_are_not_scored(dtype):
    frame, recovered = (np.array(row, dtype).reshape(1, 3, 1) for row in ([9, 9, 0], [9, 6, 99]))
    tally = Tally()
    tally.score(frame, np.array([[False, True, True]]), np.array([[False, True, False]]), recovered)
    assert (tally.error, tally.scored) == (9, 2)
