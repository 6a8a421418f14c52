"""Masks at full size: the outline that the cells gave is cut again, to within a pixel."""

from dataclasses import dataclass

import cv2
import numpy as np

from srtc_cli.core.background.lowrank import Background
from srtc_cli.core.grid.band import Band, pass_on, steps
from srtc_cli.core.grid.cells import grown
from srtc_cli.core.grid.footage import Cells, Footage
from srtc_cli.core.grid.levels import WHITE
from srtc_cli.core.kernels.jit import kernel
from srtc_cli.core.masks.borders import drop_black_border
from srtc_cli.core.masks.cut import denoise_pixels, outline_cost, strength
from srtc_cli.core.masks.labelling import EDGE_DEVIATIONS, EDGE_SHARE, Labels
from srtc_cli.core.measure.gain import FLARE
from srtc_cli.core.measure.pose import posed
from srtc_cli.core.tuning import Tuning

# An outline lies this share of the way from the change outside an object to that inside it. That is
# over a half, as the cells on the rim are part scene and lower the mean inside.
HALF_WAY = 0.55
# A pixel's log-odds change by the first figure over that way, and reach the second at most.
SLOPE, STRONGEST = 10.0, 3.0
# The log-odds that the cells' labels add on either side of the outline.
PRIOR = 1.8
# What a filled pixel's evidence weighs beside an observed one's.
FILLED = 0.1
# Pixels over which a sample speaks for the gaps round it.
POOLING = 4
SWEEPS = 4


