from dataclasses import replace
from itertools import groupby

import cv2
import numpy as np
import pytest
from hypothesis import given
from hypothesis import settings as hypothesis_settings
from hypothesis import strategies as st

from srtc_cli import separate
from srtc_cli.core.engine.results import WindowLog
from srtc_cli.core.grid.fill import fill_planes
from srtc_cli.core.grid.footage import Footage
from srtc_cli.core.grid.levels import Levels
from srtc_cli.core.kernels import threads
from srtc_cli.core.separate.background.rendering import Rendering
from srtc_cli.core.tenpam.loop import tenpam
from srtc_cli.core.tenpam.weighted import pieces, repair
from srtc_cli.core.tenpam.weighted.repair import Repair
from srtc_cli.settings import Settings
from tests.core.textures import texture

SHAPE = (14, 64, 96)


def scene(channels=1, speed=(1.5, 0.5)):
    """A textured square that glides over another texture: the clip, background and objects."""
    count, height, width = SHAPE
    plate = np.stack([texture((height, width), seed) for seed in range(channels)])
    skin = np.stack([texture((height, width), 9 + seed) + 30 for seed in range(channels)])
    square = np.zeros((height, width), np.float32)
    square[12:44, 14:50] = 1

    def glide(image):
        moves = (np.float32([[1, 0, speed[0] * t], [0, 1, speed[1] * t]]) for t in range(count))
        return np.stack(
            [cv2.warpAffine(image, move, None, flags=cv2.INTER_CUBIC) for move in moves]
        )

    cover = glide(square).clip(0, 1)
    background = np.repeat(plate[:, None], count, axis=1)
    clip = cover * np.stack([glide(channel) for channel in skin]) + (1 - cover) * background
    clip += np.random.default_rng(0).normal(0, 0.5, clip.shape)
    return clip, background, cover > 0.5


