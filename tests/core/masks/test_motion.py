import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from srtc_cli.core.masks.change import Change
from srtc_cli.core.masks.motion import BLOCK, REACH, Pyramid, briefness, match_blocks, own_picture
from tests.core.scenes import scenery

SPEEDS = st.integers(-REACH, REACH)
MIDDLE = np.arange(81).reshape(9, 9) == 40
PATCH = np.pad(scenery(size=(BLOCK, BLOCK), grain=1), 4 * BLOCK)


def match(*shifts):
    clip = [Pyramid.of(np.roll(PATCH, shift, (0, 1)), 0 * PATCH) for shift in shifts]
    motion, misfit = match_blocks(clip, 1, MIDDLE)
    return motion[0].tolist(), misfit[0]


@given(SPEEDS, SPEEDS)
def test_any_steady_velocity_within_reach_is_found(down, across):
    motion, misfit = match((-down, -across), (0, 0), (down, across))
    assert motion == [1, 4 * BLOCK, 4 * BLOCK, down, across]
    assert misfit < 0.3


def test_look_alikes_that_lie_on_no_line_are_no_match():
    assert match((14, 12), (0, 0), (14, -12))[1] > 0.9


def test_a_poor_match_counts_as_brief_only_where_many_blocks_are():
    def with_others(misfit):
        places = np.argwhere(np.ones((3, 9, 9))) * (1, BLOCK, BLOCK)
        misfits = np.where(np.tile(MIDDLE.ravel(), 3), 0.8, misfit).astype(np.float32)
        return briefness(np.pad(places, ((0, 0), (0, 2))), misfits, (3, 9, 9))[1, 4, 4]

    assert with_others(0) < 0.2
    assert with_others(1) == 1


def test_the_detail_that_an_object_hides_does_not_hold_its_match_back():
    scene, coat = (scenery(seed, PATCH.shape, 1, 0, high) for seed, high in ((1, 200), (2, 120)))
    covered = np.ones(PATCH.shape, bool)
    changes = [Change.of(np.roll(coat, shift, 1)[None], scene[None]) for shift in (-6, 0, 6)]

    def velocity(pictures):
        clip = [Pyramid.of(picture, 0 * picture) for picture in pictures]
        return match_blocks(clip, 1, MIDDLE)[0][0, 3:].tolist()

    assert velocity(change.brightness for change in changes) == [0, 0]
    assert velocity(own_picture(change, covered) for change in changes) == [0, 6]