@dataclass(frozen=True)
class Outliner:
    """Draws a window's masks. `plate` is (C, H, W), and `variance` the scene's in each cell."""

    footage: Footage
    cells: Cells
    plate: np.ndarray
    background: Background
    labels: Labels
    variance: np.ndarray
    lam: float
    tuning: Tuning

    def mask(self, time: int) -> np.ndarray:
        mask = self._outlined(time)
        drop_black_border(mask, self.footage, time, self.plate)
        return mask

    def _outlined(self, time: int) -> np.ndarray:
        """The cells on either side of the outline are decided again, pixel by pixel."""
        grid, support = self.footage.grid, self.labels.support[time]
        mask = np.ascontiguousarray(grid.blocky(support))
        inner, outer = ~grown(~support, 1), grown(support, 1)
        rim, gaps = outer & ~inner, bool(self.cells.shares[time].min() < 1)
        if not (self.tuning.pixel_outlines and rim.any()) or (grid.side == 1 and not gaps):
            return mask
        band = Band(grid, rim)
        (scene, residual), (level, slope, edge) = self._split(time, band), self._sides(time, band)
        size = np.sqrt(np.einsum("cpn,cpn->pn", residual, residual) / len(scene))
        odds = ((size - level) * slope).clip(-STRONGEST, STRONGEST)
        if gaps:  # The samples that there are speak for their neighbourhood, however few they are.
            side = 2 * (POOLING // grid.side) + 1
            share = cv2.blur(self.cells.shares[time], (side, side)).take(band.cells)
            weights = 1 - np.float32(1 - FILLED) * self.footage.missing[time].take(band.pixels)
            odds *= weights * ((share > 1e-4) / (FILLED + (1 - FILLED) * share))
        odds += band.smooth(_prior(support))
        costs = np.empty((2, *odds.shape), np.float32)
        cost = np.float32(self.tuning.outline_cost * strength(self.lam))
        odds += band.touching(cost * inner - cost * ~outer)  # The links to settled pixels.
        _link_costs(residual, scene, band.ends, edge, cost, costs)
        denoise_pixels(odds, band.ends, costs, SWEEPS)
        mask.reshape(-1)[band.pixels] = odds > 0
        return mask

    def _split(self, time: int, band: Band) -> tuple[np.ndarray, np.ndarray]:
        """L and X − L at the band's pixels. L is the plate, lit to give each cell its value."""
        plate = posed(self.plate, self.background.poses[time], self.footage.grid.side)
        scene = _flat(plate).take(band.pixels, axis=1)
        residual, missing = self.footage.pixels(time, band.pixels)
        residual = np.require(residual, np.float32, ["C", "W"])
        cells = _flat(self.background.values[time]).take(band.cells, axis=1)
        _take_scene(scene, cells, residual)
        if missing.any():
            coarse = _flat(self.cells.values[time]).take(band.cells, axis=1) - cells
            residual = _filled(residual, missing, band, coarse[:, None])
        return scene, residual

    def _sides(self, time: int, band: Band) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """For each cell, the change at the outline, the log-odds of a grey level more, and an edge.

        They come from the mean change within two cells, on either side of the outline.
        """
        change, around = self.labels.changes[time], band.around(2)
        size = np.sqrt(np.square(change.brightness) + change.hue).take(around)
        marked = self.labels.support[time].take(around).astype(np.float32)
        count, total = marked.sum(axis=0), (size * marked).sum(axis=0)
        inside, outside = total / count, (size.sum(axis=0) - total) / (len(around) - count)
        way, noise = inside - outside, EDGE_DEVIATIONS**2 * self.variance.take(band.cells)
        slope = SLOPE * way / (np.square(way) + np.square(outside) + noise)
        return outside + HALF_WAY * way, slope, noise + np.square(EDGE_SHARE * inside)


def drop_small(mask: np.ndarray, min_area: int) -> None:
    """Clear every object of fewer than `min_area` pixels in an (H, W) mask, in place."""
    if min_area < 2 or not (rows := np.flatnonzero(mask.any(axis=1))).size:
        return
    pixels = mask[rows[0] : rows[-1] + 1].view(np.uint8)
    contours, family = cv2.findContours(pixels, cv2.RETR_CCOMP, cv2.CHAIN_APPROX_SIMPLE)
    # An outline passes through a pixel at most four times.
    short = np.fromiter(map(len, contours), int) < 4 * min_area
    specks = []
    for at in np.flatnonzero(short & (family[0, :, 3] < 0)).tolist():
        left, top, width, height = cv2.boundingRect(contours[at])
        if width * height < min_area:
            specks.append(contours[at])
        elif max(width, height) < min_area:
            part, (x, y) = pixels[top : top + height, left : left + width], contours[at][0, 0]
            parts = cv2.connectedComponents(part)[1]
            own = parts == parts[y - top, x - left]
            part[own] = np.count_nonzero(own) >= min_area
    cv2.drawContours(pixels, specks, -1, 0, cv2.FILLED)


def _flat(planes: np.ndarray) -> np.ndarray:
    return planes.reshape(len(planes), -1)


def _prior(support: np.ndarray) -> np.ndarray:
    """It never speaks against a marked cell."""
    marked = support.astype(np.float32)
    return PRIOR * np.maximum(2 * cv2.GaussianBlur(marked, (0, 0), 0.8) - 1, marked - 1)


def _filled(
    residual: np.ndarray, missing: np.ndarray, band: Band, coarse: np.ndarray
) -> np.ndarray:
    """With each gap set to the mean of the samples beside it and, faintly, of its cell's value."""
    known = np.concatenate([residual * ~missing, ~missing[None]], dtype=np.float32)
    sums = np.zeros_like(known)
    _add_neighbours(known, band.ends, sums)
    return np.where(missing, (sums[:-1] + FILLED * coarse) / (sums[-1] + FILLED), residual)


@kernel
def _add_neighbours(values: np.ndarray, ends: np.ndarray, sums: np.ndarray) -> None:
    """Add the four beside each pixel. Where the band ends, the pixel itself stands in."""
    rises = np.empty(values.shape[2], np.float32)
    for c in range(len(values)):
        for pixel in range(values.shape[1]):
            for axis in range(2):
                steps(values[c], ends, pixel, axis, rises)
                for n in range(len(rises)):
                    sums[c, pixel, n] += np.float32(2) * values[c, pixel, n]
                    rises[n] = -rises[n]
                pass_on(rises, ends, pixel, axis, sums[c])


@kernel
def _take_scene(plate: np.ndarray, cells: np.ndarray, shown: np.ndarray) -> None:
    """Light the `plate`'s pixels so that their means are the `cells`, and take them off `shown`."""
    channels, area, count = plate.shape
    gains, one = np.empty(count, np.float32), np.float32(1)
    for c in range(channels):
        gains.fill(0)
        for pixel in range(area):
            for n in range(count):
                gains[n] += plate[c, pixel, n]
        for n in range(count):
            gains[n] = max(cells[c, n] + FLARE, one) / max(gains[n] / np.float32(area) + FLARE, one)
        for pixel in range(area):
            for n in range(count):
                scene = min((plate[c, pixel, n] + FLARE) * gains[n] - FLARE, np.float32(WHITE))
                plate[c, pixel, n], shown[c, pixel, n] = scene, shown[c, pixel, n] - scene


@kernel
def _link_costs(
    residual: np.ndarray,
    scene: np.ndarray,
    ends: np.ndarray,
    edges: np.ndarray,
    cost: np.float32,
    costs: np.ndarray,
) -> None:
    """`edges` has a value for each cell."""
    count, channels = len(edges), np.float32(len(scene))
    own, shown = np.empty(count, np.float32), np.empty(count, np.float32)
    rises, under = np.empty(count, np.float32), np.empty(count, np.float32)
    for axis in range(2):
        for pixel in range(scene.shape[1]):
            for n in range(count):
                own[n] = shown[n] = 0
            for c in range(len(scene)):
                steps(residual[c], ends, pixel, axis, rises)
                steps(scene[c], ends, pixel, axis, under)
                for n in range(count):
                    own[n] += rises[n] ** 2
                    shown[n] += (rises[n] + under[n]) ** 2
            for n in range(count):
                costs[axis, pixel, n] = cost * outline_cost(own[n], shown[n], channels * edges[n])
