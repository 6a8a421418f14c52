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
    assert (totals.error * totals.error_unit**2, totals.scored) == (pytest.approx(9), 2)


@pytest.mark.parametrize("unit", [1e-300, 1e300])
def test_the_score_is_the_same_in_any_units(unit):
    frame, recovered = unit * np.array([[0, 10.0], [0, 9]]).reshape(2, 1, 2, 1)
    totals, lost = Totals(frames=1), np.array([[False, True]])
    totals.score(frame, lost, lost, recovered)
    assert totals.results(2, frame.dtype)["recovered_psnr"] == pytest.approx(10 * np.log10(200))
