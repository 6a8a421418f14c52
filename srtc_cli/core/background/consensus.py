"""Find the samples that show the empty scene, even where objects cover it most of the time.

A median needs the background to show in half of the frames. Here a sample's support is the
share of its pixel's samples that agree with it. The background repeats itself to within the
noise while people never do, so a frame whose whole neighbourhood is well supported shows the
scene there. Each pixel then takes the commonest value among those frames.
"""

import numpy as np

from srtc_cli.core.grid.cells import CELL, cell_shape, pooled
from srtc_cli.core.grid.jit import kernel
from srtc_cli.core.grid.threads import parallel_map, parallel_spans
from srtc_cli.core.scene.survey import Survey

# Histogram bins for a pixel's values. Samples agree when their bins are the same or adjacent.
BINS = 128
# Width of a bin, in noise deviations.
BIN_WIDTH = 2.0
# Reach of the two neighbourhoods, in cells: a part of an object, and a whole object.
REACHES = (1.5, 6.0)
# A frame whose pooled support is this far below the best one's counts e times less.
PATIENCE = 0.05


def consensus(frames: np.ndarray, missing: np.ndarray, scales: Survey) -> np.ndarray:
    """(T, H, W) bool, true for the samples that agree on each pixel's background."""
    width = max(BIN_WIDTH * scales.noise, scales.contrast / (BINS - 16))
    factors = 1 / (scales.gains * np.float32(len(frames) * width))
    shift = np.float32(8 - scales.black / width)
    bins = np.empty(missing.shape, np.uint8)
    support = np.zeros(cell_shape(missing.shape), np.float32)
    counts = np.zeros_like(support)
    bands = support.shape[1]
    parallel_spans(
        lambda *span: _support(frames, missing, factors, shift, bins, support, counts, *span), bands
    )

    def pool(frame: int) -> np.ndarray:
        return np.mean([pooled(support[frame], counts[frame], reach) for reach in REACHES], axis=0)

    merit = np.stack(parallel_map(pool, range(len(support))))
    weights = np.exp((merit - merit.max(axis=0)) / np.float32(PATIENCE))
    parallel_spans(lambda *span: _keep_commonest(bins, weights, *span), bands)
    return bins.view(bool)


@kernel
def _support(
    frames: np.ndarray,
    missing: np.ndarray,
    factors: np.ndarray,
    shift: np.float32,
    bins: np.ndarray,
    support: np.ndarray,
    counts: np.ndarray,
    first: int,
    stop: int,
) -> None:
    """Bin every sample (0 is missing), and sum support and samples by cell."""
    channels, length, height, width = frames.shape
    histogram = np.empty((width, BINS), np.float32)
    position = np.empty(width, np.float32)
    for y in range(first * CELL, min(stop * CELL, height)):
        histogram[:] = 0
        for t in range(length):
            position[:] = shift
            for c in range(channels):
                values, factor = frames[c, t, y], factors[c, t]
                for x in range(width):
                    position[x] += values[x] * factor
            row, gaps = bins[t, y], missing[t, y]
            for x in range(width):
                inside = min(max(position[x], np.float32(2)), np.float32(BINS - 2))
                row[x] = np.int32(inside) * (1 - np.int32(gaps[x]))
            for x in range(width):
                histogram[x, row[x]] += 1
        for x in range(width):
            tally = histogram[x]
            share = np.float32(1) / max(length - tally[0] - 1, 1)
            tally[0] = below = np.float32(0)
            for level in range(2, BINS - 1):
                here = tally[level]
                tally[level] = (below + here + tally[level + 1] - np.float32(1)) * share
                below = here
        for t in range(length):
            row, sums, seen = bins[t, y], support[t, y // CELL], counts[t, y // CELL]
            for x in range(width):
                sums[x // CELL] += histogram[x, row[x]]
                seen[x // CELL] += np.float32(row[x] != 0)


@kernel
def _keep_commonest(bins: np.ndarray, weights: np.ndarray, first: int, stop: int) -> None:
    """Overwrite `bins` with 1 where a sample lies at the peak of its pixel's histogram."""
    length, height, width = bins.shape
    histogram = np.empty((width, BINS), np.float32)
    peaks = np.empty(width, np.int32)
    for y in range(first * CELL, min(stop * CELL, height)):
        histogram[:] = 0
        for t in range(length):
            row, weight = bins[t, y], weights[t, y // CELL]
            for x in range(width):
                histogram[x, row[x]] += weight[x // CELL]
        for x in range(width):
            tally, most = histogram[x], np.float32(-1)
            for level in range(2, BINS - 1):
                mass = tally[level - 1] + np.float32(1.01) * tally[level] + tally[level + 1]
                if mass > most:
                    most, peaks[x] = mass, level
        for t in range(length):
            row = bins[t, y]
            for x in range(width):
                row[x] = abs(np.int32(row[x]) - peaks[x]) <= 1
