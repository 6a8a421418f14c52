import json
from itertools import pairwise

import cv2
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from srtc_cli.core.objects.regions import MOST_REGIONS, find_regions
from srtc_cli.core.objects.sighting import PATIENCE
from srtc_cli.core.objects.tracker import Tracker, track_clip
from tests.core.objects.paths import SIZE, assert_followed, follow, paint, walk

SCENES = {
    "apart": [walk((10, 12), (2, 0.3), 50), walk((115, 58), (-1.5, 0), 50, (9, 5), oval=True)],
    "head on": [walk((14, 34), (2, 0), 50), walk((112, 38), (-2, 0), 50, (5, 9), oval=True)],
    "at an angle": [walk((14, 10), (2, 1), 50), walk((14, 60), (2, -1), 50, (7, 5))],
    "overtaking": [walk((40, 34), (1, 0), 50), walk((8, 39), (2.25, 0), 50)],
    "behind a bus": [walk((30, 36), (1, 0), 45, (3, 5)), walk((108, 36), (-2, 0), 45, (14, 10))],
    "past one at rest": [walk((64, 36), (0, 0), 50), walk((12, 40), (2, 0), 50)],
    "three at once": [
        walk((14, 32), (2, 0), 50),
        walk((112, 40), (-2, 0), 50),
        walk((64, 10), (0, 1), 50, (4, 7)),
    ],
    "further than its length a frame": [walk((5, 30), (9, 1), 13, (3, 3))],
}
VIEWS = {
    "as drawn": lambda body: body,
    "turned": lambda body: body.transpose(0, 2, 1),
    "backwards": lambda body: body[::-1],
    "larger": lambda body: body.repeat(3, 1).repeat(3, 2),
}


def tracked(bodies, seen=True):
    return track_clip(np.any(bodies, axis=0) & seen, paint(bodies))


def speckle(seed, count=30):
    """Blobs that grow, merge, split and vanish, with a picture of each frame."""
    noise = np.random.default_rng(seed).normal(size=(count + 3, 40, 56))
    field = np.stack([cv2.GaussianBlur(one, (0, 0), 2) for one in noise])
    field = sum(field[at : at + count] for at in range(4))
    return field > 1.2 * field.std(), field


@pytest.mark.parametrize("view", VIEWS)
@pytest.mark.parametrize("scene", SCENES)
def test_each_object_has_one_id_and_its_true_centroid(scene, view):
    bodies = list(map(VIEWS[view], SCENES[scene]))
    assert_followed(tracked(bodies), bodies, within=3 if view == "larger" else 1)


def test_a_row_is_the_box_area_and_centroid_of_the_pixels():
    mask = np.zeros((20, 30), bool)
    mask[4:8, 10] = mask[7, 10:13] = True
    assert Tracker().update(7, mask, np.zeros((20, 30))) == [(7, 1, 10, 4, 3, 4, 6, 10.5, 6.0)]


def test_twins_keep_their_ids_through_a_crossing():
    bodies = [walk((14, 34), (2, 0), 50), walk((112, 37), (-2, 0), 50)]
    assert_followed(track_clip(np.any(bodies, axis=0), paint(bodies, (240, 240))), bodies)


def test_two_that_meet_and_turn_back_are_told_by_their_colours():
    towards = [walk((20, 34), (1, 0), 42), walk((106, 36), (-1, 0), 42)]
    bodies = [np.concatenate([body, body[::-1]]) for body in towards]
    assert_followed(tracked(bodies), bodies, within=2)


@pytest.mark.parametrize("half", [(6, 6), (3, 9), (14, 6)])
@pytest.mark.parametrize("speed", [1, 2, 3.5])
def test_an_id_lasts_behind_a_post_of_any_width(speed, half):
    body = walk((16, 30), (speed, 0.1), int(95 / speed), half)
    masks, frames = np.empty_like(body), paint([body])
    for width in range(1, 34, 3):
        masks[:] = body
        masks[..., 50 : 50 + width] = False
        assert set(track_clip(masks, frames).id) == {1}, width


@pytest.mark.parametrize(("levels", "ids"), [((240, 240), {1}), ((240, 20), {1, 2})])
def test_one_that_turns_up_beside_a_lost_ones_path_must_have_its_colours(levels, ids):
    before = walk((10, 30), (2, 0), 40, during=range(15))
    after = walk((10, 48), (2, 0), 40, during=range(25, 40))
    assert set(track_clip(before | after, paint([before, after], levels)).id) == ids


