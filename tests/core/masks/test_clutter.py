import cv2
import numpy as np
import pytest

from srtc_cli.core.background.illumination import FLARE
from srtc_cli.core.masks.clutter import Shot, objects_only
from srtc_cli.core.masks.contrast import Contrast
from tests.core.scenes import SIZE, boxes, scenery

PLACE = boxes([20], side=16)[0]
PLAIN = np.full(SIZE, 120, np.float32)


def kept(frame, scene, region=PLACE, contrast=0.0):
    pictures = (np.asarray(picture, np.float32)[None] for picture in (frame, scene))
    shot = Shot(*pictures, np.ones(SIZE, bool), np.full(SIZE, 5, np.float32), contrast)
    return objects_only(region, shot)


@pytest.mark.parametrize("value", [20, 240])
def test_an_outline_in_the_frame_is_an_object_and_one_in_the_background_a_ghost(value):
    empty = scenery(grain=4)
    taken = np.where(PLACE, value, empty)
    np.testing.assert_array_equal(kept(taken, empty), PLACE)
    assert not kept(empty, taken).any()


def test_what_the_scene_shows_through_is_light():
    scene = scenery(grain=1)
    assert not kept(np.where(PLACE, 0.6 * scene, scene), scene).any()


def test_what_fades_out_is_light():
    glow = 2000 * cv2.GaussianBlur(boxes([30], top=22, side=4)[0].astype(np.float32), (0, 0), 9)
    assert not kept(PLAIN + glow, PLAIN, glow > 3).any()


def test_a_faint_region_is_clutter_only_beside_far_stronger_objects():
    frame = PLAIN + 15 * PLACE
    assert kept(frame, PLAIN, contrast=0.15).any()
    assert not kept(frame, PLAIN, contrast=0.6).any()


def test_the_objects_contrast_is_learnt_and_fades_when_none_come():
    support = boxes([20] * 80, side=16)
    scene = np.full((80, 1, *SIZE), 120, np.float32)
    change = -60 * support[:, None].astype(np.float32)
    contrast = Contrast.unknown().updated(scene, change, support)
    assert contrast.usual == pytest.approx(60 / (120 + FLARE), rel=0.02)
    for _ in range(40):
        contrast = contrast.updated(scene, change, np.zeros_like(support))
    assert contrast.usual < 0.01
