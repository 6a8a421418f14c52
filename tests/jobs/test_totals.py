import numpy as np
import pytest

from srtc_cli.jobs.totals import Totals


def test_the_still_comes_from_the_longest_scene():
    totals = Totals()
    assert totals.longest_scene_in(0, 10, [7]) == range(7)
    assert totals.longest_scene_in(10, 20, [12, 18]) is None
    assert totals.longest_scene_in(20, 30, [28]) == range(20, 28)
    assert totals.longest_scene_in(30, 40, [30]) is None
    assert totals.scene_cuts == 5


@pytest.mark.parametrize("dtype", [np.uint8, np.float32])
def test_pixels_that_were_really_lost_are_not_scored(dtype):
    frame, recovered = (np.array(row, dtype).reshape(1, 3, 1) for row in ([9, 9, 0], [9, 6, 99]))
    totals = Totals()
    totals.score(
        frame, np.array([[False, True, True]]), np.array([[False, True, False]]), recovered
    )
    assert (totals.error, totals.scored) == (9, 2)
