import numpy as np
import pytest

from srtc_cli import separate
from tests.core.scenes import SIZE, boxes, crossing, f_score, film, rms, scenery

SCENE = scenery()


def without(times, shape):
    missing = np.zeros(shape, bool)
    missing[times] = True
    return missing


@pytest.mark.parametrize("gap", [slice(12, 13), slice(11, 13)])
def test_an_object_is_marked_on_its_way_through_lost_frames_in_a_changing_light(gap):
    objects, scenes = (
        crossing(),
        SCENE * np.abs(np.linspace(-0.3, 0.3, 24)[:, None, None] ** 2 * 4 + 0.7),
    )
    result = separate(film(scenes, objects), without(gap, objects.shape))
    assert f_score(result.masks[gap], objects[gap]) > 0.85
    assert rms(result.background[gap], scenes[gap]) < 3


@pytest.mark.parametrize("gap", [slice(0, 4), slice(8, 22)])
def test_the_background_keeps_its_light_through_a_long_gap(gap):
    scenes = SCENE * np.interp(range(40), [4, 39], [0.7, 1.15])[:, None, None]
    result = separate(film(scenes, boxes([None] * 40)), without(gap, scenes.shape))
    assert not result.masks.any()
    assert max(map(rms, result.background, scenes)) < 2


def test_a_dead_column_of_a_mosaic_is_filled_from_its_own_colours():
    rows, columns = np.indices(SIZE)
    mosaic = scenery(grain=4) * np.array([[0.5, 1], [1, 0.3]])[rows % 2, columns % 2]
    result = separate(film(mosaic, boxes([None] * 8)), np.tile(columns == 31, (8, 1, 1)))
    assert rms(result.background[..., 31], mosaic[:, 31]) < 2
