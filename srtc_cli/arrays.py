"""Checks on the arrays that users bring, to `separate` or in a file."""

import numpy as np
from numpy.typing import ArrayLike

from srtc_cli.errors import InputError

# Whole numbers up to this one number a mask's objects, whatever their shapes.
FEW_LABELS = 16
# Values along each axis from which the axis of time is told.
_LATTICE = 16
# An axis looks like time when the values vary under this share of what they do along the others.
_STILLEST = 0.7


def checked_clip(frames: ArrayLike) -> np.ndarray:
    """`frames` as (T, H, W, C)."""
    clip = _numbers(frames, "frames")
    if clip.ndim == 3:
        clip = clip[..., None]
    if clip.ndim != 4 or clip.shape[-1] not in (1, 3) or not clip.size:
        raise InputError(
            f"frames has shape {np.shape(frames)}: give (T, H, W) or (T, H, W, 3), time first."
        )
    if len(clip) < 2:
        raise InputError("frames holds one frame, and nothing can move in it: give two or more.")
    return clip


def misplaced_time(clip: np.ndarray, name: str, missing: np.ndarray | None = None) -> str | None:
    """A warning if the (T, H, W) `clip` changes far less along another axis than along the first.

    A fixed camera's clip changes least along time. Zeros are left out, since they may be lost.
    """
    if min(clip.shape) < 2:
        return None
    lattice = np.ix_(*(np.unique(np.linspace(0, n - 1, _LATTICE).astype(int)) for n in clip.shape))
    sample = np.array(clip[lattice], np.float64)
    unknown = ~np.isfinite(sample) | (sample == 0)
    sample[unknown if missing is None else unknown | missing[lattice]] = np.nan
    changes = [_change(sample, axis) for axis in range(3)]
    axis = 1 + int(changes[2] < changes[1])
    if not changes[axis] < _STILLEST * np.minimum(changes[0], changes[3 - axis]):
        return None
    return (
        f"{name} changes least along axis {axis}, so that may be time, but its axes are read as "
        f"{clip.shape[0]} frames, {clip.shape[1]} rows and {clip.shape[2]} columns. "
        f"If so, put time first with numpy.moveaxis(array, {axis}, 0)."
    )


def _change(sample: np.ndarray, axis: int) -> float:
    """The usual difference between two known values on a line along `axis`; NaN with none.

    The mean is of square roots, so that passing objects weigh little.
    """
    lines = np.moveaxis(sample, axis, 0)
    one, other = np.triu_indices(len(lines), 1)
    with np.errstate(over="ignore"):
        differences = np.abs(lines[one] - lines[other])
        known = differences[np.isfinite(differences)]
        return float(np.sqrt(known).mean() ** 2) if known.size else np.nan


def checked_missing(missing: ArrayLike | None, clip: np.ndarray) -> np.ndarray:
    """(T, H, W) bool: the caller's missing pixels, and those that are not finite."""
    shape = clip.shape[:3]
    gaps = np.zeros(shape, bool)
    if missing is not None:
        flags = _flags(missing, "missing")
        if flags.shape == clip.shape:
            flags = np.asarray(flags.any(axis=-1))
        if flags.shape not in (shape, shape[1:]):
            raise InputError(f"missing has shape {flags.shape}: give {shape} or {shape[1:]}.")
        gaps |= flags
    if clip.dtype.kind == "f":
        gaps |= ~np.isfinite(clip).all(axis=-1)
    if gaps.all():
        raise InputError("Every pixel is missing: check that true means missing, not observed.")
    return gaps


def checked_roi(roi: ArrayLike, clip: np.ndarray) -> np.ndarray:
    """`roi` as (H, W) bool."""
    flags = _flags(roi, "roi")
    if flags.shape != clip.shape[1:3]:
        raise InputError(f"roi has shape {flags.shape}: give {clip.shape[1:3]}, as a frame has.")
    return flags


def checked_picture(background: ArrayLike, clip: np.ndarray) -> np.ndarray:
    """`background` as (H, W, C)."""
    picture = _numbers(background, "background")
    if picture.ndim == 2:
        picture = picture[..., None]
    if picture.shape != clip.shape[1:]:
        raise InputError(
            f"background has shape {picture.shape}: give {clip.shape[1:]}, as a frame has."
        )
    if not np.isfinite(picture).all():
        raise InputError("background holds NaN or infinity: give a complete picture.")
    return picture


def _array(values: ArrayLike, name: str) -> np.ndarray:
    if np.ma.is_masked(values):
        raise InputError(f"{name} is a masked array: give its data, and its mask as `missing`.")
    try:
        array = np.asarray(values)
    except ValueError as error:
        raise InputError(f"{name} has parts of different sizes: give one regular array.") from error
    return array.astype(array.dtype.newbyteorder("="), copy=False)


def _numbers(values: ArrayLike, name: str) -> np.ndarray:
    array = _array(values, name)
    if array.dtype.kind not in "uif":
        raise InputError(f"{name} has type {array.dtype}: give integers or floats.")
    return array


def _flags(values: ArrayLike, name: str) -> np.ndarray:
    array = _array(values, name)
    if array.dtype == bool:
        return array
    if array.dtype.kind not in "uif" or not (
        ((array == 0) | (array == array.max(initial=0))).all()
        or np.isin(array, range(FEW_LABELS + 1)).all()
    ):
        raise InputError(f"{name} is not two-valued: give booleans, 0 and 1, or 0 and 255.")
    return array != 0
