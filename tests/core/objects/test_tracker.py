import json
from itertools import pairwise

import cv2
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from benchmarks import tracking
from srtc_cli.core.objects import tracker
from srtc_cli.core.objects.sighting import PATIENCE
from srtc_cli.core.objects.tracker import DELAY, Tracker
from srtc_cli.core.objects.tracklets.picture import Picture
from srtc_cli.core.objects.tracklets.regions import MOST_REGIONS, find_regions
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


def track_clip(masks, frames, missing=None):
    return tracking.track_clip(masks, frames, np.zeros_like(masks) if missing is None else missing)


def places(rows):
    return [row[:-1] for row in rows.tolist()]


def tracked(bodies, seen=True):
    return track_clip(np.any(bodies, axis=0) & seen, paint(bodies))


def speckle(seed, count=30):
    """Blobs that drift, grow, merge, split and vanish, with a picture of each frame."""
    noise = np.random.default_rng(seed).normal(size=(count + 15, 48, 64))
    field = np.stack([cv2.GaussianBlur(one, (0, 0), 3) for one in noise])
    field = sum(field[at : at + count] for at in range(16))
    field = np.stack([np.roll(one, 2 * at, axis=1) for at, one in enumerate(field)])
    field[:, :14] = 0  # A lane for one that surely is an object, until it joins the others.
    field[walk((6, 5), (0.8, 0.2), count, (4, 4), size=field.shape[1:])] = 4 * field.std()
    return field > field.std(), field


@pytest.mark.parametrize("view", VIEWS)
@pytest.mark.parametrize("scene", SCENES)
def test_each_object_has_one_id_and_its_true_centroid(scene, view):
    bodies = list(map(VIEWS[view], SCENES[scene]))
    assert_followed(tracked(bodies), bodies, within=3 if view == "larger" else 1)


def test_a_row_is_the_box_area_and_centroid_of_the_pixels():
    mask = np.zeros((20, 50), bool)
    mask[4:8, 10] = mask[7, 10:13] = True
    masks = np.array([np.roll(mask, 2 * at, axis=1) for at in range(12)])
    assert track_clip(masks, masks * 7.5).tolist()[0] == (0, 1, 10, 4, 3, 4, 6, 10.5, 6.0, 7.5)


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
    during = [*range(20), *range(20 + absence, 90)]
    assert set(tracked([walk((60, 30), (0, 0), 90, (9, 9), during=during)]).id) == ids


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
    assert places(rows) == places(tracked(bodies))


@settings(max_examples=10)
@given(st.integers(0, 1000), st.sets(st.integers(1, 29), min_size=1, max_size=4))
def test_a_restored_tracker_goes_on_to_the_same_rows_and_state(seed, stops):
    masks, frames = speckle(seed)
    whole, parted = Tracker(), Tracker()
    for start, stop in pairwise([0, *sorted(stops), len(masks)]):
        parted = Tracker(json.loads(json.dumps(parted.state(), allow_nan=False)))
        for at in range(start, stop):
            seen = at, masks[at], frames[at], frames[at - 1] > 0
            assert parted.update(*seen) == whole.update(*seen)
            assert whole.waiting <= DELAY
    assert json.dumps(parted.state()) == json.dumps(whole.state())
    assert parted.finish(len(masks) - 1) == whole.finish(len(masks) - 1)


@settings(max_examples=10)
@given(st.integers(0, 1000))
def test_ids_are_unique_in_a_frame_and_never_return_after_a_long_absence(seed):
    masks, frames = speckle(seed, 60)
    rows = track_clip(masks, frames)
    assert len(set(zip(rows.frame, rows.id, strict=True))) == len(rows)
    assert set(rows.id) == set(range(1, rows.id.max() + 1))
    for id in set(rows.id):
        assert np.diff(rows.frame[rows.id == id]).max(initial=0) <= PATIENCE + 1


