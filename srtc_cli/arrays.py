"""Checks on the arrays that users bring, to `separate` or in a file."""

import os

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
    """`frames` as an array, (T, H, W) or (T, H, W, C)."""
    clip = _numbers(frames, "frames")
    if not _is_picture(clip.shape[1:]) or not clip.size:
        raise InputError(
            f"frames has shape {clip.shape}: give (T, H, W) or (T, H, W, 3), time first."
        )
    return clip


def checked_frame(frame: ArrayLike) -> np.ndarray:
    """One of an iterator's frames as an array, (H, W) or (H, W, C)."""
    picture = _numbers(frame, "A frame")
    if not _is_picture(picture.shape) or not picture.size:
        raise InputError(f"A frame has shape {picture.shape}: give frames of (H, W) or (H, W, 3).")
    return picture


def _is_picture(shape: tuple[int, ...]) -> bool:
    return len(shape) >= 2 and shape[2:] in ((), (1,), (3,))


def misplaced_time(clip: np.ndarray, name: str, missing: ArrayLike | None = None) -> str | None:
    """A warning if the (T, H, W) `clip` changes far less along another axis than along the first.

    A fixed camera's clip changes least along time. Zeros are left out, since they may be lost.
    """
    if min(clip.shape) < 2:
        return None
    lattice = np.ix_(*(np.unique(np.linspace(0, n - 1, _LATTICE).astype(int)) for n in clip.shape))
    sample = np.array(clip[lattice], np.float64)
    unknown = ~np.isfinite(sample) | (sample == 0)
    sample[unknown if missing is None else unknown | (np.asarray(missing)[lattice] != 0)] = np.nan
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


def checked_marks(values: ArrayLike, name: str, shape: tuple[int, ...]) -> np.ndarray:
    """(H, W) bool for frames of `shape`, (H, W, C). A mark in any channel counts."""
    marks = regular(values, name)
    if marks.shape not in (shape, shape[:2]):
        raise InputError(f"{name} has shape {marks.shape}: give {shape[:2]}, as a frame has.")
    if marks.dtype != bool and not (
        marks.dtype.kind in "uif"
        and (
            ((marks == 0) | (marks == marks.max())).all()
            or np.isin(marks, range(FEW_LABELS + 1)).all()
        )
    ):
        raise InputError(f"{name} is not two-valued: give booleans, 0 and 1, or 0 and 255.")
    return np.asarray(marks.any(axis=2)) if marks.ndim == 3 else marks.astype(bool, copy=False)


def checked_picture(background: ArrayLike, shape: tuple[int, ...]) -> np.ndarray:
    """`background` in a frame's `shape`, (H, W, C)."""
    picture = np.atleast_3d(_numbers(background, "background"))
    if picture.shape != shape:
        raise InputError(f"background has shape {picture.shape}: give {shape}, as a frame has.")
    if not np.isfinite(picture).all():
        raise InputError("background holds NaN or infinity: give a complete picture.")
    return picture.astype(picture.dtype.newbyteorder("="), copy=False)


def regular(values: ArrayLike, name: str) -> np.ndarray:
    """`values` as an array, with no copy if it is one."""
    if np.ma.is_masked(values):
        raise InputError(f"{name} is a masked array: give its data, and its mask as `missing`.")
    try:
        return np.asarray(values)
    except ValueError as error:
        raise InputError(f"{name} has parts of different sizes: give one regular array.") from error


def _numbers(values: ArrayLike, name: str) -> np.ndarray:
    array = regular(values, name)
    if array.size and isinstance(array.flat[0], str | os.PathLike):
        raise InputError(f"{name} holds names: give one path, of a file or of a folder of frames.")
    if array.dtype.kind not in "uif":
        raise InputError(f"{name} has type {array.dtype}: give integers or floats.")
    return array
