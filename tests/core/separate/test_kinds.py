"""Kinds of object that must be found whole, and kinds of change that are no object."""

import cv2
import numpy as np
import pytest

from srtc_cli import separate
from srtc_cli.core.tuning import Tuning
from tests.core.scenes import boxes, f_score, film, lost, rms, scenery
from tests.core.separate.scenery import (
    COLUMNS,
    COUNT,
    NOBODY,
    ROWS,
    SIZE,
    animal,
    floor,
    glow,
    tuned,
)

MEDIAN_START = Tuning(least_lead=np.inf)


def run(clip, **options):
    return separate(film(clip, np.zeros(clip.shape, bool), noise=2), **options)


@pytest.mark.parametrize(("gain", "offset"), [(1, 85), (1, -50), (0.65, 0), (1.5, 0)])
def test_a_glowing_or_translucent_object_is_found(gain, offset):
    slide, cell = floor(110, 45), animal()
    assert f_score(run(np.where(cell, gain * slide + offset, slide)).masks, cell) > 0.9


def test_a_coat_is_whole_where_it_covers_something_as_dark():
    room = floor(190, 20)
    room[35:65, 55:85] = 32
    coat = boxes([None] * 30 + list(range(-60, 140, 8)), top=20, side=60, size=SIZE)
    result = run(np.where(coat, 26, room))
    assert f_score(result.masks, coat) > 0.98
    assert rms(result.background, room) < 2


def test_the_faint_hem_of_a_coat_leaves_no_smudge_in_the_background():
    room = floor(100, 20)
    room[35:55] = 205
    coat = boxes([110 - 2 * time for time in range(56)], top=20, side=65, size=SIZE)
    coat &= ~np.roll(coat, 30, axis=2) | (COLUMNS < 30)
    result = run(np.where(coat, 88, room), missing=lost(coat.shape))
    assert max(rms(frame, room) for frame in result.background) < 1.8