@given(arrays(bool, st.tuples(st.integers(1, 12), st.integers(1, 12))))
def test_regions_are_the_connected_components(mask):
    count, labels = cv2.connectedComponents(mask.astype(np.uint8))
    expected = sorted((labels == at).tobytes() for at in range(1, count))
    found = Picture(mask, mask, mask, None).labels
    assert sorted((found == at).tobytes() for at in range(1, found.max() + 1)) == expected


def test_speckle_does_not_crowd_out_an_object():
    mask = np.zeros((250, 250), bool)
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


def test_specks_get_no_id_and_a_small_object_beside_a_large_one_does():
    bodies = [walk((16, 24), (1.5, 0), 60, (14, 16)), walk((16, 52), (1.5, 0), 60, (1, 1))]
    specks, rng = np.zeros_like(bodies[0]), np.random.default_rng(0)
    for x in range(4, 124, 12):  # Each flickers in its place for up to half a second.
        for at in range(start := rng.integers(45), start + rng.integers(1, 14)):
            specks[at, 62 : 62 + rng.integers(2, 6), x : x + rng.integers(2, 6)] = True
    assert_followed(track_clip(np.any([*bodies, specks], axis=0), paint([*bodies, specks])), bodies)


@pytest.mark.parametrize(("half", "speed"), [((2, 2), 0.3), ((7, 7), 0), ((10, 8), 25)])
def test_slow_resting_and_fleeting_objects_have_all_their_rows(half, speed):
    body = walk((12, 36), (speed, 0), 60, half, during=range(5 if speed > 1 else 60))
    assert_followed(tracked([body]), [body])


def test_a_ghost_has_no_outline_and_gets_no_id():
    ghost = walk((60, 36), (0, 0), 60, (12, 12))
    assert len(track_clip(ghost, paint([np.zeros_like(ghost)]))) == 0


def test_a_frame_waits_only_while_something_in_it_is_in_doubt():
    body, follower, waits = walk((10, 30), (2, 0), 40), Tracker(), []
    for at, (mask, frame) in enumerate(zip(body, paint([body]), strict=True)):
        follower.update(at, mask, frame, np.zeros_like(mask))
        waits.append(follower.waiting)
    assert waits == [*range(1, DELAY + 1), *[0] * (40 - DELAY)]


@pytest.mark.parametrize("ratio", [0, 0.5, 0.9])
@pytest.mark.parametrize("pause", [0, 6, 16])
@pytest.mark.parametrize("turning", [True, False])
@pytest.mark.parametrize("colours", [[(200, 40, 40), (40, 60, 200)], [(30,), (240,)]])
def test_those_that_meet_out_of_sight_are_known_again(colours, turning, pause, ratio):
    inward = np.r_[np.arange(25), [25] * pause, np.arange(25, 0, -1)]
    across = np.r_[np.arange(25), [25] * pause, np.arange(25, 50)]
    way = 2 * (inward if turning else across)
    bodies = [
        np.concatenate([walk((x, 36), (0, 0), 1, (7, 5), oval=True) for x in xs])
        for xs in (12 + way, 116 - way)
    ]
    clip = paint([np.zeros_like(bodies[0])]).reshape(*bodies[0].shape, 1).repeat(len(colours[0]), 3)
    roof, rng = np.abs(np.arange(SIZE[1]) - 64) < 20, np.random.default_rng(0)
    for body, colour in zip(bodies, colours, strict=True):
        body &= ~roof
        clip[body] = rng.normal(colour, 2, (body.sum(), len(colour)))
    rows = track_clip(np.any(bodies, axis=0), clip, rng.random(clip.shape[:3]) < ratio)
    whole = [one & (one.sum(axis=(1, 2)) == one[0].sum())[:, None, None] for one in bodies]
    assert_followed(rows, whole)


