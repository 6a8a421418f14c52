"""Kinds of real loss that must be repaired well, and the settings that must act on the repair."""

from itertools import groupby

import cv2
import numpy as np
import pytest

from srtc_cli import separate
from tests.core.scenes import scenery

COUNT, SIZE = 24, (72, 112)
TIMES, ROWS, COLUMNS = np.indices((COUNT, *SIZE))
FLOOR, COAT = scenery(0, SIZE, 2, 110, 200), scenery(1, SIZE, 2, 10, 90)


def shifted(picture, right, down=0.0):
    move = np.float32([[1, 0, right], [0, 1, down]])
    edge = cv2.BORDER_REFLECT
    return cv2.warpAffine(np.float32(picture), move, None, flags=cv2.INTER_CUBIC, borderMode=edge)


def body(time, speed=3):
    return (np.abs(COLUMNS[0] - 16 - speed * time % 84) < 14) & (np.abs(ROWS[0] - 36) < 20)


def street(time, speed=3):
    return np.where(body(time, speed), shifted(COAT, speed * time % 84), FLOOR)


CAR = np.stack([street(time) for time in range(COUNT)])


def repaired(truth, missing, noise=1.0, **settings):
    clip = np.rint(truth + np.random.default_rng(0).normal(0, noise, truth.shape))
    return separate(np.uint8(clip.clip(0, 255)) * ~missing, missing=missing, **settings)


def error(found, truth, where):
    return np.sqrt(np.mean(np.square(found - truth)[where]))


def clouds(share):
    rng = np.random.default_rng(1)
    height = np.stack([cv2.GaussianBlur(rng.normal(size=SIZE), (0, 0), 8) for _ in range(COUNT)])
    return height > np.quantile(height, 1 - share)


@pytest.mark.parametrize(
    ("missing", "bound"),
    [
        (np.isin(TIMES, [10, 11, 12]), 7),
        ((TIMES % 2 == 1) & (TIMES < 22), 7),
        ((TIMES >= 8) & (TIMES < 16) & (ROWS >= 30) & (ROWS < 46), 7),
        ((np.abs(ROWS - 36) < 7) & (np.abs(COLUMNS - 56) < 8), 7),
    ],
    ids=["frames", "every other frame", "slice", "logo"],
)
def test_a_moving_object_keeps_its_detail_in_a_hole(missing, bound):
    inside = missing & np.stack(
        [cv2.erode(np.uint8(body(t)), None, iterations=3) for t in range(COUNT)]
    ).view(bool)
    blurred = error(CAR[inside].mean(), CAR, inside)
    assert error(repaired(CAR, missing).recovered, CAR, inside) < bound < blurred


def test_a_passing_object_does_not_drag_the_scene_along():
    missing = (TIMES >= 4) & (TIMES < 20) & (ROWS >= 48)
    assert error(repaired(CAR, missing).recovered, CAR, missing & (ROWS >= 60)) < 0.3 * FLOOR.std()


def test_a_shaking_camera_is_followed_through_a_slice():
    jolts = np.random.default_rng(2).normal(0, 1.5, (COUNT, 2))
    truth = np.stack([shifted(FLOOR, *jolt) for jolt in jolts])
    missing = (TIMES >= 6) & (TIMES < 18) & (ROWS >= 28) & (ROWS < 44)
    found = repaired(truth, missing).recovered
    assert error(found, truth, missing) < 0.3 * error(FLOOR, truth, missing)


def test_a_gap_at_the_end_of_a_window_is_filled_from_both_sides():
    truth = np.stack([street(12 - abs(time - 11)) for time in range(COUNT)])  # It turns back.
    missing = np.isin(TIMES, [13, 14, 15])
    whole, cut = (repaired(truth, missing, window=size).recovered for size in (24, 16))
    assert error(cut, truth, missing) < 1.3 * error(whole, truth, missing)


def seasons():
    phase = scenery(5, SIZE, 3, 0, 9).round()
    return FLOOR + 30 * np.sin(TIMES / 2 + phase)


def haze():
    gain, veil = (
        np.random.default_rng(3).uniform((0.7, 0), (1.1, 30), (COUNT, 2)).T[..., None, None]
    )
    return FLOOR * gain + veil


@pytest.mark.parametrize("series", [seasons, haze])
def test_a_series_of_low_rank_is_completed_under_clouds(series):
    truth, missing = series(), clouds(0.3)
    result = repaired(truth, missing)
    assert error(result.recovered, truth, missing) < 1.5
    assert error(result.background, truth, missing) < 1.2


