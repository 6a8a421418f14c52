import cv2
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from srtc_cli.core.measure.pose import register
from tests.core.textures import texture

SHAPE, BORDER = (90, 120), 30
WIDE = (SHAPE[0] + 2 * BORDER, SHAPE[1] + 2 * BORDER)
WORLD = (texture(WIDE, 0, grain=2) + texture(WIDE, 1, grain=6)) / 1.5 - 40
VIEW = np.s_[BORDER:-BORDER, BORDER:-BORDER]
PLATE, EVERYWHERE = WORLD[VIEW].copy(), np.ones(SHAPE, np.float32)


def shot(shift=(0, 0), degrees=0, blur=0, noise=1.0):
    """The frame, and the motion that it was taken with."""
    matrix = cv2.getRotationMatrix2D(((WIDE[1] - 1) / 2, (WIDE[0] - 1) / 2), degrees, 1)
    matrix[:, 2] += shift
    world = cv2.GaussianBlur(WORLD, (0, 0), blur) if blur else WORLD
    frame = cv2.warpAffine(world, matrix, None, flags=cv2.INTER_CUBIC | cv2.WARP_INVERSE_MAP)[VIEW]
    frame = frame + np.random.default_rng(0).normal(0, noise, SHAPE)
    return frame.astype(np.float32), np.column_stack([matrix[:, :2] - np.eye(2), shift])


@given(st.floats(0.5, 12), st.floats(0, 2 * np.pi))
def test_a_shift_is_recovered(length, angle):
    frame, motion = shot(length * np.array([np.cos(angle), np.sin(angle)]))
    pose = register(frame, PLATE, EVERYWHERE)
    np.testing.assert_allclose(pose.motion[:, 2], motion[:, 2], atol=0.1)


@pytest.mark.parametrize("degrees", [-2, -0.7, 1, 3])
def test_a_turn_is_recovered_and_can_be_undone(degrees):
    frame, motion = shot((1, -0.5), degrees)
    pose = register(frame, PLATE, EVERYWHERE)
    np.testing.assert_allclose(pose.motion[:, :2], motion[:, :2], atol=0.002)
    assert np.abs(pose.undone(frame, 1) - PLATE)[8:-8, 8:-8].mean() < 1


@pytest.mark.parametrize("blur", [1, 2, 3])
def test_a_blur_is_recovered(blur):
    pose = register(shot(blur=blur)[0], PLATE, EVERYWHERE)
    np.testing.assert_allclose(pose.blur / blur**2, np.eye(2), atol=0.2)
    assert np.abs(pose.motion[:, 2]).max() < 0.1


@pytest.mark.parametrize("noise", [0, 1, 8])
@pytest.mark.parametrize("covered", [0, 40])
def test_a_camera_at_rest_has_no_pose(noise, covered):
    frame = shot(noise=noise)[0]
    frame[:covered, :covered] = texture(SHAPE, 7)[:covered, :covered]
    assert register(frame, PLATE, EVERYWHERE) is None


def test_cells_without_weight_have_no_say():
    frame, weights = shot((2, 0))[0], EVERYWHERE.copy()
    frame[:, 80:], weights[:, :80] = PLATE[:, 80:], 0
    assert register(frame, PLATE, weights) is None
    assert register(frame, PLATE, 1 - weights).motion[0, 2] == pytest.approx(2, abs=0.1)
