import numpy as np

from srtc_cli.core.loss.coverage import Coverage


def warning_after(*masks):
    coverage = Coverage()
    for missing in masks:
        coverage.add(missing)
    return coverage.warning()


def test_only_a_wide_area_that_no_frame_shows_is_named():
    thin, logo = np.zeros((2, 40, 50), bool)
    thin[:4] = thin[:, 30:34] = True
    logo[10:20, 5:25] = True
    assert warning_after(thin, thin) is None
    assert warning_after(logo | thin, logo | thin).startswith("10% of the picture")
    assert warning_after(logo, thin, logo) is None
