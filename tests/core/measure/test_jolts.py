import numpy as np
import pytest

from srtc_cli import separate
from srtc_cli.core.measure.jolts import has_slipped
from tests.core.scenes import boxes, f_score, film, lost, scenery

SIZE = (100, 140)
TABLE, DISH = scenery(0, SIZE, 2, 30, 150), scenery(1, SIZE, 2, 175, 215)


def arena(down, across):
    rows, columns = np.indices(SIZE)
    radius = np.hypot(rows - 50 - down, columns - 70 - across)
    inside = np.roll(DISH, (down, across), (0, 1))
    return np.float32(np.select([radius < 38, radius < 41], [inside, 20], TABLE))


def slipped(before, after):
    return has_slipped(*([np.float32(one)[None] for one in side] for side in (before, after)))


def test_a_slip_is_of_one_part_and_comes_to_rest():
    home = arena(0, 0)
    assert slipped([home], [arena(3, -6)] * 3)
    assert slipped([home], [0.7 * arena(-2, 2)] * 3)
    assert not slipped([home], [np.roll(home, (3, -6), (0, 1))] * 3)
    assert not slipped([home], [arena(0, 2), arena(0, 6), arena(0, 10)])


@pytest.mark.parametrize("side", [8, 20, 40])
def test_what_comes_or_goes_is_no_slip(side):
    home = arena(0, 0)
    visited = np.where(boxes([50, 62, 74], 30, side, SIZE).any(axis=0), 20, home)
    assert not slipped([home], [visited] * 3)
    assert not slipped([visited], [home] * 3)


@pytest.mark.parametrize(("when", "window"), [(20, None), (14, 32), (40, 32)])
def test_a_nudged_dish_is_not_marked(when, window):
    scenes = np.stack([arena(0, 0)] * when + [arena(-3, 5)] * (64 - when))
    animal = boxes([45 + abs(3 * time % 80 - 40) for time in range(64)], 42, 12, SIZE)
    result = separate(film(scenes, animal, 30), lost(animal.shape, 0.3), window=window)
    assert f_score(result.masks, animal) > 0.93