@pytest.mark.parametrize("width", [5, 8])
def test_a_narrow_region_only_chooses_where_masks_are_reported(width):
    walker = boxes(range(-40, 128, 3), top=25, side=42, size=SIZE)
    clip, roi = (
        np.where(walker, 45, floor(160, 30)),
        (abs(ROWS - 45) < 15) & (COLUMNS // width == 9),
    )
    result = run(clip, roi=roi)
    narrow = result.masks
    assert set(result.objects.id) == {1}
    np.testing.assert_array_equal(narrow, run(clip).masks & roi)
    assert f_score(narrow, walker & roi) > 0.97


@pytest.mark.parametrize("pipe", [9000, 25000, 62000])
def test_a_deep_clip_is_judged_by_its_noise_and_not_by_its_range(pipe):
    scene, mouse = floor(7000, 30), animal()
    scene[:5] = pipe
    clip = np.where(mouse, 7110, scene) + np.random.default_rng(0).normal(0, 4, mouse.shape)
    assert f_score(separate(clip.astype(np.uint16)).masks, mouse) > 0.9


@pytest.mark.parametrize("speed", [6, 11, 15])
def test_a_thin_fast_streak_that_keeps_its_course_is_found(speed):
    streaks = np.zeros((24, *SIZE), np.uint8)
    for step, frame in enumerate(streaks[8:16]):
        ends = [(8 + at * speed, 85 - at * speed // 2) for at in (step, step + 1)]
        cv2.line(frame, *ends, 255, 2, cv2.LINE_AA)
    masks = run(floor(30, 6) + 0.45 * streaks).masks
    assert (masks & (streaks > 127)).any(axis=(1, 2)).sum() >= 7
    assert not masks[:8].any() and not masks[16:].any()


@pytest.mark.parametrize("strength", [1, 2, 4])
def test_a_soft_pool_of_light_is_no_object_even_where_the_border_cuts_it(strength):
    yard = np.dstack([scenery(seed, SIZE, 1.5, 15, 75) for seed in range(3)])
    pools = np.stack([glow(55, 7 * time - 130, 24) for time in range(COUNT)])
    assert not run(yard * (1 + strength * pools)).masks.any()


@pytest.mark.parametrize(("sway", "contrast"), [(2, 70), (4, 40), (6, 70)])
def test_a_thread_that_sways_in_its_place_is_no_object(sway, contrast):
    bends = sway * (np.sin(np.arange(COUNT) / 2.1) + 0.4 * np.cos(np.arange(COUNT)))
    aside = ROWS - 30 + 0.2 * COLUMNS - bends[:, None, None] * np.sin(np.pi * COLUMNS / SIZE[1])
    visitor = animal(top=70)
    masks = run(np.where(visitor, 170, floor(60, 35)) + contrast * np.exp(-(aside**2) / 2)).masks
    assert not masks[:, :55].any()
    assert f_score(masks, visitor) > 0.95


@pytest.mark.parametrize("seed", range(3))
def test_noise_that_each_key_frame_freezes_is_no_object(seed):
    rng, night = np.random.default_rng(seed), floor(50, 35)
    shots = (np.uint8(night + rng.normal(0, 4, SIZE)) for _ in range(4))
    keys = [cv2.imencode(".jpg", shot, [cv2.IMWRITE_JPEG_QUALITY, 20])[1] for shot in shots]
    clip = np.repeat([cv2.imdecode(key, cv2.IMREAD_GRAYSCALE) for key in keys], 25, axis=0)
    result = separate(clip)
    assert result.masks.mean() == 0
    assert not len(result.objects)


def test_a_ghost_in_the_plate_is_won_back_by_iterating():
    scene, mouse = floor(170, 40), animal(rest=36)
    clip, missing = film(scene, mouse, 50, noise=2), lost(NOBODY.shape)
    once, _ = tuned(clip, missing, MEDIAN_START, max_iter=1)
    masks, background = tuned(clip, missing, MEDIAN_START)
    assert f_score(once, mouse) < 0.6 < 0.9 < f_score(masks, mouse)
    assert rms(background, scene) < 2


@pytest.mark.parametrize(("way", "speed"), [(1, 1), (1, 4), (-1, 2)])
def test_a_ghost_that_still_touches_its_object_at_an_end_is_won_back(way, speed):
    lefts = [40] * 51 + [60 + speed * step for step in range(5)]
    visitor = boxes(lefts[::way], top=25, side=22, size=SIZE)
    visitor |= np.roll(visitor, 20, axis=1)
    masks, _ = tuned(film(floor(170, 40), visitor, 50, noise=2), NOBODY, MEDIAN_START)
    assert f_score(masks, visitor) > 0.9


def test_a_swarm_does_not_pass_for_the_unrest_of_the_scene():
    phases = np.random.default_rng(0).uniform(0, 6.3, (14, 20))[ROWS // 7 % 14, COLUMNS // 7]
    turns = phases + np.arange(10)[:, None, None] / 2
    flies = np.hypot(ROWS % 7 - 3 - np.sin(turns), COLUMNS % 7 - 3 - np.cos(turns)) < 1.3
    empty = np.full(SIZE, 160)
    result = run(np.where(flies, 15, empty), background=empty, min_area=1)
    assert f_score(result.masks, flies) > 0.85


@pytest.mark.parametrize(("shift", "turn"), [(5, 0), (2, 3)])
@pytest.mark.parametrize("ratio", [0, 0.5])
def test_a_stabilisers_black_border_is_no_object_but_a_black_visitor_is(shift, turn, ratio):
    visitor = boxes(range(-30, 82, 2), top=30, side=30, size=SIZE)
    clip = np.where(visitor, 5, floor(150, 50))
    for time, frame in enumerate(clip):
        warp = cv2.getRotationMatrix2D((70, 50), turn * np.sin(time / 2), 1)
        warp[:, 2] += shift * np.sin([time / 3, time / 4 + 1])
        frame *= cv2.warpAffine(np.ones(SIZE), warp, SIZE[::-1], flags=cv2.INTER_NEAREST)
    assert f_score(run(clip, missing=lost(clip.shape, ratio)).masks, visitor) > 0.93


def test_the_shade_that_goes_with_an_object_is_not_in_the_background():
    road, car = floor(120, 25), animal()
    shade = np.stack([glow(58, 16 + 2 * time, 14)[..., 0] for time in range(COUNT)])
    exposure = 1 - 0.3 * np.sin(np.arange(COUNT) / 18)[:, None, None]
    result = run(exposure * np.where(car, 240, road * (1 - 0.3 * shade)))
    assert np.abs(result.background - exposure * road).max() < 12


def test_a_few_handheld_photos_give_a_sharp_background():
    wide, rng = scenery(3, (120, 160), 1.2, 20, 230), np.random.default_rng(0)
    views = np.stack([wide[y : y + 100, x : x + 140] for y, x in rng.integers(6, 15, (9, 2))])
    people = boxes(range(5, 130, 14), top=35, side=20, size=SIZE)
    result = run(np.where(people, 250, views))
    assert rms(result.background[:, 8:-8, 8:-8], views[:, 8:-8, 8:-8]) < 6


def test_a_cell_that_flashes_with_its_neighbours_stays_out_of_the_background():
    times, tissue = np.arange(400)[:, None, None], scenery(4, (30, 40), 2, 70, 110)
    firing = np.exp(-(times % 40) / 15) * (times // 80 == 2)
    cell = glow(15, 20, 2.5)[:30, :40, 0]
    clip = tissue * (1 + firing * (0.1 + 0.5 * cell))
    clip += np.random.default_rng(0).normal(0, 8, clip.shape)
    background = separate(clip.clip(0, 255).astype(np.uint8)).background
    flash = np.s_[200:215, 14:17, 19:22]
    shown, rise = (np.mean(one[flash] - tissue[flash[1:]]) for one in (background, clip))
    assert shown < 0.35 * rise
