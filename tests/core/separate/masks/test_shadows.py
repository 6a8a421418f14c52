import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from srtc_cli import separate
from srtc_cli.core.measure.gain import FLARE
from srtc_cli.core.separate.masks.change import Change
from srtc_cli.core.separate.masks.shadows import BINS, Dimming, shadow_map, soft_shade
from tests.core.scenes import boxes, film, scenery

SIZE = (96, 128)
SCENE = scenery(size=SIZE, grain=2, low=130, high=220)


def shade_at(share, frame):
    frame, scene = np.float32([[frame], [SCENE]]) - FLARE
    quiet = np.ones((3, *SIZE), np.float32)
    dimming = Dimming.measured(frame, Change.of(frame, scene), np.ones(SIZE, bool), quiet)
    return dimming.shade()[int(share * BINS)]


@given(st.floats(0.3, 0.85))
def test_a_shadow_keeps_the_scenes_detail_and_a_flat_object_does_not(share):
    noise = np.random.default_rng(0).normal(0, 1, SIZE).astype(np.float32)
    assert shade_at(share, share * SCENE + noise) > 0.9
    assert shade_at(share, share * SCENE.mean() + noise) < 0.1


def test_only_the_dimming_that_was_seen_is_a_shadows():
    assert not Dimming.unknown().shade().any()
    assert shade_at(0.8, 0.5 * SCENE) == 0


def pair(down, across):
    """A walker, and a patch of its size on that side of it."""
    lefts = np.arange(18, 94, 2)
    return (
        boxes(lefts + 16 * step * across, top=40 + 16 * step * down, side=16, size=SIZE)
        for step in (0, 1)
    )


SIDES = pytest.mark.parametrize(
    "side", [(1, 0), (-1, 0), (0, 1), (0, -1)], ids=["below", "above", "ahead", "behind"]
)


@SIDES
def test_a_shadow_is_left_out_on_any_side(side):
    walker, shadow = pair(*side)
    masks = separate(film(SCENE * np.where(shadow, 0.65, 1), walker, 15)).masks
    assert masks[walker].mean() > 0.93
    assert masks[shadow].mean() < 0.1


@SIDES
def test_a_flat_object_as_dark_as_a_shadow_is_kept_on_any_side(side):
    walker, other = pair(*side)
    masks = separate(film(np.where(other, 0.65 * SCENE.mean(), SCENE), walker, 15)).masks
    assert masks[walker].mean() > 0.93
    assert masks[other].mean() > 0.9


def test_a_known_shadows_lighter_rim_is_shadow_too_but_nothing_darker_or_apart():
    umbra, whole, darker, apart = (
        boxes([left], top=top, side=side, size=SIZE)[0]
        for left, top, side in [(12, 18, 12), (10, 16, 16), (40, 20, 8), (70, 20, 8)]
    )
    gain = np.select([darker, umbra, whole | apart], [0.2, 0.515, 0.75], 1).astype(np.float32)
    change = Change(SCENE, SCENE * (gain - 1), 0 * SCENE, 0 * SCENE)
    found = shadow_map(change, np.float32(np.arange(BINS) == BINS // 2))
    assert found[whole].all()
    assert not found[darker | apart].any()


def test_a_deep_shadow_needs_more_proof_than_a_light_one():
    """A smooth animal on a smooth floor shares some of its detail by chance."""
    sums = np.zeros((3, BINS))
    sums[:, [9, 10, 11, 25, 26, 27]] = np.array([[1000], [1100], [300**2]])
    assert Dimming(sums).shade()[[10, 26]].tolist() == [0, 1]
    assert Dimming(10 * sums).shade()[[10, 26]].tolist() == [1, 1]


def test_shade_spreads_down_and_aside_from_its_caster_but_not_up_or_across_a_gap():
    frame = np.full((1, 60, 60), 200, np.float32)
    scene = frame.copy()
    frame[0, 10:40, 25:35] = frame[0, 34:40, 35:45] = frame[0, 46:55, 25:35] = 185
    frame[0, 20:30, 25:35] = 20
    change = Change.of(frame, scene)
    deviation = soft_shade(np.abs(change.brightness), change, 0.4)
    below, aside, above, apart = deviation[[33, 35, 15, 50], [30, 38, 30, 30]]
    assert min(below, aside) > 15
    assert max(above, apart) < 1
