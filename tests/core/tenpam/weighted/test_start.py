import cv2
import numpy as np

from srtc_cli.core.tenpam.weighted.start import BEFORE, FAR, NEAR, first_guess


def test_scattered_gaps_start_from_the_mean_of_the_samples_near_them():
    rng = np.random.default_rng(0)
    residual, missing = rng.standard_normal((3, 2, 9, 21), np.float32), rng.random((2, 9, 21)) < 0.3
    taps = np.float32([FAR, NEAR, 1, NEAR, FAR])

    def near(clip):
        return [cv2.sepFilter2D(p, -1, taps, taps, borderType=cv2.BORDER_CONSTANT) for p in clip]

    expected, weights = np.zeros_like(residual), near(np.float32(~missing))
    for t, lost in enumerate(missing):
        sums = near(residual[:, t] * ~lost) + BEFORE * expected[:, t - 1]
        expected[:, t] = np.where(lost, sums / (weights[t] + BEFORE), residual[:, t])
    first_guess(residual, missing)
    np.testing.assert_allclose(residual, expected, atol=1e-5)


def test_what_lies_in_a_hole_has_no_effect():
    missing = np.zeros((3, 20, 20), bool)
    missing[0, ::2, ::2] = missing[1, 4:16, 4:16] = True
    residual = np.where(missing, np.float32(200), np.float32(7))[None]
    first_guess(residual, missing)
    np.testing.assert_allclose(residual, 7, atol=0.1)
