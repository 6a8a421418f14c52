import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from srtc_cli import separate
from srtc_cli.core.grid.cells import median
from srtc_cli.core.grid.footage import Footage
from srtc_cli.core.grid.levels import Levels
from srtc_cli.core.separate.background.candidates import Candidates
from srtc_cli.core.separate.background.start import first_guess
from srtc_cli.core.tuning import Tuning
from tests.core.scenes import boxes, f_score, film, lost, rms, scenery

SCENE = scenery()
COMES, GOES = list(range(-12, 24, 6)), list(range(30, 66, 6))
# In each, the place is hidden for two thirds of the clip.
STAYS = {
    "start": [24] * 40 + GOES + [None] * 14,
    "middle": [None] * 4 + COMES + [24] * 40 + GOES + [None] * 4,
    "end": [None] * 14 + COMES + [24] * 40,
}


@given(st.integers(1, 12), st.integers(0, 10**6))
def test_the_sorting_network_gives_the_median(count, seed):
    frames = np.random.default_rng(seed).integers(0, 9, (count, 4, 5)).astype(np.float32)
    np.testing.assert_array_equal(median(frames), np.median(frames, axis=0))


@pytest.mark.parametrize("when", STAYS)
@pytest.mark.parametrize("value", [20, 240])
def test_someone_still_for_most_of_the_clip_stays_out_of_the_plate(when, value):
    objects = boxes(STAYS[when])
    clip = film(SCENE, objects, value)
    assert np.abs(np.median(clip, axis=0) - SCENE).max() > 60
    cells = Footage(clip[..., None], objects & False, Levels()).cells()
    guess = first_guess(cells, Tuning())
    assert np.abs(guess.plate[0] - SCENE).max() < 6
    assert guess.inliers[objects].mean() < 0.01
    assert guess.inliers[~objects].mean() > 0.9


@pytest.mark.parametrize("when", STAYS)
@pytest.mark.parametrize("window", [16, None])
def test_someone_still_is_foreground_throughout_whatever_the_window(when, window):
    objects = boxes(STAYS[when])
    result = separate(film(SCENE, objects, 20), lost(objects.shape), window=window)
    assert f_score(result.masks, objects) > 0.9
    assert rms(result.background, SCENE) < 2


def shelves(wall, size=(100, 140)):
    """A plain wall, crossed by a bright band with much on it."""
    scene, things = scenery(5, size, 3, wall - 12, wall + 12), scenery(6, size, 1.5, -150, 500)
    scene[40:62] = things[40:62].clip(40, 215)
    return scene


@pytest.mark.parametrize(("ratio", "error"), [(0.5, 2), (0.8, 4)])
@pytest.mark.parametrize(("coat", "width"), [(88, 28), (100, 36), (55, 44)])
def test_a_plain_coat_that_passes_does_not_replace_the_busy_scene_behind_it(
    coat, width, ratio, error
):
    scene = shelves(100)
    walker = boxes([110 - 3 * time // 2 for time in range(72)], top=20, side=60, size=scene.shape)
    walker &= ~np.roll(walker, width, axis=2) | (np.arange(140) < width)
    result = separate(film(scene, walker, coat, noise=2), lost(walker.shape, ratio))
    assert rms(result.background, scene) < error


def test_the_scene_is_learnt_in_the_light_though_most_of_the_clip_is_dark():
    objects = boxes([None] * 40 + list(range(2, 50, 2)))
    light = np.where(np.arange(64) < 40, 0.04, 1)[:, None, None]
    result = separate(film(SCENE * light, objects, 20, noise=2), lost(objects.shape))
    assert f_score(result.masks, objects) > 0.9
    assert rms(result.background[40:], SCENE) < 2


@pytest.mark.parametrize("seed", [9, 10])
def test_the_detail_of_an_earlier_light_tells_the_scene_from_a_busy_coat(seed):
    night, sitter = 0.4 * SCENE, boxes([24] * 34 + [None] * 6, top=12, side=24)
    clip = film(night, sitter, 0) + sitter * scenery(seed, low=20, high=110)
    cells = Footage(np.uint8(clip[..., None]), sitter & False, Levels()).cells()
    assert rms(first_guess(cells, Tuning()).plate, night) > 5
    assert rms(first_guess(cells, Tuning(), SCENE[None]).plate, night) < 1


def test_an_object_that_touches_the_place_it_left_is_blamed_in_both_pictures():
    road = scenery(3, (60, 80), 3, 150, 190)
    car = boxes([20] * 6 + [32] * 6, top=20, side=12, size=road.shape)
    frames = np.float32(film(road, car, 40))[:, None]
    blame = Candidates.of(frames, np.ones(car.shape, bool), 1.0)._outlines()[[0, -1], 26]
    assert np.array_equal(np.sign(blame[:, [26, 38]].round(1)), [[1, -1], [-1, 1]])
