"""The default method on hard scenes."""

import cv2
import numpy as np
import pytest

from srtc_cli import separate
from srtc_cli.core.separate.warnings import SCENE_HIDDEN
from tests.core.scenes import boxes, f_score, film
from tests.core.separate.scenery import (
    COLUMNS,
    COUNT,
    NOBODY,
    ROWS,
    SIZE,
    STREET,
    animal,
    floor,
    glow,
)


def painted(scene, objects, value):
    return np.where(objects[..., None] if np.ndim(value) else objects, value, scene).astype(float)


def masks_of(clip, **options):
    return separate(film(clip, np.zeros(clip.shape, bool), noise=2), **options).masks


def assert_found(masks, objects, least):
    assert (masks & ~objects).mean(axis=(1, 2)).max() < 0.02
    assert f_score(masks, objects) >= least


def test_white_walls_do_not_hide_a_faint_animal():
    arena, mouse = np.pad(floor(45, 9)[6:-6, 6:-6], 6, constant_values=240), animal()
    assert_found(masks_of(painted(arena, mouse, 29)), mouse, 0.9)


@pytest.mark.parametrize("top", [63, 25], ids=["below", "above"])
def test_a_grey_animal_beside_a_black_one_is_no_shadow(top):
    black, grey = animal(), animal(top)
    masks = masks_of(painted(painted(floor(205, 16), black, 15), grey, 165))
    assert masks[grey].mean() >= 0.9


def test_an_animal_that_rests_for_the_first_half_is_found_throughout():
    mouse = animal(rest=55, count=106)
    assert_found(masks_of(painted(floor(170, 40), mouse, 50)), mouse, 0.9)


def test_a_lamp_that_lights_one_side_is_no_object():
    walker = animal()
    clip = 0.55 * painted(STREET, walker, (230, 60, 40))
    clip[30:] *= 1 + 1.1 * glow(25, 115, 42)
    assert_found(masks_of(clip)[34:], walker[34:], 0.8)


@pytest.mark.parametrize("shift", [0, 17])
def test_a_fade_from_colour_to_infrared_is_no_object(shift):
    walker = animal()
    day = painted(np.roll(STREET, shift, 1), walker, (235, 210, 60))
    night = np.average(day, -1, (6, 3, 1), keepdims=True) * (0.4 + 0.8 * glow(45, 65, 55))
    dusk = np.interp(range(COUNT), (23, 31), (0, 1))
    masks, steady = masks_of(day + dusk[:, None, None, None] * (night - day)), dusk % 1 == 0
    assert_found(masks[steady], walker[steady], 0.8)


def test_a_lens_that_hunts_for_focus_marks_no_edges():
    signs = 55 * ((ROWS // 25 + COLUMNS // 35) % 2)[..., None]
    walker = animal()
    clip = painted(STREET + signs, walker, (10, 10, 20))
    for time, radius in enumerate([0.8, 1.5, 2.2, 2.8, 3, 2.8, 2.2, 1.5, 0.8], 22):
        clip[time] = cv2.GaussianBlur(clip[time], (0, 0), radius)
    assert_found(masks_of(clip), walker, 0.9)


def test_streaks_of_rain_are_left_out():
    walker, rng = animal(), np.random.default_rng(6)
    clip = painted(floor(55, 45), walker, 180)
    for frame in clip:
        for row, column in rng.uniform(0, SIZE, (11, 2)):
            aside = np.abs(COLUMNS - column + 0.25 * (ROWS - row))
            frame += 60 * (1.2 - aside).clip(0, 1) * (np.abs(ROWS - row) < 7)
    assert f_score(masks_of(clip), walker) >= 0.9


def test_traffic_outside_the_region_is_not_taken_for_exposure():
    walker, road = animal(top=76), ROWS < 62
    clip = painted(floor(80, 35), walker, 135)
    for first, paint in [(6, floor(215, 40)), (30, floor(25, 20))]:
        for step, frame in enumerate(clip[first : first + 20]):
            bus = road & (np.abs(COLUMNS + 90 - 16 * step) < 90)
            frame[bus] = np.roll(paint, 16 * step, axis=1)[bus]
    assert_found(masks_of(clip, roi=ROWS >= 65)[:, 65:], walker[:, 65:], 0.9)


def test_leaves_that_hide_the_scene_most_of_the_time_are_warned_of():
    rng = np.random.default_rng(7)
    clip, leaves = np.tile(STREET, (COUNT, 1, 1, 1)), NOBODY.copy()
    for _ in range(70):
        (row, column), phase, pace = rng.uniform(0, SIZE), *rng.uniform((0, 0.3), (6.3, 0.8))
        sway = (phase + pace * np.arange(COUNT))[:, None, None]
        leaf = (
            np.hypot(ROWS - row - 7 * np.cos(sway), (COLUMNS - column - 16 * np.sin(sway)) / 2) < 7
        )
        clip[leaf] = rng.uniform(0.2, 1.6) * np.array([70, 140, 40])
        leaves |= leaf
    assert leaves.mean() > 0.6
    assert SCENE_HIDDEN in separate(film(clip, NOBODY[..., None])).warnings


def test_an_ordinary_scene_raises_no_warning():
    walker = boxes(range(0, 2 * COUNT, 2), top=30, side=30, size=SIZE)
    assert separate(film(STREET, walker, (230, 60, 40))).warnings == []


def test_max_iter_also_limits_the_stages_and_one_left_out_is_not_convergence():
    clip = film(floor(170, 40), animal(), 50)
    whole, once = separate(clip), separate(clip, max_iter=1)
    assert [record.stage for record in once.history] == ["bootstrap"]
    assert "separation" in {record.stage for record in whole.history}
    assert whole.converged and not once.converged