def lose(pattern, ratio, shape=SHAPE):
    cell = {"random": (1, 1, 1), "blocks": (1, 16, 16), "lines": (1, 1, 999)}[pattern]
    lost = np.random.default_rng(1).random(shape) < ratio
    return lost[np.ix_(*(np.arange(size) // side for size, side in zip(shape, cell, strict=True)))]


def recover(clip, missing, background, objects, **options):
    """The completed clip, L plus a spatial fill of S, the records and the verdict."""
    frames = clip * ~missing
    pilot = np.stack(list(map(fill_planes, (frames - background).swapaxes(0, 1), missing)), 1)
    plain, records = np.where(missing, background + pilot, frames), []
    footage = Footage(np.ascontiguousarray(np.moveaxis(frames, 0, -1)), missing, Levels())
    log = WindowLog(records.append)

    def solve(blocks, settings, stage):
        log.converged &= tenpam(blocks, settings, stage, log.record)[0]

    start = Rendering.given(background)
    found = Repair(footage, start, objects, Settings(**options), solve, fixed=False)
    return np.moveaxis(found.recovered(), -1, 0), plain, records, log.converged


def error(a, b):
    return float(np.mean((a - b) ** 2))


@pytest.fixture
def small_pieces(monkeypatch):
    monkeypatch.setattr(pieces, "VOXELS", 14 * 24 * 24)
    monkeypatch.setattr(pieces, "MOVING_SIZE", (7, 32, 32))


@pytest.mark.parametrize("channels", [1, 3])
@pytest.mark.parametrize(
    ("pattern", "ratio", "factor"),
    [("random", 0.5, 5), ("random", 0.85, 1.5), ("blocks", 0.2, 5), ("lines", 0.3, 5)],
)
def test_beats_background_plus_foreground(channels, pattern, ratio, factor):
    clip, background, objects = scene(channels)
    missing = lose(pattern, ratio)
    recovered, plain, _, converged = recover(clip, missing, background, objects)
    assert converged
    assert recovered.dtype == np.float32
    assert np.array_equal(recovered[:, ~missing], clip[:, ~missing])
    assert error(recovered, clip) < error(plain, clip) / factor


def test_following_motion_helps_and_best_helps_more(monkeypatch):
    clip, background, objects = scene()
    arguments = clip, lose("random", 0.7), background, objects
    standard, best = (recover(*arguments, quality=name)[0] for name in ("standard", "best"))
    monkeypatch.setattr(repair, "STANDARD", replace(repair.STANDARD, stages={}))
    assert error(standard, clip) < 0.5 * error(recover(*arguments)[0], clip)
    assert error(best, clip) < 0.9 * error(standard, clip)


@pytest.mark.parametrize("lost", [[6], [0], [5, 6, 13]])
def test_lost_frames_come_from_their_neighbours(lost):
    clip, background, objects = scene(speed=(0.4, 0))
    missing = np.zeros(SHAPE, bool)
    missing[lost] = True
    objects[lost] = False
    recovered, plain, _, _ = recover(clip, missing, background, objects)
    assert error(recovered, clip) < error(plain, clip) / 20


def test_an_object_that_differs_only_in_colour_is_not_smeared():
    background = np.full((3, *SHAPE), 120, np.float32)
    objects = scene(speed=(3, 1))[2]
    clip = background + np.float32([60, -60, 0])[:, None, None, None] * objects
    recovered, plain, _, _ = recover(clip, lose("random", 0.5), background, objects)
    assert error(recovered, clip) < error(plain, clip)


def test_smooth_colour_keeps_its_first_guess_at_little_cost(monkeypatch):
    grey, background, objects = scene()
    tint = np.float32([20, 0, -20])[:, None, None, None] * np.linspace(0, 1, SHAPE[2], dtype="f")
    arguments = grey + tint, lose("random", 0.5), background.repeat(3, axis=0), objects
    guessed = recover(*arguments)[0]
    monkeypatch.setattr("srtc_cli.core.tenpam.weighted.repair.ROUGH_COLOUR", 0)
    solved = recover(*arguments)[0]
    assert 0 < error(guessed, solved) < 0.05 * error(solved, grey + tint)


@pytest.mark.parametrize(("quality", "count"), [("standard", 2), ("best", 4)])
def test_the_objective_falls_within_each_stage(quality, count, small_pieces):
    clip, background, objects = scene(3)
    records = recover(clip, lose("random", 0.5), background, objects, quality=quality)[2]
    stages = [list(rows) for _, rows in groupby(records, key=lambda row: row.stage)]
    assert len(stages) == len({row.stage for row in records}) == count
    for rows in stages:
        assert [row.iteration for row in rows] == list(range(1, len(rows) + 1))
        assert np.all(np.diff([row.objective for row in rows]) <= 0)
        assert 0 < rows[-1].objective <= rows[0].objective


def test_running_out_of_iterations_is_reported():
    clip, background, objects = scene()
    *_, records, converged = recover(
        clip, lose("random", 0.5), background, objects, max_iter=2, tol=1e-5
    )
    assert not converged
    assert max(row.iteration for row in records) == 2


def test_cutting_into_pieces_costs_little(request):
    clip, background, objects = scene()
    missing = lose("random", 0.5)
    whole = recover(clip, missing, background, objects)[0]
    request.getfixturevalue("small_pieces")
    cut = recover(clip, missing, background, objects)[0]
    assert 0 < error(cut, whole) < 0.3 * error(whole, clip)


def test_the_thread_count_changes_nothing(small_pieces, monkeypatch):
    clip, background, objects = scene(3)
    results = []
    for count in (1, 3):
        monkeypatch.setattr(threads, "_limit", count)
        results.append(recover(clip, lose("random", 0.5), background, objects))
    assert np.array_equal(results[0][0], results[1][0])
    assert results[0][2] == results[1][2]


def test_bytes_are_filled_as_floats_are():
    clip, background, objects = scene(3)
    clip, missing = np.rint(clip).clip(0, 255), lose("random", 0.5)
    floats = recover(clip, missing, background, objects)[0]
    rounded = recover(clip.astype(np.uint8), missing, background, objects)[0]
    assert rounded.dtype == np.uint8
    assert error(rounded, floats.clip(0, 255)) < 0.2


def test_nothing_missing_returns_the_frames_at_once():
    clip = np.moveaxis(scene(3)[0], 0, -1)
    result = separate(clip)
    assert np.array_equal(result.recovered, clip)
    assert not {"completion", "motion"} & {record.stage for record in result.history}


@hypothesis_settings(derandomize=True, deadline=None, max_examples=150)
@given(
    shape=st.tuples(st.integers(1, 4), st.integers(1, 11), st.integers(1, 11)),
    channels=st.sampled_from([1, 3]),
    ratio=st.sampled_from([0.3, 0.9, 1.0]),
    level=st.sampled_from([0, 77]),
    contrast=st.sampled_from([0, 100]),
    quality=st.sampled_from(["standard", "best"]),
)
def test_tiny_and_constant_clips(shape, channels, ratio, level, contrast, quality):
    rng = np.random.default_rng(0)
    background = np.full((channels, *shape), level, np.float32)
    clip = background + contrast * rng.random(background.shape, np.float32)
    missing = lose("random", ratio, shape)
    missing[0, 0, 0] = True
    recovered = recover(clip, missing, background, rng.random(shape) < 0.3, quality=quality)[0]
    assert np.array_equal(recovered[:, ~missing], clip[:, ~missing])
    assert np.abs(recovered - level).max() <= 5 * contrast + 0.01
