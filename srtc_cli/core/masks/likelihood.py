"""How likely each cell is as the scene, as a shadow on it, and as an object.

Likelihoods are densities over the cell's brightness, for each grey level. Hue and texture scale
the first two, as neither the scene nor a shadow changes them.
"""

import numpy as np

from srtc_cli.core.kernels.jit import kernel
from srtc_cli.core.masks.comparison import Comparison
from srtc_cli.core.masks.models import ClassModels

# The squared grey levels that a hue covers in the objects' histograms.
HUE_AREA = 60.0
# They count up to this share of the scene's peak, so a cell that matches L is never an object.
LIKE_SCENE = 0.5
# The most that one cell can speak for the scene and for an object, as odds. An object may be
# camouflaged, and one wild sample is no object.
SCENE_ODDS, OBJECT_ODDS = 30.0, 250.0
# The prior of soft shade, and the share of its variance that reflected light gets.
SOFT, REFLECTED = 0.45, 0.4
# Shade is never quite grey or even: hue and texture are allowed this share of any dimming.
TINT = 0.06
# The share of a frame's own variance that hue and texture are allowed.
LEAK = 0.25
# The variance of texture on the rim of any shade, as a share of its squared dimming.
RIM = 0.2

_ZERO, _ONE = np.float32(0), np.float32(1)


def likelihoods(
    compared: Comparison,
    models: ClassModels,
    shadow: np.ndarray,
    appearance: np.ndarray,
    channels: int,
) -> np.ndarray:
    """(4, h, w): the likelihoods of no object and of one, and two ratios within the first.

    Those are the odds of a shadow against the bare scene, and the odds of the scene or soft shade
    against an unknown object. `shadow` says how surely a cell is as dim as a known hard shadow, and
    `appearance` is the density of the objects' histograms.
    """
    found = np.empty((4, *shadow.shape), np.float32)
    context = compared.error, compared.shade, compared.prior, shadow, appearance
    weight = models.tuning.appearance * (HUE_AREA if channels > 1 else 1)
    priors = np.array([models.unknown, weight, models.tuning.hard_shadow], np.float32)
    _likelihoods(compared.change[1:], models.variances, context, priors, found)
    return found


@kernel
def _student(square: np.float32, variance: np.float32) -> np.float32:
    """Student's density with seven degrees of freedom, as a share of its peak."""
    root = variance / (variance + square * np.float32(1 / 7))
    return (root * root) * (root * root)


@kernel
def _likelihoods(
    change: tuple[np.ndarray, ...],
    variances: np.ndarray,
    context: tuple[np.ndarray, ...],
    priors: np.ndarray,
    found: np.ndarray,
) -> None:
    height, width = found.shape[1:]
    unknown, weight, shadow_odds = priors[0], priors[1], priors[2]
    # Twice the peak of Student's density: each side of it has a deviation of its own.
    peaks, leak = np.float32(0.77), np.float32(LEAK)
    rows = np.empty((4, width), np.float32)
    for y in range(height):
        brightness, hue, texture = change[0][y], change[1][y], change[2][y]
        down, up = variances[0, y], variances[1, y]
        hues, textures = variances[2, y], variances[3, y]
        error, shade, prior = context[0][y], context[1][y], context[2][y]
        shadow, appearance = context[3][y], context[4][y]
        for x in range(width):
            step, darker = brightness[x], brightness[x] < 0
            usual = error[x] + (down[x] if darker else up[x])
            peak = peaks / (np.sqrt(down[x] + error[x]) + np.sqrt(up[x] + error[x]))
            scene = peak * _student(step * step, usual)
            wide = usual + shade[x] * (_ONE if darker else np.float32(REFLECTED))
            soft = np.float32(SOFT) * peaks / np.sqrt(wide) * _student(step * step, wide)
            thing = unknown + min(weight * appearance[x], np.float32(LIKE_SCENE) * peak)
            hard = shadow_odds * thing * (shadow[x] if darker else _ZERO)

            dimmed = min(step, _ZERO) ** 2
            tint = np.float32(TINT**2) * dimmed
            uneven = np.float32(RIM) * min(dimmed, shadow[x] * dimmed + np.float32(2) * shade[x])
            rest = prior[x] * _student(
                hue[x], hues[x] + leak * error[x] + tint * (_ONE + shadow[x])
            )
            rest *= _student(texture[x], textures[x] + leak * error[x] + tint + uneven)
            empty = (scene + soft + hard) * rest
            rows[0, x] = empty + thing * np.float32(1 / OBJECT_ODDS)
            rows[1, x] = thing + empty * np.float32(1 / SCENE_ODDS)
            rows[2, x] = (soft + hard) / (scene + np.float32(1e-20))
            rows[3, x] = (scene + soft) * rest / unknown
        for n in range(4):
            for x in range(width):
                found[n, y, x] = rows[n, x]
