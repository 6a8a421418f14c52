"""Pictures for the tests of completion and motion."""

import cv2
import numpy as np


def texture(shape, seed, grain=1.2):
    """Smooth noise round mid grey, with a spread of 25 grey levels."""
    noise = np.random.default_rng(seed).standard_normal(shape, np.float32)
    smooth = cv2.GaussianBlur(noise, (0, 0), grain)
    return 120 + 25 * smooth / smooth.std()
