"""A background of low rank in time, fitted by least squares to chosen samples only."""

from dataclasses import dataclass

import numpy as np

from srtc_cli.core.grid.fill import fill_gaps
from srtc_cli.core.grid.jit import kernel
from srtc_cli.core.grid.levels import WHITE
from srtc_cli.core.grid.threads import parallel_map, parallel_spans


@dataclass(frozen=True)
class Layer:
    """One picture for each channel, times a gain for each frame.

    Attributes:
        plate: (C, H, W) float32.
        gains: (C, T) float32.
    """

    plate: np.ndarray
    gains: np.ndarray

    def frame(self, time: int) -> np.ndarray:
        """The layer in one frame, (C, H, W)."""
        return self.gains[:, time, None, None] * self.plate


def expand(layers: list[Layer]) -> np.ndarray:
    """The sum of the layers as a clip, (C, T, H, W). Like the camera, it saturates at white."""
    first, *others = layers
    clip = np.empty((*first.gains.shape, *first.plate.shape[1:]), np.float32)

    def fill(time: int) -> None:
        np.multiply(first.gains[:, time, None, None], first.plate, out=clip[:, time])
        for layer in others:
            if layer.gains[:, time].any():
                clip[:, time] += layer.frame(time)
        np.minimum(clip[:, time], np.float32(WHITE), out=clip[:, time])

    parallel_map(fill, range(clip.shape[1]))
    return clip


@dataclass(frozen=True)
class PlateSums:
    """Sums over each pixel's chosen samples, (C, H, W): gain·value, gain² and value²."""

    values: np.ndarray
    weights: np.ndarray
    squares: np.ndarray

    def plate(self) -> np.ndarray:
        """The least-squares plate; pixels with no sample take after their neighbours."""
        unknown = self.weights <= 0
        plate = self.values / np.where(unknown, np.float32(1), self.weights)
        return fill_gaps(plate, unknown) if unknown.any() else plate

    def errors(self) -> np.ndarray:
        """The squared error that each pixel's best value leaves."""
        explained = self.values.astype(np.float64) ** 2 / np.maximum(self.weights, 1e-12)
        return np.maximum(self.squares - explained, 0).astype(np.float32)


def plate_sums(frames: np.ndarray, chosen: np.ndarray, gains: np.ndarray) -> PlateSums:
    """Sum the `chosen` (T, H, W) samples of `frames` (C, T, H, W) for the given gains."""
    sums = np.zeros((3, len(frames), *frames.shape[2:]), np.float32)
    parallel_spans(lambda *span: _plate_sums(frames, chosen, gains, sums, *span), frames.shape[2])
    return PlateSums(*sums)


def fit_gains(frames: np.ndarray, chosen: np.ndarray, layer: Layer) -> tuple[Layer, float]:
    """The layer with the best gains for its plate, and the squared error that is left.

    A frame with no chosen sample takes after its neighbours in time.
    """
    sums = np.zeros((3, *layer.gains.shape))
    parallel_spans(
        lambda *span: _gain_sums(frames, chosen, layer.plate, layer.gains, sums, *span),
        len(chosen),
    )
    error, slope, weight = sums
    gains = layer.gains.copy()
    for channel, known in enumerate(weight > 1e-6):
        if known.any():
            step = slope[channel, known] / weight[channel, known]
            error[channel, known] -= step * slope[channel, known]
            times = np.arange(len(known))
            gains[channel] = np.interp(times, times[known], gains[channel, known] + step)
    return Layer(layer.plate, gains), max(float(error.sum()), 0.0)


@kernel
def _plate_sums(
    frames: np.ndarray,
    chosen: np.ndarray,
    gains: np.ndarray,
    sums: np.ndarray,
    first: int,
    stop: int,
) -> None:
    channels, length, _, width = frames.shape
    for c in range(channels):
        for t in range(length):
            gain = gains[c, t]
            for y in range(first, stop):
                values, use = frames[c, t, y], chosen[t, y]
                total, weight, squares = sums[0, c, y], sums[1, c, y], sums[2, c, y]
                for x in range(width):
                    value = values[x] * np.float32(use[x])
                    total[x] += gain * value
                    weight[x] += gain * gain * np.float32(use[x])
                    squares[x] += value * value


@kernel
def _gain_sums(
    frames: np.ndarray,
    chosen: np.ndarray,
    plate: np.ndarray,
    gains: np.ndarray,
    sums: np.ndarray,
    first: int,
    stop: int,
) -> None:
    """Σ r², Σ r·plate and Σ plate² of each frame's chosen samples, r being the residual."""
    channels, _, height, width = frames.shape
    for t in range(first, stop):
        for c in range(channels):
            gain = gains[c, t]
            for y in range(height):
                values, use, picture = frames[c, t, y], chosen[t, y], plate[c, y]
                error = slope = weight = np.float32(0)
                for x in range(width):
                    shown = picture[x] * np.float32(use[x])
                    residual = values[x] * np.float32(use[x]) - gain * shown
                    error += residual * residual
                    slope += residual * shown
                    weight += shown * shown
                sums[0, c, t] += error
                sums[1, c, t] += slope
                sums[2, c, t] += weight
