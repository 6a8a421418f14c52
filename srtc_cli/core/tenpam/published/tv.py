"""Anisotropic total variation over the last three axes: time, rows and columns."""

from dataclasses import dataclass

import numpy as np

AXES = (-3, -2, -1)


@dataclass(frozen=True)
class Variation:
    """TV(S) = Σ weight·|DS|, where D takes forward differences along each axis.

    Attributes:
        periodic: Whether the last sample of an axis is followed by the first. With free ends,
            the last difference is 0.
        time_weight: Weight of the differences in time; those in space weigh 1.
    """

    periodic: bool = True
    time_weight: float = 1.0

    @property
    def weights(self) -> tuple[float, float, float]:
        """The weights along time, rows and columns."""
        return (float(self.time_weight), 1.0, 1.0)

    def differences(self, clip: np.ndarray) -> np.ndarray:
        """DS, with the three directions along a new first axis."""
        field = np.empty((3, *clip.shape), clip.dtype)
        for part, axis in zip(field, AXES, strict=True):
            np.subtract(np.roll(clip, -1, axis), clip, out=part)
            if not self.periodic:
                np.moveaxis(part, axis, 0)[-1] = 0
        return field

    def adjoint(self, field: np.ndarray) -> np.ndarray:
        """Dᵀ applied to a field shaped like `differences`."""
        clip = np.zeros_like(field[0])
        for part, axis in zip(field, AXES, strict=True):
            if not self.periodic:
                part = part.copy()
                np.moveaxis(part, axis, 0)[-1] = 0
            clip += np.roll(part, 1, axis)
            clip -= part
        return clip

    def eigenvalues(self, shape: tuple[int, ...]) -> np.ndarray:
        """The spectrum of DᵀD on (T, H, W): in the Fourier basis, or the DCT-II's for free ends."""
        turn = 2 * np.pi if self.periodic else np.pi
        time, rows, columns = np.ix_(*(2 - 2 * np.cos(turn * np.arange(n) / n) for n in shape))
        return time + rows + columns
