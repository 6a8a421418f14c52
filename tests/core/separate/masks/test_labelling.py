import cv2
import numpy as np
import pytest

from srtc_cli import separate
from tests.core.scenes import SIZE, boxes, crossing, f_score, film, lost, scenery

SCENE = scenery()


@pytest.mark.parametrize("ratio", [0, 0.5, 0.9])
@pytest.mark.parametrize("noise", [0.3, 2, 12])
@pytest.mark.parametrize("scene", [SCENE, np.full(SIZE, 100)], ids=["textured", "flat"])
def test_empty_scene_gives_empty_masks(scene, noise, ratio):
    clip = film(scene, boxes([None] * 60), noise=noise)
    assert separate(clip, lost(clip.shape, ratio)).masks.mean() < 1e-3


def test_restless_area_is_not_foreground():
    objects = crossing(48, top=30)
    leaves = np.zeros(objects.shape)
    leaves[:, :20] = np.random.default_rng(4).normal(0, 18, leaves[:, :20].shape)
    clip = film(SCENE + leaves, objects)
    masks = separate(clip, lost(clip.shape)).masks
    assert masks[:, :20].mean() < 0.005
    assert f_score(masks, objects) > 0.93


@pytest.mark.parametrize("value", [15, 245])
@pytest.mark.parametrize(("side", "ratio"), [(3, 0), (4, 0.5)])
def test_object_a_few_pixels_wide_is_kept(side, ratio, value):
    objects = crossing(side=side)
    clip = film(SCENE, objects, value)
    masks = separate(clip, lost(clip.shape, ratio)).masks
    assert (masks & objects).any(axis=(1, 2)).mean() > 0.8
    assert f_score(masks, objects) > 0.7


def test_dim_clip_is_judged_by_its_own_contrast():
    objects = crossing()
    clip = film(SCENE / 10, objects, value=26, noise=0.5)
    result = separate(clip, lost(clip.shape))
    assert result.threshold < 3
    assert f_score(result.masks, objects) > 0.9


def test_soft_shadow_below_an_object_is_left_out():
    objects, shadow = crossing(top=10), crossing(top=22)
    shade = np.stack([cv2.GaussianBlur(frame.astype(float), (0, 0), 1.5) for frame in shadow])
    clip = film(SCENE * (1 - 0.25 * shade), objects, value=15)
    masks = separate(clip, lost(clip.shape)).masks
    assert masks[shadow].mean() < 0.1
    assert masks[objects].mean() > 0.93


def test_colour_reveals_an_object_as_bright_as_the_scene():
    objects = crossing()
    grey = scenery(low=115, high=125)
    grey[:6], grey[-6:] = 10, 250
    clip = film(np.dstack([grey] * 3), objects, (200, 85, 90))
    assert f_score(separate(clip, lost(clip.shape)).masks, objects) > 0.9


def test_a_camouflaged_patch_is_filled_but_an_opening_that_shows_the_scene_is_not():
    body = crossing(top=8, side=24)[:12]
    hole = np.stack([cv2.erode(frame.view(np.uint8), np.ones((9, 9))) for frame in body]) > 0
    assert separate(film(SCENE, body & ~hole), background=SCENE).masks[hole].mean() < 0.1
    scene = np.where(boxes([20], top=17, side=6)[0], 240, SCENE)
    assert separate(film(scene, body), background=scene).masks[body].all()


@pytest.mark.parametrize("quality", ["plain", "standard"])
def test_threshold_area_and_region_limit_the_masks(quality):
    large, small = crossing(top=4), crossing(top=34, side=5)
    clip = film(SCENE, large | small)

    def masks(**options):
        return separate(clip, quality=quality, max_iter=3, **options).masks

    assert masks()[small].mean() > 0.9
    assert not masks(threshold=250).any()
    assert f_score(masks(min_area=60), large) > 0.97
    roi = np.zeros(SIZE, bool)
    roi[24:] = True
    assert f_score(masks(roi=roi), small) > 0.9


def test_lam_trades_small_brief_objects_against_clutter():
    walker, rng = crossing(40, top=32), np.random.default_rng(5)
    bird = boxes([None] * 18 + [20, 22, 24] + [None] * 19, top=22, side=4)
    glints = np.zeros(walker.shape, bool)
    for frame, (top, left) in zip(glints, rng.integers(0, (15, 61), (40, 2)), strict=True):
        frame[top : top + 3, left : left + 3] = True
    clip = film(SCENE, walker | bird | glints)
    keen, calm = (separate(clip, lam=lam).masks for lam in (0.05, 8))
    assert keen[bird].mean() > 0.9 > 0.5 > calm[bird].mean()
    assert keen[glints].mean() > 0.9 > 0.05 > calm[glints].mean()
    assert min(keen[walker].mean(), calm[walker].mean()) > 0.9


def test_a_slow_object_is_kept_through_a_lost_block_that_hides_all_of_it():
    objects = boxes([4 + time for time in range(48)], side=8)
    missing = np.zeros(objects.shape, bool)
    missing[20, 8:32, 16:40] = True
    masks = separate(film(SCENE, objects), missing).masks
    assert f_score(masks[20], objects[20]) > 0.8
