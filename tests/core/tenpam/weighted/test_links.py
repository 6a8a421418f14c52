import cv2
import numpy as np
import pytest

from srtc_cli.core.tenpam.weighted.links import link_frames
from tests.core.textures import texture

SHAPE = (96, 128)
MIDDLE = np.s_[24:-24, 24:-24]


def shifted(across, down):
    image = (texture(SHAPE, 0, grain=2) + texture(SHAPE, 1, grain=8)) / 2
    move = np.float32([[1, 0, across], [0, 1, down]])
    return cv2.warpAffine(image, move, None, flags=cv2.INTER_CUBIC, borderMode=cv2.BORDER_REFLECT)


@pytest.mark.parametrize("lag", [1, -1, 2])
def test_links_point_at_the_same_spot_in_the_other_frame(lag):
    picture = np.stack([shifted(2 * t, -t) for t in range(4)])[None]
    moving = np.zeros(picture.shape[1:], bool)
    moving[:, *MIDDLE] = True
    trust = np.full(moving.shape, 0.5, np.float32)
    links = link_frames(picture, trust, moving, 0 * trust, lag, 1.0, 1.0, fine=True)
    assert len(links.sources) == moving[abs(lag) :].sum()
    offsets = links.taps[:, :4].argmax(axis=1) + SHAPE[1] * links.taps[:, 4:].argmax(axis=1)
    step = lag * (SHAPE[0] * SHAPE[1] - SHAPE[1] + 2)
    assert np.mean(links.corners + offsets - links.sources == step) > 0.98
    np.testing.assert_allclose(links.taps.reshape(-1, 4).sum(axis=1), 1, atol=1e-5)


def test_links_between_unrelated_frames_weigh_little():
    picture = np.stack([shifted(0, 0), shifted(0, 0), shifted(0, 0), texture(SHAPE, 5)])[None]
    trust = np.full(picture.shape[1:], 0.5, np.float32)
    links = link_frames(picture, trust, trust > 0, 0 * trust, 1, 1.0, 1.0, fine=False)
    frame = links.sources // trust[0].size
    assert np.median(links.weights[frame == 2]) < np.median(links.weights[frame == 0]) / 50
