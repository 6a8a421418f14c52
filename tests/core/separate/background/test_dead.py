import numpy as np

from srtc_cli import separate
from srtc_cli.core.grid.fill import fill_planes
from srtc_cli.core.separate.background.dead import mend_dead


def damaged_stripes():
    """Fine slanted stripes that fade to the right, their rough fill, and the dead pixels."""
    rows, columns = np.mgrid[:48, :64]
    stripes = np.sin(1.3 * columns + 0.7 * rows) * (80 - columns)
    plate = np.float32([120 + stripes, 100 + 0.5 * stripes, 140 - 0.2 * stripes])
    dead = np.random.default_rng(0).random(rows.shape) < 0.1
    return plate, fill_planes(plate, dead), dead


def test_fitted_filters_restore_fine_texture_and_leave_live_pixels():
    plate, rough, dead = damaged_stripes()
    correction = mend_dead(rough, dead, 1.0) - rough
    assert not correction[:, ~dead].any()
    assert np.mean((rough + correction - plate) ** 2) < np.mean((rough - plate) ** 2) / 10


def test_a_limited_budget_goes_to_the_highest_contrast(monkeypatch):
    monkeypatch.setattr("srtc_cli.core.separate.background.dead.ALWAYS_AFFORDABLE", 50)
    _, rough, dead = damaged_stripes()
    _, columns = np.nonzero((mend_dead(rough, dead, 0.0) - rough)[0])
    assert len(columns) == 50
    assert columns.max() < 32


def test_nothing_dead_changes_nothing():
    _, rough, dead = damaged_stripes()
    np.testing.assert_array_equal(mend_dead(rough, dead & False, 1.0), rough)


def test_a_pixel_that_no_frame_shows_is_mended_in_the_background():
    plate, rough, dead = damaged_stripes()
    clip = np.repeat(np.moveaxis(plate, 0, -1)[None], 12, axis=0)
    background = np.moveaxis(separate(clip, dead).background[5], -1, 0)
    assert np.mean((background - plate)[:, dead] ** 2) < np.mean((rough - plate)[:, dead] ** 2) / 10
