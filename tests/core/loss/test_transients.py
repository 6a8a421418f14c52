import cv2
import numpy as np
import pytest

from srtc_cli.core.loss.transients import REACH, transients

SIZE = 64, 96


def scene(channels=1, shifts=(0,) * 7):
    """Texture and noise, with a dark box that walks along the bottom."""
    generator = np.random.default_rng(0)
    plate = 120 + 150 * cv2.GaussianBlur(generator.normal(size=(64, 100)), (0, 0), 2)
    frames = np.stack([plate[:, shift : shift + 96] for shift in shifts])
    for at, frame in enumerate(frames):
        frame[48:60, 10 + 2 * at : 30 + 2 * at] = 60
    frames = frames[..., None] + generator.normal(0, 2, (*frames.shape, channels))
    return frames.round().clip(0, 255).astype(np.uint8)


def found(frames, missing=None):
    missing = np.zeros(frames.shape[:3], bool) if missing is None else missing
    pairs = list(zip(frames, missing, strict=True))
    nears = (
        {other - at: pair for other, pair in enumerate(pairs) if abs(other - at) <= REACH}
        for at in range(len(pairs))
    )
    return np.stack([transients(near) for near in nears])


@pytest.mark.parametrize(
    "form", [lambda f: f, lambda f: f * np.uint16(3) + 900, lambda f: f / -1e9]
)
@pytest.mark.parametrize("channels", [1, 3])
def test_dirt_and_hits_are_found_in_every_frame_and_on_what_moves(form, channels):
    frames, dirt = scene(channels), np.zeros((7, *SIZE), bool)
    dirt[0, 5:9, 70:73] = dirt[2, 30, 40:42] = dirt[3, 52:55, 24:27] = dirt[6, 8:22, 8:20] = True
    frames[dirt] = 250
    marked = found(form(frames))
    assert marked[dirt].all() and marked.sum() < 1.05 * dirt.sum()


@pytest.mark.parametrize("noise", [False, True])
def test_a_band_is_found_whole_though_it_lasts_three_frames(noise):
    frames, band = scene(), np.zeros((7, *SIZE), bool)
    band[2:5, 20:34] = True
    frames[band] = np.random.default_rng(1).integers(0, 256, (band.sum(), 1)) if noise else 128
    np.testing.assert_array_equal(found(frames), band)


def test_a_jolt_a_flicker_and_a_fast_ball_are_the_scenes():
    assert not found(scene(shifts=(0, 0, 0, 3, 0, 0, 0))).any()
    frames = scene()
    frames[3] = frames[3] * 0.85
    assert not found(frames).any()
    frames = scene()
    for at, frame in enumerate(frames):
        cv2.circle(frame, (5 + 14 * at, 6 + at * at // 2), 2, 250, -1)
    assert not found(frames).any()


def test_a_missing_pixels_value_plays_no_part():
    frames, missing = scene(), np.random.default_rng(2).random((7, *SIZE)) < 0.1
    missing[2] = True
    frames[3, 10:16, 10:16] = 250
    one, other = (found(np.where(missing[..., None], v, frames), missing) for v in (0, 255))
    np.testing.assert_array_equal(one, other)
    assert one.sum() == one[3, 9:17, 9:17].sum() > 20
