"""Where the background is only a guess, real samples replace it, and are no object."""

import numpy as np
import pytest

from srtc_cli import separate
from srtc_cli.core.engine.clip import Engine
from srtc_cli.core.separate.request import Request
from srtc_cli.settings import Settings
from tests.core.scenes import SIZE, boxes, f_score, film, lost, rms, scenery

SCENE, STRIP = scenery(), np.s_[30:44, 8:56]


def strip_that_lifts(count, frames):
    missing = np.zeros((count, *SIZE), bool)
    missing[:, *STRIP] = True
    missing[frames] = False
    return missing


def walker(count):
    return boxes([2 * time % 50 for time in range(count)], top=6)


@pytest.mark.parametrize("ratio", [0, 0.5])
@pytest.mark.parametrize("lifts", [slice(3, 9), slice(75, 81)], ids=["early", "late"])
def test_the_few_frames_that_show_a_place_give_it_to_every_window(lifts, ratio):
    objects = walker(90)
    missing = strip_that_lifts(90, lifts) | lost(objects.shape, ratio)
    result = separate(film(SCENE, objects), missing, window=16)
    assert not result.masks[:, *STRIP].any()
    assert f_score(result.masks, objects) > 0.9
    assert rms(result.background[:, *STRIP], SCENE[STRIP]) < 3


def test_one_frame_that_the_even_sample_skips_is_enough():
    result = separate(film(SCENE, walker(70)), strip_that_lifts(70, 33))
    assert not result.masks[:, *STRIP].any()
    assert rms(result.background[:, *STRIP], SCENE[STRIP]) < 3


def test_a_stream_learns_a_place_when_it_first_shows():
    clip, missing = film(SCENE, walker(60))[..., None], strip_that_lifts(60, slice(40, 44))
    engine = Engine(Request(settings=Settings()), 16)
    results = [solved.result for solved in engine.run(zip(clip, missing, strict=True))]
    assert not any(result.masks[:, *STRIP].any() for result in results)
    assert not results[0].carry["samples"][STRIP].any()
    assert results[-1].carry["samples"].all()
    assert rms(results[-1].background[-1][*STRIP, 0], SCENE[STRIP]) < 3


def test_a_mask_that_rests_for_most_of_the_clip_leaves_the_true_scene():
    missing = boxes(list(range(0, 24, 3)) + [24] * 40 + list(range(24, 60, 3)), side=18)
    result = separate(film(SCENE, missing & False), missing)
    assert not result.masks.any()
    assert rms(result.background, SCENE) < 1.5


def test_a_place_that_shows_only_an_object_does_not_take_its_colour():
    objects = boxes([2 * time - 20 for time in range(40)], top=10, side=30)
    missing = boxes([26] * 40, top=20, side=10)
    missing[[15, 17, 20]] = False
    coat = np.random.default_rng(0).uniform(0, 40, (40, 1, 1))
    result = separate(film(np.where(objects, coat, SCENE), objects & False), missing)
    assert rms(result.background[0, 20:30, 26:36], SCENE[20:30, 26:36]) < 35