def test_two_that_were_apart_keep_their_rows_for_as_long_as_they_touch():
    gaps = np.maximum(20 - np.arange(110), 0)
    bodies = [
        np.concatenate([walk((8 + at, y), (0, 0), 1) for at, y in enumerate(ys)])
        for ys in (28 - gaps, 41 + gaps)
    ]
    assert_followed(track_clip(np.any(bodies, axis=0), paint(bodies, (240, 240))), bodies)


def test_figures_abreast_are_two_and_an_insects_segments_are_one():
    figures = [walk((x, 36), (1.5, 0), 50, (6, 18), oval=True) for x in (12, 24)]
    assert_followed(tracked(figures), figures)
    ant = np.any([walk((x, 36), (1.5, 0), 50, (6, 8), oval=True) for x in (12, 24, 36)], axis=0)
    assert_followed(tracked([ant]), [ant])


@pytest.mark.parametrize("filler", [0, 1e30, np.nan])
def test_a_missing_pixels_value_changes_nothing(filler):
    masks, frames = speckle(1)
    missing = np.random.default_rng(0).random(masks.shape) < 0.5
    rows = places(track_clip(masks, frames, missing))
    assert rows and places(track_clip(masks, np.where(missing, filler, frames), missing)) == rows


def test_the_state_does_not_grow_with_the_stream():
    body, follower, sizes = walk((-8, 30), (6, 0), 30), Tracker(), []
    frames = paint([body])
    for at in range(600):
        follower.update(at, body[at % 30], frames[at % 30], np.zeros(SIZE, bool))
        if at % 150 == 130:
            sizes.append(len(json.dumps(follower.state())))
    assert follower.state()["last_id"] == 20
    assert max(sizes) < 1.1 * min(sizes)


def test_a_queue_that_comes_in_as_one_parts_while_its_end_is_at_the_border():
    bodies = [
        walk((-6, 30), (2, 0), 50),
        walk((-14, 34), (1.5, 0), 50),
        walk((-14, 38), (0.6, 0), 50),
    ]
    rows = tracked(bodies)
    assert np.count_nonzero(rows.frame == 30) == len(set(rows.id)) == 3


def test_one_that_comes_into_view_is_not_one_that_was_lost_far_inside():
    lost = walk((10, 30), (4, 0), 60, during=range(14))
    entering = walk((194, 30), (-2, 0), 60)
    rows = track_clip(lost | entering, paint([lost, entering], (240, 240)))
    assert (follow(rows, lost)[0], follow(rows, entering)[0]) == ({1}, {2})


@pytest.mark.parametrize("peers", [0, 5])
def test_a_clump_is_cut_only_into_the_likes_of_the_others(peers):
    others = [walk((10 + 20 * at, 12), (0.3, 0), 50, oval=True) for at in range(peers)]
    pair = [walk((40 + 8 * at, 44 + 8 * at), (0.3, 0), 50, oval=True) for at in range(2)]
    masks = np.any(others + pair, axis=0)
    rows = track_clip(masks, paint([masks]))
    assert len(set(rows.id)) == np.count_nonzero(rows.frame == 49) == (7 if peers else 1)


def test_a_small_one_that_joins_a_large_one_keeps_its_rows():
    large = walk((14, 24), (1, 0), 100, (12, 14))
    small = np.concatenate(
        [walk((14 + at, max(60 - at, 42)), (0, 0), 1, (3, 3)) for at in range(100)]
    )
    assert_followed(tracked([large, small]), [large, small], within=1.5)


@pytest.mark.parametrize("left", [0, 40])
def test_a_patch_of_light_that_ends_at_edges_of_the_scene_gets_no_id(left):
    wall, patch = np.zeros((2, 60, *SIZE), bool)
    wall[:, 20:50, :80] = patch[:, 20:50, left:80] = True
    assert len(track_clip(patch, paint([wall]))) == 0


def test_a_small_one_that_drifts_off_a_large_one_gets_its_own_id():
    bodies = [walk((14, 20), (1, 0), 90, (12, 12)), walk((14, 36), (1, 0.3), 90, (2, 2))]
    rows = tracked(bodies)
    assert_followed(
        rows[rows.frame >= 20], [b & (np.arange(90) >= 20)[:, None, None] for b in bodies]
    )


