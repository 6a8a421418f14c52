"""The odds that each cell holds an object, and not the scene or a shadow on it.

Likelihoods are densities over the cell's brightness, for each grey level. Hue and texture scale
those of the scene and of shadows, as neither changes them.
"""

from typing import NamedTuple

import cv2
import numpy as np

from srtc_cli.core.grid.cells import local_mean, square
from srtc_cli.core.kernels.jit import kernel
from srtc_cli.core.separate.background.light import blocks_over
from srtc_cli.core.separate.background.lowrank import Background
from srtc_cli.core.separate.masks.change import Change
from srtc_cli.core.separate.masks.models import ClassModels
from srtc_cli.core.separate.masks.shadows import shadow_map, soft_shade

# A shaken frame's deviation: a share of the contrast within two cells, as no pose is exact, and
# grey levels where it looks past the edge of the plate.
SHAKE, UNSEEN = 0.07, 10.0
# The squared grey levels that a hue covers in the objects' histograms.
HUE_AREA = 60.0
# The odds against the bare scene from which a cell is in shadow. L must not learn from it, or it
# would follow the shade and leave a smudge.
SHADED = 3.0

_ZERO, _ONE = np.float32(0), np.float32(1)
# The peak of Student's density at a deviation of 1.
_PEAK = np.float32(0.385)


class Judgement(NamedTuple):
    """What one frame's cells say, each on its own. Maps are (h, w).

    Attributes:
        contrast: The greatest change within a cell of each.
        odds: The log-odds of an object.
        unshaded: Where no shadow is far likelier than the bare scene.
        evident: Where an object is likelier than either, whatever the objects' histograms say.
    """

    change: Change
    contrast: np.ndarray
    odds: np.ndarray
    unshaded: np.ndarray
    evident: np.ndarray

    @classmethod
    def of(
        cls, frame: np.ndarray, background: Background, time: int, models: ClassModels
    ) -> "Judgement":
        change, blocks = Change.of(frame, background.values[time]), blocks_over(frame.shape[1:])
        contrast, tuning = cv2.dilate(local_mean(change.size), square(1)), models.tuning
        error = blocks.smooth(background.errors[time]) * change.light
        if pose := background.poses[time]:
            slopes = cv2.morphologyEx(change.light, cv2.MORPH_GRADIENT, square(2))
            error = np.sqrt(np.square(error) + np.square(np.float32(SHAKE) * slopes))
            error[pose.outside(error.shape)] += UNSEEN
        maps = (
            *(change.brightness, change.hue, change.texture, *models.variances, error, contrast),
            blocks.smooth(background.priors[time]),
            soft_shade(contrast, change, tuning.soft_shade),
            shadow_map(change, models.depths),
            models.appearance.density(frame, time) if models.appearance else 0 * contrast,
        )
        looks = tuning.appearance * (HUE_AREA if len(frame) > 1 else 1)
        weights = (
            *(models.unknown, looks, tuning.like_scene, 1 / tuning.scene_odds),
            *(1 / tuning.object_odds, tuning.soft_prior, tuning.reflected, tuning.hard_shadow),
            *(tuning.tint**2, tuning.shade_rim, tuning.leak, tuning.bleed**2),
        )
        odds, marks = np.empty_like(contrast), np.empty((2, *contrast.shape), bool)
        _weigh(maps, np.array(weights, np.float32), odds, marks)
        return cls(change, contrast, np.log(odds, out=odds), *marks)


@kernel
def _student(square: np.float32, variance: np.float32) -> np.float32:
    """Student's density with seven degrees of freedom, as a share of its peak."""
    root = variance / (variance + square * np.float32(1 / 7))
    return (root * root) * (root * root)


@kernel
def _weigh(
    maps: tuple[np.ndarray, ...], weights: np.ndarray, odds: np.ndarray, marks: np.ndarray
) -> None:
    """Fill the `odds`, and the `marks` of `unshaded` and `evident`."""
    unknown, looks, like, least, most, softly, reflected, hardly, tinted, rim, leak, bleed = weights
    height, width = odds.shape
    row = np.empty((len(maps), width), np.float32)  # With so many arrays, no loop is vectorised.
    for y in range(height):
        for at in range(len(maps)):
            line = maps[at][y]
            for x in range(width):
                row[at, x] = line[x]
        for x in range(width):
            step, hue, texture = row[0, x], row[1, x], row[2, x]
            variance, hues, textures = row[3, x], row[4, x], row[5, x]
            error = row[6, x] * row[6, x] + bleed * row[7, x] * row[7, x]
            prior, shade, shadow = row[8, x], row[9, x] * row[9, x], row[10, x]

            usual = variance + error
            peak = _PEAK / np.sqrt(usual)
            scene = peak * _student(step * step, usual)
            wide = usual + shade * (_ONE if step < 0 else reflected)
            soft = softly * (_PEAK + _PEAK) / np.sqrt(wide) * _student(step * step, wide)
            thing = unknown + min(looks * row[11, x], like * peak)
            hard = hardly * thing * (shadow if step < 0 else _ZERO)

            dimmed = min(step, _ZERO) * min(step, _ZERO)
            tint, uneven = tinted * dimmed, rim * min(dimmed, shadow * dimmed + shade + shade)
            rest = prior * _student(hue, hues + leak * error + tint * (_ONE + shadow))
            rest *= _student(texture, textures + leak * error + tint + uneven)
            empty = (scene + soft + hard) * rest
            row[0, x] = (thing + empty * least) / (empty + thing * most)
            row[1, x] = np.float32(SHADED) * scene + np.float32(1e-20) - soft - hard
            row[2, x] = unknown - (scene + soft) * rest
        for x in range(width):
            odds[y, x], marks[0, y, x], marks[1, y, x] = row[0, x], row[1, x] >= 0, row[2, x] > 0
