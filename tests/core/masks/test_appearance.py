import numpy as np
import pytest

from srtc_cli.core.masks.appearance import SLAB, WIDTH, ObjectColours, colour_bins

SIZE, RED, BLUE = (60, 80), (180, 40, 40), (40, 40, 180)


def bins_of(colour):
    return colour_bins(np.float32(colour)[:, None, None] * np.ones((1, 1, *SIZE), np.float32))[0]


def test_a_colour_is_known_only_near_where_and_when_it_was_seen():
    objects = np.zeros((4 * SLAB, *SIZE), bool)
    objects[:SLAB, 5:20, 5:20] = True
    known = ObjectColours.of(np.stack([bins_of(RED)] * len(objects)), objects)
    assert known.density(SLAB, bins_of(RED))[22, 22] > 0
    assert not known.density(0, bins_of(RED))[40:].any()
    assert not known.density(3 * SLAB, bins_of(RED)).any()
    assert not known.density(0, bins_of(BLUE)).any()


def test_the_density_over_all_grey_levels_is_the_share_that_objects_cover():
    rng = np.random.default_rng(0)
    clip = rng.uniform(30, 220, (SLAB, 1, *SIZE)).astype(np.float32)
    known = ObjectColours.of(colour_bins(clip), rng.random((SLAB, *SIZE)) < 0.3)
    total = sum(known.density(0, bins_of([level]))[30, 40] for level in np.arange(2, 256, WIDTH))
    assert WIDTH * total == pytest.approx(0.3, abs=0.03)
