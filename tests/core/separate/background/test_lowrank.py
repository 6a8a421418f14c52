import numpy as np
import pytest

from srtc_cli import separate
from tests.core.scenes import SIZE, boxes, crossing, f_score, film, lost, rms, scenery

SCENE = scenery()


def test_slow_object_leaves_no_ghost_where_a_median_does():
    objects = boxes([None] * 12 + [20 + time // 4 for time in range(28)], side=20)
    texture = np.random.default_rng(3).uniform(0, 50, objects.shape)
    clip = film(np.where(objects, texture, SCENE), objects & False)
    assert np.abs(np.median(clip, axis=0) - SCENE).max() > 60
    result = separate(clip, lost(clip.shape))
    assert rms(result.background, SCENE) < 1.5


@pytest.mark.parametrize("scale", [1, 16])
def test_exposure_is_followed(scale):
    gains = (
        np.linspace(0.7, 1.2, 24)[:, None, None]
        * np.where(np.arange(24) == 9, 0.6, 1)[:, None, None]
    )
    objects = crossing()
    clip = film(gains * SCENE, objects, value=10)
    result = separate(clip if scale == 1 else clip.astype(np.uint16) * scale, lost(clip.shape))
    assert rms(result.background / scale, gains * SCENE) < 1.5
    assert f_score(result.masks, objects) > 0.93


def test_saturated_areas_stay_background_as_exposure_rises():
    scene = SCENE.copy()
    scene[:14] = 400
    clip = film(np.linspace(0.8, 1.25, 24)[:, None, None] * scene, boxes([None] * 24))
    assert not separate(clip, lost(clip.shape)).masks.any()


def test_second_rank_in_time_follows_a_local_light():
    lamp = np.linspace(0, 1, SIZE[1]) * np.sin(np.arange(24))[:, None, None] * 6
    clip = film(SCENE + lamp, boxes([None] * 24))
    one, two = (rms(separate(clip, rank=(*SIZE, rank)).background, SCENE + lamp) for rank in (1, 2))
    assert two < 0.6 * one


@pytest.mark.parametrize("rank", [None, (*SIZE, 2)])
def test_a_lamp_that_is_switched_on_is_taken_in(rank):
    objects = crossing(40, top=30)
    lamp = 35 * np.exp(-((np.arange(SIZE[0])[:, None] / 12) ** 2))
    clip = film(SCENE + lamp * (np.arange(40) > 24)[:, None, None], objects)
    assert f_score(separate(clip, lost(clip.shape), rank=rank).masks, objects) > 0.93


def test_spatial_ranks_are_enforced():
    clip = film(SCENE, crossing()).astype(float)
    values = np.linalg.svd(separate(clip, rank=(3, 5, 1)).background[4], compute_uv=False)
    assert values[2] > 1e3 * values[3]


@pytest.mark.parametrize("quality", ["plain", "standard"])
def test_given_picture_reveals_an_object_that_never_moves(quality):
    objects = boxes([20] * 12)
    clip = film(SCENE, objects)
    result = separate(clip, lost(clip.shape), background=0.9 * SCENE, quality=quality)
    assert f_score(result.masks, objects) > 0.9
    assert rms(result.background, SCENE) < 1
