import numpy as np
import pytest

from srtc_cli.core.separate.masks.appearance import SLAB, WIDTH, ObjectColours

SIZE, RED, BLUE = (60, 80), (180, 40, 40), (40, 40, 180)


@pytest.mark.parametrize("step", [1, 3])
def test_a_colour_is_known_only_near_where_and_when_it_was_seen(step):
    objects = np.zeros((4 * SLAB, *SIZE), bool)
    objects[1:SLAB, 5:20, 5:20] = True
    clip = np.float32([BLUE] + [RED] * (len(objects) - 1))[..., None, None] * np.ones(SIZE, "f")
    known = ObjectColours.of(clip[::step], objects[::step], step)
    assert known.density(clip[1], SLAB)[22, 22] > 0
    assert not known.density(clip[1], 1)[40:].any()
    assert not known.density(clip[1], 3 * SLAB).any()
    assert not known.density(clip[0], 0).any()


@pytest.mark.parametrize("step", [1, 2])
def test_the_density_over_all_grey_levels_is_the_share_that_objects_cover(step):
    rng = np.random.default_rng(0)
    clip = rng.uniform(30, 220, (SLAB, 1, *SIZE)).astype(np.float32)
    known = ObjectColours.of(clip[::step], rng.random((SLAB, *SIZE))[::step] < 0.3, step)
    flat = (np.full((1, *SIZE), level, np.float32) for level in np.arange(2, 256, WIDTH))
    total = sum(known.density(one, 0)[30, 40] for one in flat)
    assert WIDTH * total == pytest.approx(0.3, abs=0.03)
