"""A scene whose light changes by more than a gain can follow."""

import numpy as np
import pytest

from srtc_cli import separate
from tests.core.scenes import boxes, f_score, film, lost, rms
from tests.core.separate.scenery import COLUMNS, ROWS, SIZE, floor, glow

DAY = floor(150, 60)
# Shadows fall elsewhere, and a screen stays as bright as it was.
NIGHT = DAY * (0.15 + 0.35 * glow(20, 20, 70)[..., 0]) * np.where(COLUMNS > 100, 0.5, 1)
NIGHT = np.where((abs(ROWS - 80) < 8) & (abs(COLUMNS - 40) < 12), DAY, NIGHT)


def person(lefts):
    return boxes(lefts, top=30, side=24, size=SIZE)


def run(dark, objects, tones=(40, 110)):
    """The scene of each frame and the result. An object has one of the `tones` in each light."""
    dark = np.asarray(dark)[:, None, None]
    scenes = np.where(dark, NIGHT, DAY)
    clip = np.where(objects, np.where(dark, *tones[::-1]), scenes)
    return scenes, separate(film(clip, objects & False), lost(objects.shape), window=32)


@pytest.mark.parametrize("switch", [20, 45, 60])
@pytest.mark.parametrize("on", [False, True], ids=["off", "on"])
def test_a_switch_of_the_light_marks_nothing(switch, on):
    scenes, result = run((np.arange(90) >= switch) != on, person([None] * 90))
    assert not result.masks.any()
    assert max(map(rms, result.background, scenes)) < 2.5


def test_a_faint_walker_is_found_in_the_dark():
    walker = person([None] * 50 + list(range(-24, 96, 3)))
    _, result = run(np.arange(90) >= 40, walker, tones=(40, 12))
    assert f_score(result.masks, walker) > 0.9


def test_someone_who_stands_through_a_switch_stays_foreground():
    waiting = person([None] * 30 + list(range(-24, 60, 6)) + [60] * 76)
    _, result = run(np.arange(120) >= 75, waiting)
    assert f_score(result.masks[75:], waiting[75:]) > 0.9


def test_the_light_may_return_while_someone_hides_a_place():
    waiting = person([None] * 60 + list(range(-24, 60, 6)) + [60] * 76)
    _, result = run(abs(np.arange(150) - 75) < 35, waiting)
    assert f_score(result.masks[110:], waiting[110:]) > 0.95
    assert rms(result.background[-1], DAY) < 1.5
