import numpy as np

from srtc_cli.core.grid.footage import Footage
from srtc_cli.core.grid.levels import Levels
from srtc_cli.core.measure.gain import FLARE
from srtc_cli.core.separate.background.plate import MEMORY, QUIET, Plate
from tests.core.scenes import SIZE, rms, scenery


def test_an_update_averages_in_the_clear_observed_samples_under_their_light():
    rng, size = np.random.default_rng(0), (203, 205)
    frames = rng.integers(0, 256, (3, *size, 3), np.uint8)
    footage = Footage(frames, rng.random((3, *size)) < 0.3, Levels())
    grid = footage.grid
    clear = rng.random((3, *grid.shape)) < 0.7
    clear[:, 5] = False
    gains = rng.uniform(0.8, 1.2, (3, 3, *grid.shape)).astype(np.float32)
    old = Plate(*(rng.uniform(5, 20, shape).astype(np.float32) for shape in ((3, *size), size)))
    variance = rng.uniform(0, 2 * QUIET, grid.shape).astype(np.float32)
    new = old.updated(footage, [None] * 3, gains, 1, clear, variance)

    light = np.array([[grid.blocky(plane) for plane in gain] for gain in gains])
    steps = (np.moveaxis(frames, -1, 1) + FLARE) / light - FLARE - old.picture
    chosen = np.array([grid.blocky(cells) for cells in clear]) & ~footage.missing
    total = np.minimum(old.samples, MEMORY * grid.blocky(variance / QUIET).clip(1)) + chosen.sum(
        axis=0
    )
    np.testing.assert_allclose(new.samples, total, rtol=1e-6)
    expected = old.picture + (steps * chosen[:, None]).sum(axis=0) / total
    np.testing.assert_allclose(new.picture, expected, atol=1e-3)


def test_a_saturated_sample_does_not_darken_a_scene_that_the_light_saturates():
    footage = Footage(np.full((1, *SIZE, 1), 255, np.uint8), np.zeros((1, *SIZE), bool), Levels())
    old, gain = Plate.guessed(np.full((1, *SIZE), 240, np.float32)), np.full((1, 1, 1, 1), 1.5, "f")
    assert (
        old.updated(footage, [None], gain, max(SIZE), ~footage.missing, old.samples).picture == 240
    ).all()


def test_denoising_takes_noise_and_leaves_detail():
    smooth, sharp = scenery(grain=6)[None], scenery(grain=0)[None]
    ones, noise = np.ones(SIZE, np.float32), np.random.default_rng(0).normal(0, 3, SIZE)
    assert rms(Plate(np.float32(smooth + noise), ones).denoised(9 * ones), smooth) < 1.5
    assert rms(Plate(sharp, ones).denoised(9 * ones), sharp) < 1
