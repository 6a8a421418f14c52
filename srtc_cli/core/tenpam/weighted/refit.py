"""The form in which L is fitted again: a start, plus a few pictures that vary in time."""

from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np

from srtc_cli.core.grid.footage import Footage
from srtc_cli.core.tenpam.weighted.factors import TimeFactors, choose_factors
from srtc_cli.core.tenpam.weighted.transfer import load_residual

# Rows and columns of the pixels that the factors are chosen on.
SAMPLED = (16, 48)
# A clip has a low rank in time if factors leave under this share of its variance about one picture,
EXPLAINED = 0.25
# and under this share of what the separation's L leaves, without holes and with them. That L has
# seen the samples that it is tested on, and does worse in a hole.
LOW_RANK = (0.85, 1.2)
# Samples of a pixel, below which factors that only add to L tell less than S's terms in time do.
LEAST_SAMPLES = 20
ALL = slice(None)


class Pieces(Protocol):
    """An L that can be drawn a box at a time."""

    def piece(self, times: slice, rows: slice, columns: slice) -> np.ndarray:
        """(C, t, h, w) float32 grey levels."""


@dataclass(frozen=True)
class Refitted:
    """L as its `start` plus (C, r, H, W) `plates` under `factors`.

    Attributes:
        delivered: Whether it is the better background. If not, the plates follow a codec's errors
            and faint shadows, which help to fill the gaps but belong in no picture of the scene.
    """

    start: Pieces
    factors: TimeFactors
    plates: np.ndarray
    delivered: bool

    def piece(self, times: slice, rows: slice, columns: slice) -> np.ndarray:
        clip = self.start.piece(times, rows, columns)
        if (plates := self.plates[..., rows, columns]).any():
            clip += self.factors.expand(plates, times)
        return clip


@dataclass(frozen=True)
class _Steady:
    """The mean over time of another L, in all `count` frames."""

    varying: Pieces
    count: int

    def piece(self, times: slice, rows: slice, columns: slice) -> np.ndarray:
        return self._mean[:, None, rows, columns].repeat(len(range(self.count)[times]), axis=1)

    @cached_property
    def _mean(self) -> np.ndarray:
        frames = (self.varying.piece(slice(at, at + 1), ALL, ALL) for at in range(self.count))
        return np.asarray(sum(frames))[:, 0] / np.float32(self.count)


def plan_refit(
    footage: Footage, background: Pieces, hidden: np.ndarray, rank: int | None, *, holed: bool
) -> Refitted | None:
    """The form that best predicts the clip's gaps, with empty plates. None leaves L as it is.

    The separation's L follows the light by a smooth gain in each frame, which is a guess inside a
    hole. Where the whole clip has a low rank in time, L is fitted without it.
    """
    frames, missing = np.asarray(footage.frames), np.asarray(footage.missing)
    count, height, width, channels = frames.shape
    rows = np.unique(np.linspace(0, height - 1, SAMPLED[0] + 2).astype(int)[1:-1])
    columns, scenes, residuals = slice(None, None, -(-width // SAMPLED[1]) | 1), [], []
    for row in rows.tolist():
        box = np.s_[0:count, row : row + 1, 0:width]
        scene = background.piece(*box)
        residual = load_residual(frames, box, scene, missing[box], footage.levels)
        residuals.append(residual[0, :, 0, columns])
        scenes.append(scene[:, :, 0, columns].mean(axis=0))
    series, scene = np.hstack(residuals), np.hstack(scenes)
    lost, covered = (clip[:, rows, columns].reshape(count, -1) for clip in (missing, hidden))
    (factors, error), start = choose_factors(series, lost, covered, rank), background
    if not rank:
        whole = series + scene - scene.mean(axis=0)
        own, own_error = choose_factors(whole, lost, covered, None)
        varies = own_error < EXPLAINED * choose_factors(whole, lost, covered, 0)[1]
        if own and varies and own_error < LOW_RANK[holed] * error:
            factors, start = own, _Steady(background, count)
    delivered = bool(rank) or start is not background
    if factors is None or not (delivered or (~lost).sum(axis=0).mean() >= LEAST_SAMPLES):
        return None
    plates = np.zeros((channels, factors.rank, height, width), np.float32)
    return Refitted(start, factors, plates, delivered)