def test_l_moves_in_the_loop_and_that_improves_the_repair(monkeypatch):
    pattern = np.random.default_rng(4).normal(0, 3, SIZE)
    truth = FLOOR + pattern * np.random.default_rng(5).normal(0, 1, (COUNT, 1, 1))
    missing = np.random.default_rng(6).random(truth.shape) < 0.15
    monkeypatch.setattr("srtc_cli.core.tenpam.weighted.refit.EXPLAINED", 0)  # No head start.
    result = repaired(truth, missing)
    assert max(row.rel_change_l for row in result.history if row.stage == "completion") > 0.005
    monkeypatch.setattr(
        "srtc_cli.core.tenpam.weighted.steps.WeightedBlock.fit_background", lambda _: None
    )
    held = repaired(truth, missing)
    assert error(result.recovered, truth, missing) < 0.6 * error(held.recovered, truth, missing)


def test_rows_lost_in_turn_do_not_pass_for_a_change_of_the_scene():
    missing = (TIMES + ROWS) % 2 == 0
    truth = FLOOR + 3 * np.sin(TIMES) * scenery(6, SIZE, 4, -1, 1)
    assert error(repaired(truth, missing).recovered, truth, missing) < 1.2


def test_a_line_of_interlaced_video_is_filled_from_its_own_field():
    fields = [np.where(ROWS[0] % 2, street(t + 0.5, 8), street(t, 8)) for t in range(COUNT)]
    truth, missing = np.stack(fields), (ROWS + 3 * TIMES) % 11 == 0
    beside = (np.roll(truth, 1, 1) + np.roll(truth, -1, 1)) / 2
    found = repaired(truth, missing).recovered
    assert error(found, truth, missing) < 0.3 * error(beside, truth, missing)


@pytest.mark.parametrize(("missing", "axis"), [(COLUMNS == 51, 2), (ROWS == 30, 1)])
def test_a_line_of_a_mosaic_is_filled_from_its_own_colours(missing, axis):
    truth = CAR * np.array([[0.5, 1], [1, 0.3]])[ROWS % 2, COLUMNS % 2]
    beside = (np.roll(truth, 1, axis) + np.roll(truth, -1, axis)) / 2
    found = repaired(truth, missing).recovered
    assert error(found, truth, missing) < 0.25 * error(beside, truth, missing)


@pytest.mark.parametrize("quality", ["standard", "plain"])
def test_fill_background_erases_what_a_mask_covers_though_it_misses_frames(quality):
    missing = np.stack([cv2.dilate(np.uint8(body(time)), None) > 0 for time in range(COUNT)])
    missing[[5, 14]] = False
    found = repaired(CAR, missing, fill="background", quality=quality, max_iter=5).recovered
    assert error(found, FLOOR, missing) < 3


SCATTER = np.random.default_rng(7).random(CAR.shape) < 0.5


@pytest.mark.parametrize("setting", [{"lam": 20}, {"rho": 10}, {"rank": (4, 4, 1)}], ids=str)
@pytest.mark.parametrize("missing", [SCATTER, clouds(0.2)], ids=["scatter", "holes"])
def test_the_papers_settings_act_on_the_default(setting, missing):
    usual, other = (repaired(CAR, missing, **options).recovered for options in ({}, setting))
    assert np.mean((usual != other)[missing]) > 0.02


def test_the_rows_come_as_they_happen_and_fall():
    rows = [row for row in repaired(CAR, SCATTER).history if row.stage in ("completion", "motion")]
    assert np.all(np.diff([row.seconds for row in rows]) > 1e-4)
    stages = [[row.objective for row in stage] for _, stage in groupby(rows, lambda row: row.stage)]
    assert len(stages) == 2
    assert all(len(values) > 1 and np.all(np.diff(values) < 0) for values in stages)
    assert all(row.fit > 0 and row.rel_change_s > 0 and row.rel_change_x > 0 for row in rows)


def test_plain_has_no_pepper_in_its_background_when_most_pixels_are_missing():
    missing = np.random.default_rng(8).random(CAR.shape) < 0.9
    result = repaired(CAR, missing, quality="plain")
    assert np.mean(result.background < FLOOR - 40) < 0.005


def test_a_gap_in_a_frame_that_is_only_context_has_no_effect():
    missing = (TIMES == 15) & (ROWS < 3)
    clips = (np.float32(np.where(missing, value, CAR)) for value in (0, 255))
    one, other = (separate(clip, missing=missing, window=16).foreground for clip in clips)
    assert np.array_equal(one, other)
