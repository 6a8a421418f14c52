import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from srtc_cli.core.grid.cells import grown
from srtc_cli.core.grid.footage import Cells
from srtc_cli.core.separate.background.candidates import differing
from srtc_cli.core.separate.background.ghosts import edge_evidence, inspections
from srtc_cli.core.separate.background.lowrank import Fitter
from srtc_cli.core.tuning import Tuning
from tests.core.scenes import SIZE, boxes, film, scenery

GHOST, SCENE = Tuning().ghost, scenery(low=150, high=190)


def votes_on(one, other):
    return edge_evidence(one, other, np.abs(one - other).max(axis=0) > 15)


@given(st.integers(0, 99), st.sampled_from([10, 250]), st.integers(6, 20), st.integers(-3, 40))
def test_the_picture_that_holds_the_object_has_the_evidence(seed, value, side, left):
    empty, place = scenery(seed, grain=3)[None], boxes([left], side=side)[0]
    taken = np.where(place, np.float32(value), empty)
    votes = votes_on(taken, empty)
    assert (votes[place] > GHOST).all()
    assert not votes[~place].any()
    np.testing.assert_allclose(votes_on(empty, taken), -votes, atol=1e-4)


def test_each_region_has_its_own_vote_and_a_speck_decides_nothing():
    before, after = boxes([5, 40])
    one, other = (np.where(place, np.float32(250), scenery())[None] for place in (before, after))
    one[0, 40, 30] += 20
    votes = votes_on(one, other)
    assert (votes[before] > GHOST).all()
    assert (votes[after] < -GHOST).all()
    assert abs(votes[40, 30]) < GHOST


def test_a_patch_of_light_is_nobodys_fault():
    scene, place = scenery(grain=1), boxes([20], side=20)[0]
    shaded = np.where(place, scene / 2, scene)
    assert not votes_on(shaded[None], scene[None]).any()


def test_a_part_that_lies_mostly_inside_an_object_is_no_ghost():
    body, slot = boxes([20], side=20)[0], np.zeros(SIZE, bool)
    slot[16:30, 27:33] = True  # A dark slot in the wall, whose top is level with the body's.
    wall = np.where(slot, np.float32(10), np.float32(220))
    assert votes_on(wall[None], np.where(body, np.float32(190), wall)[None]).max() < GHOST


def test_a_difference_is_one_solid_region_and_noise_is_none():
    ring = boxes([20], side=16)[0] & ~boxes([24], top=20, side=8)[0]
    noise = np.random.default_rng(0).normal(0, 5, SIZE)
    one, other = np.float32([[scenery() + 40 * ring + noise], [scenery()]])
    wrong = differing(one, other, np.full(SIZE, 15)) != boxes([20], side=16)[0]
    assert np.count_nonzero(wrong) <= 4  # Its corners are rounded.


def outdated(plate, scene, objects, marked):
    clip, plate = film(scene, objects, 30).astype(np.float32)[:, None], np.float32(plate)[None]
    cells, support = (
        Cells(clip, np.ones(objects.shape, "f")),
        np.broadcast_to(marked, objects.shape),
    )
    fitter = Fitter(cells, plate, Tuning())
    background = fitter.fit(cells, plate, ~support, cells.shares[0], rigid=True)
    return inspections(cells, background, support, Tuning())[0].outdated


def test_a_ghost_is_found_though_one_mask_joins_it_to_its_object():
    ghost, car = boxes([10], side=6)[0], boxes([19] * 10, top=12, side=16)
    found = outdated(
        np.where(ghost, 30, SCENE), SCENE, car, ghost | car[0] | boxes([14], side=6)[0]
    )
    assert grown(found, 1)[ghost].all() and not found[~ghost].any()


def test_a_feature_deep_behind_a_camouflaged_object_is_no_ghost():
    coat, handle = boxes([16] * 10, top=10, side=24), boxes([25], top=19, side=6)[0]
    scene = np.where(handle, 200, np.where(grown(coat[0], 4), 32, SCENE))
    assert not outdated(scene, scene, coat, coat[0]).any()
