import cv2
import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from srtc_cli import separate
from srtc_cli.core.separate.masks.outlines import drop_small
from tests.core.scenes import boxes, f_score, film, scenery


@given(st.integers(0, 10**6), st.floats(0.05, 0.7), st.integers(0, 30))
def test_exactly_the_objects_under_the_least_area_are_dropped(seed, share, least):
    mask = np.random.default_rng(seed).random((14, 19)) < share
    _, parts, stats, _ = cv2.connectedComponentsWithStats(mask.view(np.uint8))
    expected = mask & (stats[parts, cv2.CC_STAT_AREA] >= least)
    drop_small(mask, least)
    np.testing.assert_array_equal(mask, expected)


def test_an_outline_is_placed_to_the_pixel_though_cells_are_larger():
    size = (400, 620)
    objects = boxes(range(11, 300, 19), top=101, side=31, size=size)
    assert f_score(separate(film(scenery(size=size), objects)).masks, objects) > 0.99
