from pathlib import Path

import numpy as np

from sample_data import make
from srtc_cli.media.readers import open_clip

SAMPLES = Path(make.__file__).parent


def read(name):
    return np.stack(list(open_clip(SAMPLES / name).frames(0, None, print))).astype(int)


def test_the_street_differs_from_its_background_where_the_truth_says():
    labels = read("street_masks.tif")[..., 0]
    change = np.abs(read("street.mp4")[::10] - read("street_background.png")).max(3)
    assert np.mean(change[labels[::10] == make.FOREGROUND] > 20) > 0.9
    assert np.mean(change[labels[::10] == 0] > 20) < 0.01
    drawn = make.film_frame(np.zeros((make.HEIGHT, make.WIDTH, 3)), 30)[1]
    assert np.mean(drawn != labels[30]) < 0.001


def test_the_sensor_is_stuck_exactly_at_its_defects():
    assert np.array_equal(
        np.ptp(read("sensor.tif"), axis=0) == 0, read("sensor_defects.png")[0] > 0
    )
