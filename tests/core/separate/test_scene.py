import numpy as np
import pytest

from srtc_cli import separate
from srtc_cli.core.tuning import Tuning
from tests.core.scenes import SIZE, boxes, f_score, film, lost, rms, scenery
from tests.core.separate.scenery import tuned

SCENE = scenery()
WINDOW = 32


def run(clip, ratio=0.5):
    return separate(clip, lost(clip.shape, ratio), window=WINDOW)


@pytest.mark.parametrize("grain", [0, 1.5, 4])
@pytest.mark.parametrize("value", [30, 230])
def test_someone_who_stands_still_stays_foreground(grain, value):
    scene = scenery(grain=grain)
    objects = boxes([None] * 30 + list(range(-12, 24, 3)) + [24] * 120)
    result = run(film(scene, objects, value))
    assert f_score(result.masks[-20:], objects[-20:]) > 0.9
    assert rms(result.background[-1], scene) < 2


@pytest.mark.parametrize("grain", [0, 1.5, 4])
def test_someone_who_was_there_from_the_start_leaves_no_lasting_ghost(grain):
    scene = scenery(grain=grain)
    result = run(film(scene, boxes([24] * 40 + list(range(24, 70, 4)) + [None] * 60), 20))
    assert not result.masks[-40:].any()
    assert rms(result.background[-1], scene) < 1.5


def test_hidden_background_does_not_drift_over_many_windows():
    result = run(film(SCENE, boxes([None] * 30 + [24] * 1200), noise=3), ratio=0.8)
    hidden = np.s_[16:28, 24:36]
    assert result.background[-1][hidden].mean() == pytest.approx(SCENE[hidden].mean(), rel=0.02)


@pytest.mark.parametrize(("frame_seconds", "joins"), [(2, True), (1, False), (600, True)])
def test_what_never_moves_again_joins_the_background_after_a_time(frame_seconds, joins):
    clip = film(SCENE, boxes([None] * 30 + [24] * 400))
    masks, _ = tuned(clip, lost(clip.shape), Tuning(), WINDOW, frame_seconds)
    assert masks[200].any()
    assert masks[-20:].any() != joins


@pytest.mark.parametrize("ratio", [0, 0.5])
def test_the_edge_of_a_shadow_that_has_crept_on_does_not_stay_marked(ratio):
    edges = np.where(np.arange(240) < 150, 20, 22)[:, None, None]
    light = 1 - 0.5 * (np.indices(SIZE)[0] < edges)
    clip = film(scenery(low=170, high=200) * light, boxes([None] * 240))
    result = separate(clip, lost(clip.shape, ratio), window=WINDOW)
    assert result.masks[155].any()
    assert not result.masks[200:].any()


def test_a_thin_thing_that_comes_to_rest_on_an_edge_stays_marked():
    scene = scenery(low=170, high=200) * (1 - 0.5 * (np.indices(SIZE)[0] < 20))
    rod = np.zeros((240, *SIZE), bool)
    rod[150:, 19:22, 10:50] = True
    assert f_score(run(film(scene, rod, 15)).masks[-20:], rod[-20:]) > 0.85


def test_slow_local_light_is_followed_without_a_seam():
    light = np.linspace(0, 40, 240)[:, None, None] * np.linspace(0, 1, SIZE[1])
    result = run(film(SCENE + light, boxes([None] * 240)).astype(np.float32))
    assert not result.masks.any()
    assert rms(result.background, SCENE + light) < 1.5
    steps = np.abs(np.diff(result.background, axis=0)).mean(axis=(1, 2))
    assert steps.max() < 0.6  # Noise in the light gives about 0.3, and more where windows meet.


@pytest.mark.parametrize("cut", [13, 28, 29, 31, 52, 70])
@pytest.mark.parametrize("ratio", [0, 0.7])
def test_cut_starts_afresh(cut, ratio):
    scenes = np.where(np.arange(90)[:, None, None] < cut, SCENE, scenery(seed=9))
    result = run(film(scenes, boxes([None] * 90)), ratio)
    assert result.masks.mean(axis=(1, 2)).max() < 0.01
    assert max(map(rms, result.background, scenes)) < 5


def test_flash_does_not_make_it_forget():
    objects = boxes([None] * 30 + [24] * 90)
    clip = film(SCENE, objects)
    clip[66] = 255
    assert f_score(run(clip).masks[-20:], objects[-20:]) > 0.9


def test_window_with_nothing_observed_shows_the_remembered_scene():
    clip = film(SCENE, boxes([None] * 120))
    missing = np.zeros(clip.shape, bool)
    missing[30:100] = True
    result = separate(clip, missing, window=WINDOW)
    assert max(rms(frame, SCENE) for frame in result.recovered) < 3
    assert not result.masks.any()


def test_remembered_scene_survives_a_widening_range():
    objects = boxes([None] * 40 + [24] * 60)
    clip = film(SCENE, objects).astype(np.uint16) * 4
    clip[objects] = 3000
    result = run(clip)
    assert f_score(result.masks, objects) > 0.9
    assert rms(result.background / 4, SCENE) < 2
