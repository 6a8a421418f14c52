import cv2
import numpy as np
import pytest

from srtc_cli.core.loss.blanks import blanked_share
from srtc_cli.core.loss.simulation import simulate_loss

SIZE = 96, 128
NONE_MISSING = np.zeros(SIZE, bool)


def picture(mean, contrast, noise=2):
    generator = np.random.default_rng(0)
    texture = cv2.GaussianBlur(generator.normal(size=SIZE), (0, 0), 4)
    values = mean + contrast * texture / texture.std() + noise * generator.normal(size=SIZE)
    return np.clip(values, 0, 255).astype(np.uint8)[..., None]


@pytest.mark.parametrize("pattern", ["random", "blocks", "lines"])
@pytest.mark.parametrize("gain", [np.uint8(1), np.uint16(16), np.float32(1 / 255)])
def test_blanked_pixels_are_measured(pattern, gain):
    lost = simulate_loss(pattern, 0.3, 0, 0, SIZE)
    frame = picture(110, 25) * gain * ~lost[..., None]
    assert blanked_share(frame, NONE_MISSING) == pytest.approx(lost.mean(), abs=0.03)
    assert blanked_share(frame, lost) == 0


@pytest.mark.parametrize(("mean", "contrast", "noise"), [(30, 50, 2), (-40, 60, 2), (0, 1, 5)])
def test_a_dark_scene_is_not_blanked(mean, contrast, noise):
    frame = picture(mean, contrast, noise)
    assert (frame == 0).mean() > 0.2
    assert blanked_share(frame, NONE_MISSING) == 0


def test_bars_drawings_and_black_frames_are_not_blanked():
    barred = picture(110, 25)
    barred[:12] = barred[-12:] = 0
    drawing = (picture(110, 25) > 110) * np.uint8(255)
    for frame in (barred, drawing, 0 * drawing):
        assert blanked_share(frame, NONE_MISSING) == 0
