import cv2
import numpy as np

from srtc_cli.core.background.plate import BAND, MEMORY, NOISE_SIDE, Plate, View
from srtc_cli.core.grid.footage import Footage
from srtc_cli.core.grid.levels import Levels
from srtc_cli.core.measure.gain import FLARE, SATURATED


def test_an_update_averages_in_the_clear_observed_samples_under_their_light():
    rng, size = np.random.default_rng(0), (203, 205)
    frames = rng.integers(0, 256, (3, *size, 3), np.uint8)
    footage = Footage(frames, rng.random((3, *size)) < 0.3, Levels())
    grid = footage.grid
    clear = rng.random((3, *grid.shape)) < 0.7
    clear[:, 5] = False
    gains = rng.uniform(0.8, 1.2, (3, 3, *grid.shape)).astype(np.float32)
    old = Plate(*(rng.uniform(1, 20, s).astype(np.float32) for s in ((3, *size), size, size)))
    new = old.updated(footage, [View(None, gain, grid.side) for gain in gains], clear)

    values = np.moveaxis(frames, -1, 1)
    inverse = np.array([[grid.smooth(1 / plane) for plane in gain] for gain in gains])
    steps = (values + FLARE) * inverse - FLARE - old.picture
    chosen = np.array([grid.blocky(cells) for cells in clear]) & ~footage.missing
    steps = np.where(values >= SATURATED, steps.clip(0), steps) * chosen[:, None]
    counts, earlier = chosen.sum(axis=0), np.minimum(old.samples, MEMORY)
    total = np.where(counts, earlier + counts, old.samples)
    np.testing.assert_allclose(new.samples, total, rtol=1e-6)
    np.testing.assert_allclose(new.picture, old.picture + steps.sum(axis=0) / total, atol=1e-3)
    squares = np.square(steps).sum(axis=0) - np.square(steps.sum(axis=0)) / counts.clip(1)
    parts = squares.mean(axis=0) + earlier * old.noise**2, (counts - 1).clip(0) + earlier
    for band in (slice(top, top + BAND) for top in range(0, size[0], BAND)):
        variance, freedom = (cv2.blur(part[band], (NOISE_SIDE, NOISE_SIDE)) for part in parts)
        np.testing.assert_allclose(new.noise[band], np.sqrt(variance / freedom), rtol=1e-3)