@pytest.mark.parametrize(("absence", "ids"), [(PATIENCE, {1}), (PATIENCE + 1, {1, 2})])
def test_an_id_is_given_up_after_a_long_absence(absence, ids):
    during = [*range(20), 20 + absence]
    assert set(tracked([walk((60, 30), (0, 0), 70, during=during)]).id) == ids


def test_one_that_enters_where_another_left_is_new():
    leaving = walk((100, 30), (3, 0), 40)
    entering = walk((190, 30), (-3, 0), 40)
    rows = tracked([leaving, entering])
    assert (follow(rows, leaving)[0], follow(rows, entering)[0]) == ({1}, {2})


def test_an_object_whose_mask_breaks_stays_one():
    body = walk((12, 36), (2, 0), 50, (6, 14))
    seen = np.ones_like(body)
    seen[10:40:2, 34:39] = False
    assert_followed(tracked([body], seen), [body])


def test_two_that_came_as_one_part_into_two():
    bodies = [walk((12, 30), (2, -0.4), 50), walk((12, 40), (2, 0.4), 50)]
    rows = tracked(bodies)
    assert set(rows.id) == {1, 2}
    assert_followed(
        rows[rows.frame >= 20], [one & (np.arange(50) >= 20)[:, None, None] for one in bodies]
    )


@pytest.mark.parametrize(
    "convert",
    [lambda clip: clip * np.uint16(256), lambda clip: clip / 256, lambda clip: clip[..., None]],
)
def test_the_pictures_type_and_units_change_nothing(convert):
    bodies = SCENES["three at once"]
    rows = track_clip(np.any(bodies, axis=0), convert(paint(bodies)))
    assert rows.tolist() == tracked(bodies).tolist()


@settings(max_examples=10)
@given(st.integers(0, 1000), st.sets(st.integers(1, 29), min_size=1, max_size=4))
def test_a_restored_tracker_goes_on_to_the_same_rows_and_state(seed, stops):
    masks, frames = speckle(seed)
    whole, parted = Tracker(), Tracker()
    for start, stop in pairwise([0, *sorted(stops), len(masks)]):
        parted = Tracker(json.loads(json.dumps(parted.state(), allow_nan=False)))
        for at in range(start, stop):
            rows = whole.update(at, masks[at], frames[at])
            assert parted.update(at, masks[at], frames[at]) == rows
    assert parted.state() == whole.state()


@settings(max_examples=10)
@given(st.integers(0, 1000))
def test_ids_are_unique_in_a_frame_and_never_return_after_a_long_absence(seed):
    masks, frames = speckle(seed, 60)
    rows = track_clip(masks, frames)
    assert len(set(zip(rows.frame, rows.id, strict=True))) == len(rows)
    assert set(rows.id) == set(range(1, rows.id.max() + 1))
    for id in set(rows.id):
        assert np.diff(rows.frame[rows.id == id]).max(initial=0) <= PATIENCE + 1
    assert set(rows.frame) == set(np.flatnonzero(masks.any(axis=(1, 2))))


@given(arrays(bool, st.tuples(st.integers(1, 12), st.integers(1, 12))))
def test_regions_are_the_connected_components(mask):
    count, labels = cv2.connectedComponents(mask.astype(np.uint8))
    expected = sorted((labels == at).tobytes() for at in range(1, count))
    whole = (0, 0, *mask.shape[::-1])
    assert sorted(region.within(whole).tobytes() for region in find_regions(mask)) == expected


def test_speckle_does_not_crowd_out_an_object():
    mask = np.zeros((200, 200), bool)
    mask[::5, ::5] = mask[100:120, 100:120] = True
    regions = find_regions(mask)
    assert len(regions) == MOST_REGIONS
    assert regions[0].area >= 400


def test_one_that_has_parted_from_a_neighbour_keeps_no_piece_of_it():
    masks = np.zeros((24, *SIZE), bool)
    masks[:20, 30:42, 10:50] = masks[:20, 20:52, 64:100] = True
    # The right end of the first proves to belong to the second.
    masks[20:, 30:42, 10:26] = masks[20:, 30:42, 34:64] = masks[20:, 20:52, 64:100] = True
    rows = track_clip(masks, paint([masks]))
    last = rows[rows.frame == 23]
    assert last[["id", "left", "width"]].tolist() == [(1, 34, 66), (2, 10, 16)]
