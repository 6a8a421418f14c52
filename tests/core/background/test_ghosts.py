import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from srtc_cli.core.background.ghosts import GHOST, blame
from srtc_cli.core.grid.cells import grown
from tests.core.scenes import SIZE, boxes, scenery

TOLERANCE = np.full(SIZE, 15, np.float32)
CORNERS = 4  # Regions are rounded.


@given(st.integers(0, 99), st.sampled_from([10, 250]), st.integers(6, 20), st.integers(-3, 40))
def test_the_picture_that_holds_the_object_is_blamed(seed, value, side, left):
    empty, place = scenery(seed, grain=3)[None], boxes([left], side=side)[0]
    taken = np.where(place, np.float32(value), empty)
    votes = blame(taken, empty, TOLERANCE)
    assert np.count_nonzero(votes[place] <= GHOST) <= CORNERS
    assert not votes[~grown(place, 1)].any()
    np.testing.assert_allclose(blame(empty, taken, TOLERANCE), -votes, atol=1e-4)


def test_each_region_has_its_own_vote_and_a_speck_decides_nothing():
    before, after = boxes([5, 40])
    one, other = (np.where(place, np.float32(250), scenery())[None] for place in (before, after))
    one[0, 40, 30] += 20
    votes = blame(one, other, TOLERANCE)
    assert np.count_nonzero(votes[before] <= GHOST) <= CORNERS
    assert np.count_nonzero(votes[after] >= -GHOST) <= CORNERS
    assert abs(votes[40, 30]) < GHOST


def test_a_patch_of_light_is_nobodys_fault():
    scene, place = scenery(grain=1), boxes([20], side=20)[0]
    shaded = np.where(place, scene / 2, scene)
    assert not blame(shaded[None], scene[None], TOLERANCE).any()


def test_a_part_that_lies_mostly_inside_an_object_is_no_ghost():
    body, slot = boxes([20], side=20)[0], np.zeros(SIZE, bool)
    slot[16:30, 27:33] = True  # A dark slot in the wall, whose top is level with the body's.
    wall = np.where(slot, np.float32(10), np.float32(220))
    assert blame(wall[None], np.where(body, np.float32(190), wall)[None], TOLERANCE).max() < GHOST
