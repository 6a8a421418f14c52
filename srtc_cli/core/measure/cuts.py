"""Notice when the camera shows another scene, or the same one in another light."""

import cv2
import numpy as np

from srtc_cli.core.grid.cells import luma
from srtc_cli.core.grid.footage import Footage
from srtc_cli.core.measure.gain import OTHER_LIGHT, exposure, light_gap, lit, ratio
from srtc_cli.core.measure.jolts import LEAST_SHARE, has_slipped
from srtc_cli.core.measure.pose import best_shift
from srtc_cli.core.measure.probes import VISIBLE_SHARE, Probes

# Share of the picture that changes visibly at a cut. Objects seldom change this much at once.
CUT_SHARE = 0.5
# Cuts are at least this many frames apart; closer ones are a flash or a moving camera.
SHORTEST_SCENE = 8
# Exposure explains a change of brightness by up to this factor.
LARGEST_GAIN = 4.0
# A light is no mere exposure if half of the picture is this far from one gain, as a log.
UNEVEN = 0.1
# Two pictures show one scene if this share of their tiles have detail with this correlation.
# People near the camera may hide all the rest.
ALIKE, SAME_DETAIL = 0.12, 0.55
# Tiles along each side.
TILES = 6
# A correlation that chance seldom passes, times the side of a tile in radii of detail.
CHANCE = 7.0
# Sizes of detail, in cells. The larger is still there when most pixels are missing.
DETAIL_RADII = (1.2, 2.5)
# Grey levels. Less is noise, however flat the picture.
LEAST_VISIBLE = 4.0


def find_cuts(footage: Footage, probes: Probes) -> list[int]:
    """The frames at which most of the picture changes at once, or a part of it slips, in order.

    At each step in time, a probe's last sample before is compared with its first sample after.
    """
    before, after = probes.around_steps
    if not before.size:
        return []
    both, visible = ~np.isnan(before + after), probes.visible
    changed, needed = (np.abs(after - before) > visible).sum(axis=1), CUT_SHARE * both.sum(axis=1)
    if not (changed > needed).any():
        return _jolt(footage, changed / np.maximum(both.sum(axis=1), 1))
    # Most probes span the very step of a cut, so the count peaks there even with gaps.
    sudden = (changed > needed) & (changed > 2 * np.median(changed))
    cuts: list[int] = []
    for step in sorted(np.flatnonzero(sudden), key=lambda step: -changed[step]):
        if all(abs(step + 1 - cut) >= SHORTEST_SCENE for cut in cuts):
            old, new = before[step, both[step]], after[step, both[step]]
            if not (_exposure_explains(old, new, visible) or _continues(footage, int(step))):
                cuts.append(int(step) + 1)
    return sorted(cuts)


def _jolt(footage: Footage, shares: np.ndarray) -> list[int]:
    """The frame, if any, at which part of the scene slips. `shares` of it change at each step."""
    step = int(shares.argmax())
    others = shares[np.abs(np.arange(len(shares)) - step) > SHORTEST_SCENE // 2]
    if not others.size or shares[step] < LEAST_SHARE + 2 * others.max():
        return []
    times = (step + np.array([-7, -4, -2, 3, 5, 8])).clip(0, len(shares))
    pictures = list(footage.chosen(times.tolist()).cells().values)
    return [step + 1] if has_slipped(pictures[:3], pictures[3:]) else []


def find_switches(probes: Probes) -> list[int]:
    """The frames at which another light comes on at once and stays, in order."""
    grey, latest, last = probes.values, probes.around_steps[0], len(probes.values) - 1

    def differs(before: int, after: int) -> bool:
        both = probes.observed[after] & ~np.isnan(latest[before])
        old, new = latest[before, both], grey[after, both]
        if light_gap(old, new) <= OTHER_LIGHT:
            return False
        rest = ratio(new, old * new.sum() / max(old.sum(), 1))
        return bool(np.median(np.abs(np.log(rest))) > UNEVEN)

    switches: list[int] = []
    for time in range(1, len(grey)):
        free = not switches or time - switches[-1] >= SHORTEST_SCENE
        around = max(time - SHORTEST_SCENE, 0), min(time + SHORTEST_SCENE, last)
        if free and differs(time - 1, time) and differs(*around):
            switches.append(time)
    return switches


def same_scene(one: np.ndarray, other: np.ndarray) -> bool:
    """Whether two coarse (C, h, w) pictures show one scene, in any light and at any shake."""
    first, second = luma(one), luma(other)
    low, high = np.percentile(first[::3, ::3], [1, 99])
    # Gaps turn fine texture into noise.
    grain = float(np.median(np.abs(first - cv2.blur(first, (3, 3)))[::3, ::3]))
    visible = max(VISIBLE_SHARE * float(high - low), LEAST_VISIBLE, grain)
    old, new = (cv2.blur(plane, (5, 5))[::5, ::5].ravel() for plane in (first, second))
    return _exposure_explains(old, new, visible) or _likeness(first, second) > ALIKE


def _continues(footage: Footage, step: int) -> bool:
    """Whether the frames on both sides of a sudden change still have the same detail."""
    before, after = luma(footage.chosen([step, step + 1]).cells().values)
    return _likeness(before, after) > ALIKE


def _likeness(one: np.ndarray, other: np.ndarray) -> float:
    """The share of tiles in which two planes have the same detail, at rest or at the best shift."""
    return max(_likeness_at(one, other, radius) for radius in DETAIL_RADII)


def _likeness_at(one: np.ndarray, other: np.ndarray, radius: float) -> float:
    first, second = (
        np.tanh(cv2.GaussianBlur(p, (0, 0), radius) - cv2.GaussianBlur(p, (0, 0), 2 * radius))
        for p in (one, other)
    )

    # A small tile holds few details, which often agree by chance.
    needed = max(SAME_DETAIL, CHANCE * radius * TILES / np.sqrt(one.size))

    def alike(moved: np.ndarray) -> float:
        shared, own, others = (
            cv2.resize(product, (TILES, TILES), interpolation=cv2.INTER_AREA)
            for product in (first * moved, first * first, moved * moved)
        )
        return float(np.mean(shared > needed * np.sqrt(own * others) + 0.01))

    across, down = np.rint(best_shift(first, second)).astype(int)
    return max(alike(second), alike(np.roll(second, (-down, -across), (0, 1))))


def _exposure_explains(old: np.ndarray, new: np.ndarray, visible: float) -> bool:
    """Whether one gain turns most samples of one picture into those of another."""
    gain = exposure(new[None, None], old[None, None], np.ones((1, len(old)), bool)).ravel()
    gain = gain.clip(1 / LARGEST_GAIN, LARGEST_GAIN)
    return bool(np.count_nonzero(np.abs(new - lit(old, gain)) > visible) <= CUT_SHARE * old.size)
