from dataclasses import replace

import cv2
import numpy as np
import pytest

import srtc_cli
from benchmarks import ablation, datasets
from benchmarks.trials import DEFAULT, GROUPS
from tests.core.scenes import boxes, film, scenery


@pytest.fixture(scope="module")
def scene():
    """Two windows with work for every part: shake, uneven light and noise, a shadow, a lingerer."""
    rng = np.random.default_rng(0)
    plate = cv2.resize(rng.uniform(110, 190, (12, 16)), (68, 52), interpolation=cv2.INTER_CUBIC)
    across, frames = np.linspace(0, 1, 68), []
    for time in range(90):
        frame = plate * (1 + 0.2 * np.sin(time / 6) * across)
        left = 4 + max(0, time - 50)
        frame[10:24, left : left + 12] = 30
        frame[24:40, left : left + 16] *= 0.6
        frame += rng.normal(0, 0.5 + 4 * across**4, frame.shape)
        top = 2 * (time % 5 == 0)
        frames.append(frame[top : top + 48, :64, None])
    frames = np.clip(frames, 0, 255).astype(np.uint8)
    missing = datasets.lose(frames.shape, 0.3)
    return frames, missing, ablation.masks_of(frames, missing, DEFAULT)


@pytest.mark.parametrize("part", GROUPS["parts"])
def test_each_part_that_is_switched_off_changes_the_masks(scene, part):
    (frames, missing, usual), default, trial = scene, DEFAULT, GROUPS["parts"][part]
    if part == "ghosts":  # The start leaves none, unless it is the median.
        default = GROUPS["parts"]["start"]
        trial = replace(trial, tuning=replace(trial.tuning, least_lead=np.inf))
        frames = film(scenery(), boxes([4] * 30 + list(range(4, 60, 3))), 20)[..., None]
    if part == "appearance":  # A coat passes something as dark.
        room = np.where(boxes([24], top=12, side=18)[0], 22, scenery())
        frames = film(room, boxes([None] * 20 + list(range(-24, 64, 4)), side=24), 20)[..., None]
    if part == "relearning":  # The light goes off, and shadows fall elsewhere.
        night = 0.4 * scenery() * np.where(np.indices(scenery().shape)[1] > 44, 0.4, 1)
        rooms = np.where(np.arange(60)[:, None, None] < 30, scenery(), night)
        frames = film(rooms, boxes([None] * 40 + list(range(4, 64, 3))), 70)[..., None]
    if part in ("ghosts", "appearance", "relearning"):
        missing = datasets.lose(frames.shape, 0.3)
        usual = ablation.masks_of(frames, missing, default)
    assert (ablation.masks_of(frames, missing, trial) != usual).any()


def test_the_default_row_is_the_products(scene):
    frames, missing, _ = scene
    masks = ablation.masks_of(frames, missing, DEFAULT)
    assert np.array_equal(masks, srtc_cli.separate(frames[..., 0], missing).masks)


def test_masks_owe_nothing_to_missing_values(scene):
    frames, missing, usual = scene
    other = np.where(missing[..., None], 255 - frames, frames)
    assert np.array_equal(ablation.masks_of(other, missing, DEFAULT), usual)


def test_labels_follow_each_altered_clip_and_processes_change_no_figure(data, capsys):
    flags = [str(data), "--cases", "room", "hall", "--rows", "robustness", "lam0.5", "lam5"]
    ablation.main(flags)
    alone = capsys.readouterr().out
    rows = [line.strip("| ").split(" | ") for line in alone.splitlines()[2:]]
    assert len(rows) == 9
    assert all(float(row[3]) > 0.7 for row in rows[:8])
    assert rows[7][1:] == rows[0][1:]
    ablation.main([*flags, "--jobs", "2"])
    assert capsys.readouterr().out == alone
