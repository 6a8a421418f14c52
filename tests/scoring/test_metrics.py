import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from skimage.metrics import peak_signal_noise_ratio, structural_similarity

from srtc_cli.scoring import metrics
from srtc_cli.scoring.metrics import Counts


@given(
    shape=st.tuples(st.integers(11, 30), st.integers(11, 30), st.sampled_from([1, 3])),
    depth=st.sampled_from([(np.uint8, 255), (np.uint16, 4095), (np.float64, 1.0)]),
    noise=st.floats(0.02, 0.5),
)
def test_psnr_and_ssim_match_scikit_image(shape, depth, noise):
    dtype, peak = depth
    rng = np.random.default_rng(0)
    clean = rng.random(shape)
    truth = (clean * peak).astype(dtype)
    picture = (np.clip(clean + rng.normal(0, noise, shape), 0, 1) * peak).astype(dtype)
    wang = {"gaussian_weights": True, "use_sample_covariance": False, "channel_axis": 2}
    assert metrics.ssim(picture, truth, peak) == pytest.approx(
        structural_similarity(picture, truth, data_range=peak, **wang), abs=1e-9
    )
    assert metrics.psnr(metrics.squared_error(picture, truth), peak) == pytest.approx(
        peak_signal_noise_ratio(truth, picture, data_range=peak)
    )


def test_a_perfect_match_has_finite_scores():
    picture = np.full((12, 12, 1), 7, np.uint8)
    assert metrics.psnr(metrics.squared_error(picture, picture)) == metrics.PERFECT_PSNR
    assert metrics.ssim(picture, picture) == pytest.approx(1)


def test_ssim_is_undefined_where_its_window_does_not_fit():
    assert metrics.ssim(np.zeros((10, 40, 1)), np.zeros((10, 40, 1))) is None


def test_shadow_is_background_and_the_other_grey_labels_are_skipped():
    labels = np.uint8([255, 255, 255, 0, 50, 50, 0, 85, 170, 85, 170])
    found = np.array([1, 1, 0, 1, 1, 0, 0, 1, 1, 0, 0], bool)
    counts = Counts.of(found, labels)
    assert counts == Counts(2, 2, 1, 2)
    assert (counts.precision, counts.recall, counts.f) == pytest.approx((1 / 2, 2 / 3, 4 / 7))


def test_pooling_weighs_pixels_and_the_mean_weighs_frames():
    frames = [Counts(90, 0, 0, 10), Counts(0, 0, 10, 90), Counts(0, 0, 0, 100)]
    assert [counts.f for counts in frames] == [1, 0, None]
    assert sum(frames, Counts()).f == pytest.approx(18 / 19)
    assert metrics.mean([counts.f for counts in frames]) == 0.5
    assert metrics.mean([None]) is None


@pytest.mark.parametrize(
    ("dtype", "low", "high", "peak"),
    [
        ("u1", 70, 155, 255),
        ("f8", 0.27, 0.6, 1),
        ("f4", 70, 155, 255),
        ("u2", 70 * 257, 155 * 257, 65535),
        ("u2", 30000, 30500, 500),
        ("f4", 20.5, 31.5, 11),
        ("f8", 0, 0.001, 0.001),
        ("i2", 7, 7, 1),
    ],
)
def test_a_picture_has_its_scales_white_as_the_peak_and_other_data_its_range(
    dtype, low, high, peak
):
    assert metrics.peak_of(dtype, low, high) == peak
