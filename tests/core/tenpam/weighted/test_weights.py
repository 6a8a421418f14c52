import cv2
import numpy as np
import pytest

from srtc_cli.core.tenpam.weighted.weights import VARIANCE_FLOOR, Evidence, blank_halves, halve


def plain_pool(clip, rounds, across_frames):
    even = np.pad(clip, ((0, 0), (0, clip.shape[1] % 2), (0, 0)), "edge")
    even = np.pad(even, ((0, 0), (0, 0), (0, clip.shape[2] % 2)))
    small = even[:, ::2, ::2] + even[:, 1::2, ::2] + even[:, ::2, 1::2] + even[:, 1::2, 1::2]
    taps = np.exp(-np.square(np.arange(-2, 3)) / 2)
    for _ in range(rounds):
        small = [cv2.sepFilter2D(p, -1, taps, taps, borderType=cv2.BORDER_CONSTANT) for p in small]
    wide = np.pad(small, ((1, 1), (0, 0), (0, 0)))
    return 2 * wide[1:-1] + across_frames * (wide[:-2] + wide[2:])


@pytest.mark.parametrize("shape", [(3, 12, 20), (2, 7, 9), (1, 1, 1)])
@pytest.mark.parametrize(("rounds", "across_frames", "power"), [(1, True, 1.5), (4, False, 1.1)])
def test_weights_are_a_power_of_the_trusted_local_mean(shape, rounds, across_frames, power):
    rng = np.random.default_rng(0)
    trust = rng.uniform(0.05, 1, shape).astype(np.float32)
    squares = trust * 10 ** rng.uniform(-3, 4, shape).astype(np.float32)
    halves, found = blank_halves(2, shape), np.empty(shape, np.float32)
    for clip, target in zip((trust, squares), halves, strict=True):
        for plane, half in zip(clip, target, strict=True):
            halve(plane.ravel(), shape[2], half)
    Evidence(halves[0], rounds, across_frames=across_frames).weights(halves[1], 3, 2, power, found)
    mean = plain_pool(squares, rounds, across_frames) / plain_pool(trust, rounds, across_frames)
    expected = [cv2.resize(p, None, fx=2, fy=2) for p in 3 / (mean / 2 + VARIANCE_FLOOR) ** power]
    np.testing.assert_allclose(found, np.stack(expected)[:, : shape[1], : shape[2]], rtol=0.02)
