import cv2
import numpy as np
import pytest

from srtc_cli.core.tenpam.weighted.links import Tracking, link_frames
from srtc_cli.core.tenpam.weighted.motion import flow_along
from tests.core.textures import texture

SHAPE = (96, 128)
MIDDLE = np.s_[24:-24, 24:-24]


def shifted(across, down):
    image = (texture(SHAPE, 0, grain=2) + texture(SHAPE, 1, grain=8)) / 2
    move = np.float32([[1, 0, across], [0, 1, down]])
    return cv2.warpAffine(image, move, None, flags=cv2.INTER_CUBIC, borderMode=cv2.BORDER_REFLECT)


def optical_flow(first, second, first_trust, second_trust):
    across, down = flow_along(np.stack([first, second]), np.stack([first_trust, second_trust]), 1)
    return across[0], down[0]


@pytest.mark.parametrize("shift", [(0, 0), (0.5, -0.25), (-6.5, 4)])
def test_flow_finds_a_shift(shift):
    trust = np.ones(SHAPE, np.float32)
    flow = optical_flow(shifted(0, 0), shifted(*shift), trust, trust)
    for found, true in zip(flow, shift, strict=True):
        assert np.abs(found[MIDDLE] - true).mean() < 0.15


def test_flow_looks_past_a_patch_that_it_is_told_to_distrust():
    first, second = shifted(0, 0), shifted(3, 0)
    patch = np.s_[40:56, 56:72]
    first[patch] = second[patch]
    full = np.ones(SHAPE, np.float32)
    wary = full.copy()
    wary[patch] = 0.01
    errors = [
        np.abs(optical_flow(first, second, trust, full)[0][patch] - 3).mean()
        for trust in (wary, full)
    ]
    assert errors[0] < errors[1] / 2


@pytest.mark.parametrize("lag", [1, -1, 2])
def test_links_point_at_the_same_spot_in_the_other_frame(lag):
    picture = np.stack([shifted(2 * t, -t) for t in range(4)])[None]
    moving = np.zeros(picture.shape[1:], bool)
    moving[:, *MIDDLE] = True
    trust = np.ones(moving.shape, np.float32)
    links = link_frames(picture, trust, moving, 0 * trust, Tracking((lag,), fine=True), 1.0, 1.0)
    assert len(links.sources) == moving[abs(lag) :].sum()
    step = lag * (SHAPE[0] * SHAPE[1] - SHAPE[1] + 2)
    assert np.mean(links.nearest.astype(int) - links.sources == step) > 0.98
    np.testing.assert_allclose(links.taps.reshape(-1, 4).sum(axis=1), 1, atol=1e-5)


def test_links_between_unrelated_frames_weigh_little():
    picture = np.stack([shifted(0, 0), shifted(0, 0), shifted(0, 0), texture(SHAPE, 5)])[None]
    trust = np.ones(picture.shape[1:], np.float32)
    links = link_frames(picture, trust, trust > 0, 0 * trust, Tracking((1,)), 1.0, 1.0)
    frame = links.sources // trust[0].size
    assert np.median(links.weights[frame == 2]) < np.median(links.weights[frame == 0]) / 50
