"""Small synthetic clips whose background and objects are known."""

import cv2
import numpy as np

SIZE = (48, 64)


def scenery(seed=0, size=SIZE, grain=1.5, low=60, high=200):
    picture = np.random.default_rng(seed).random(size).astype(np.float32)
    if grain:
        picture = cv2.GaussianBlur(picture, (0, 0), grain)
    return low + (high - low) * (picture - picture.min()) / np.ptp(picture)


def boxes(lefts, top=16, side=12, size=SIZE):
    """A square at each frame's left edge; None for a frame without it."""
    objects = np.zeros((len(lefts), *size), bool)
    for frame, left in zip(objects, lefts, strict=True):
        if left is not None:
            frame[top : top + side, max(left, 0) : max(left + side, 0)] = True
    return objects


def crossing(count=24, **shape):
    return boxes([2 + 48 * time // count for time in range(count)], **shape)


def film(scene, objects, value=240, noise=1.5, seed=1):
    """`objects` painted on `scene`, a picture or a clip, as 8-bit frames."""
    where = objects[..., None] if np.ndim(value) else objects
    clip = np.where(where, value, scene)
    clip = clip + np.random.default_rng(seed).normal(0, noise, clip.shape)
    return np.rint(clip).clip(0, 255).astype(np.uint8)


def lost(shape, ratio=0.5, seed=2):
    return np.random.default_rng(seed).random(shape[:3]) < ratio


def f_score(found, truth):
    return 2 * np.sum(found & truth) / (found.sum() + truth.sum())


def rms(one, other):
    return float(np.sqrt(np.mean((np.asarray(one, float) - other) ** 2)))
