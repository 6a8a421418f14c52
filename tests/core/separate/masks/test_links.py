import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from srtc_cli.core.separate.masks.change import Change
from srtc_cli.core.separate.masks.links import BLOCK, REACH, TimeLinks
from tests.core.scenes import scenery

SPEEDS = st.integers(-REACH // 2, REACH // 2).map(lambda half: 2 * half)
PATCH = np.pad(scenery(size=(BLOCK, BLOCK), grain=1), 4 * BLOCK)
MIDDLE = PATCH > 0


def links_of(frames, scene, marked):
    changes = [Change.of(np.float32(frame)[None], np.float32(scene)[None]) for frame in frames]
    odds = np.float32(np.where(np.broadcast_to(marked, (3, *PATCH.shape)), 3, -3))
    return TimeLinks.of(changes, odds, 0 * PATCH)


def steps(links):
    """From the middle block of the middle frame to the other ends of its links."""
    places = np.stack(np.unravel_index(links.places[1], (3, *PATCH.shape)), axis=-1)
    middle = MIDDLE[places[0, :, 1], places[0, :, 2]]
    return [np.unique((end - places[0])[middle], axis=0).tolist() for end in places[1:]]


@given(SPEEDS, SPEEDS)
def test_any_steady_velocity_within_reach_is_found(down, across):
    frames = [np.roll(PATCH, (way * down, way * across), (0, 1)) for way in (-1, 0, 1)]
    links = links_of(frames, 0 * PATCH, MIDDLE)
    assert steps(links) == [[[-1, -down, -across]], [[1, down, across]]]
    assert not links.brief[1].any()


def test_a_poor_match_counts_as_brief_only_where_many_blocks_are():
    rain = [np.random.default_rng(seed).normal(0, 50, PATCH.shape) for seed in range(3)]
    alone = links_of(np.multiply(rain, MIDDLE), 0 * PATCH, MIDDLE).brief[1, 4, 4]
    assert alone + 0.4 < links_of(rain, 0 * PATCH, True).brief[1, 4, 4]


def test_the_detail_that_an_object_hides_does_not_hold_its_match_back():
    scene, coat = (scenery(seed, PATCH.shape, 1, 0, high) for seed, high in ((1, 200), (2, 120)))
    frames = [np.roll(coat, shift, 1) for shift in (-6, 0, 6)]
    assert steps(links_of(frames, scene, True))[1] == [[1, 0, 6]]