def test_an_object_larger_than_the_region_has_rows_there_and_others_take_no_id():
    bus, other = walk((10, 44), (3, 0), 36, (14, 12)), walk((10, 8), (2, 0), 36, (4, 4))
    masks, roi = bus | other, np.zeros(SIZE, bool)
    roi[40:48, 60:66] = True
    rows = tracking.track_clip(masks, paint([bus, other]), masks & False, masks & roi)
    areas = (bus & roi).sum(axis=(1, 2))
    assert set(rows.id) == {1}
    assert rows.frame.tolist() == np.flatnonzero(areas).tolist()
    assert rows.area.tolist() == areas[areas > 0].tolist()


@pytest.mark.parametrize(("away", "ids"), [(PATIENCE, {1}), (PATIENCE + 1, {1, 2})])
def test_an_object_that_is_long_out_of_the_region_returns_with_a_new_id(away, ids):
    masks = walk((10, 30), (1.5, 0), 60)
    inside = masks.copy()
    inside[10 : 10 + away] = False
    assert set(tracking.track_clip(masks, paint([masks]), masks & False, inside).id) == ids


def test_no_id_lasts_across_a_pause():
    masks, follower, settled = walk((10, 30), (2, 0), 40), Tracker(), []
    for at, (mask, frame) in enumerate(zip(masks, paint([masks]), strict=True)):
        settled += follower.update(at, mask, frame, mask & False, after_pause=at == 20)
    settled += follower.finish(39)
    assert [[row.id for row in rows] for rows in settled] == [[1]] * 20 + [[2]] * 20


def test_each_of_a_swarm_has_an_id_and_too_many_are_warned_of():
    y, x = np.indices((300, 320))
    masks = np.stack(
        [(y % 12 < 4) & ((x - t) % 12 < 4) & (t <= x) & (x < 300 + t) for t in range(14)]
    )
    assert len(set(track_clip(masks, masks * np.uint8(200)).id)) == 625
    follower, dust = Tracker(), (y % 6 == 0) & (x % 6 == 0)
    follower.update(0, masks[0], masks[0] * 1.0, dust & False)
    assert not follower.warnings
    follower.update(1, dust, dust * 1.0, dust & False)
    assert follower.warnings == [tracker.CROWDED]


def test_the_mean_value_is_over_all_channels_and_leaves_out_what_others_cover():
    bodies = SCENES["overtaking"]
    frames = np.select(bodies[::-1], [20, 240], 128)[..., None] + np.arange(3)
    rows = track_clip(np.any(bodies, axis=0), frames)
    for body, level in zip(bodies, (241, 21), strict=True):
        (id,) = follow(rows, body)[0]
        assert rows.mean_value[rows.id == id] == pytest.approx(level)


@pytest.mark.parametrize(("painted", "ids"), [(True, 1), (False, 0)])
def test_a_shape_with_no_edge_must_travel_further_than_one_with(painted, ids):
    body = walk((40, 68), (0.9, 0), 24, (9, 5))
    assert len(set(track_clip(body, paint([body & painted])).id)) == ids


def test_a_speck_that_turns_into_a_patch_beside_it_has_not_travelled():
    masks = np.zeros((40, *SIZE), bool)
    masks[:4, 20:32, 40:43] = masks[4:, 30:46, 41:50] = True
    assert len(track_clip(masks, paint([masks & False]))) == 0


def test_a_reflection_with_one_sharp_side_gets_no_id():
    body = walk((40, 40), (0.6, 0), 24, (9, 5))
    depth = 10.0 * body * (np.indices(body.shape)[1] > 43)
    wall = np.random.default_rng(0).normal(60, 2, body.shape)
    assert not len(track_clip(body, (wall - depth)[..., None]))
