import numpy as np
import pytest

from srtc_cli.core.engine.carry import carried_scenes, pack
from srtc_cli.core.engine.window import separate_window
from srtc_cli.core.grid.levels import Levels
from srtc_cli.core.grid.windows import Window
from srtc_cli.core.separate.request import Request
from srtc_cli.settings import Settings
from tests.core.scenes import SIZE, boxes, crossing, f_score, film, lost, rms, scenery


def solve(clip, carry):
    window = Window(clip[..., None], lost(clip.shape, 0.3), 50, slice(0, len(clip)))
    return separate_window(window, Request(settings=Settings()), carry, lambda record: None)


@pytest.mark.parametrize("size", [SIZE, (203, 301)], ids=["pixels", "cells"])
@pytest.mark.parametrize("scale", [np.uint8(1), np.uint16(16)])
def test_a_version_1_carry_still_reveals_someone_who_stands(size, scale):
    scene, objects = scenery(size=size), boxes([24] * 12, side=20, size=size)
    old = {
        "range": np.array([0, 255.0 * scale]),
        "plate": scene[None],
        "noise": np.full(size, 1.5, np.float32),
        "hidden_for": 30 * objects[0].astype(np.int32),
    }
    clip = film(scene, objects) * scale
    result = solve(clip, old)
    assert f_score(result.masks, objects) > 0.9
    assert rms(np.array(result.background)[..., 0] / scale, scene) < 2
    assert result.carry["hidden_for"].max() == 30 + len(clip)
    fresh = solve(clip, None)
    assert not fresh.masks.any()
    assert result.carry.keys() == fresh.carry.keys()


@pytest.mark.parametrize("dimmed", [False, True])
def test_a_carry_is_stored_and_read_back_whole(tmp_path, dimmed):
    carry = solve(film(scenery(), crossing()), None).carry
    carry = solve(film(scenery() * (0.4 if dimmed else 1), crossing()), carry).carry
    assert ("spare_plate" in carry) == dimmed
    np.savez(tmp_path / "carry.npz", **carry)
    with np.load(tmp_path / "carry.npz") as stored:
        again = pack(tuple(stored["range"]), carried_scenes(stored, Levels(), np.dtype(np.uint8)))
    np.testing.assert_equal(again, carry)


def test_a_version_2_carry_still_reveals_someone_who_stands():
    objects = boxes([24] * 12, side=20)
    old = {
        "range": np.array([0, 255.0]),
        "plate": scenery()[None],
        "samples": np.full(SIZE, 12, np.float32),
        "noise": np.full(SIZE, 1.5, np.float32),
        "spread": np.float32([1.1, 0.2, 0.2, 1.1, 2.25])[:, None, None] * np.ones(SIZE, "f"),
        "spread_frames": np.array(80.0),
        "dimming": np.zeros((3, 32)),
        "contrast": np.array([300.0, 900.0]),
        "hidden_for": 30 * objects[0].astype(np.int32),
    }
    result = solve(film(scenery(), objects), old)
    assert f_score(result.masks, objects) > 0.9
    assert result.carry["hidden_for"].max() == 30 + len(objects)
