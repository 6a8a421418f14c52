"""The background as a Tucker product, and tenPAM's factor step.

Channels share the factors, and each has its own core. Ranks and factors come in the paper's order
(rows, columns, time), while clips are (C, T, H, W).
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from srtc_cli.core.tenpam.loop import Move

Ranks = tuple[int, int, int]

# Pixels of every frame that are widened to float64 at a time; small enough to stay in the cache.
_CHUNK = 2048


@dataclass(frozen=True)
class Tucker:
    """L[c] = core[c] ×₁ U₁ ×₂ U₂ ×₃ U₃ + offset[c].

    Attributes:
        core: (C, r₁, r₂, r₃), float64.
        factors: U₁ (H, r₁), U₂ (W, r₂) and U₃ (T, r₃), float64 with orthonormal columns.
        offset: (C,), the grey level that centring moved from S to L.
    """

    core: np.ndarray
    factors: tuple[np.ndarray, np.ndarray, np.ndarray]
    offset: np.ndarray

    @cached_property
    def plates(self) -> np.ndarray:
        """The (C, r₃, H, W) pictures that U₃ mixes into frames."""
        rows, columns, _ = self.factors
        return rows @ np.ascontiguousarray(np.moveaxis(self.core, 3, 1)) @ columns.T

    def expand(self, out: np.ndarray | None = None) -> np.ndarray:
        """L as (C, T, H, W) float32, written into `out` if that is given."""
        plates, gains = self.plates.astype(np.float32), self.factors[2].astype(np.float32)
        channels, rank, height, width = plates.shape
        if out is None:
            out = np.empty((channels, len(gains), height, width), np.float32)
        if rank == 1:  # NumPy's matmul is slow when the inner size is 1.
            np.multiply(gains[:, :, None], plates, out=out)
        else:
            flat = out.reshape(channels, len(gains), -1)
            np.matmul(gains, plates.reshape(channels, rank, -1), out=flat)
        if self.offset.any():
            out += self.offset.astype(np.float32)[:, None, None, None]
        return out

    def arrays(self) -> dict[str, np.ndarray]:
        """The parts by name, for storing."""
        rows, columns, time = self.factors
        return {"core": self.core, "u1": rows, "u2": columns, "u3": time, "offset": self.offset}


def clamp_ranks(ranks: Ranks | None, shape: tuple[int, ...]) -> Ranks:
    """`ranks`, or (⌈0.8H⌉, ⌈0.8W⌉, 1) for None, cut to a clip whose shape ends in (T, H, W)."""
    count, height, width = shape[-3:]
    rows, columns, time = ranks or (-(-4 * height // 5), -(-4 * width // 5), 1)
    return min(rows, height), min(columns, width), min(time, count)


def time_rank(clip: np.ndarray, error: float) -> int:
    """The least rank in time that leaves a root mean square of at most `error`."""
    left = np.cumsum(np.maximum(np.linalg.eigvalsh(_time_gram(clip)), 0))
    return max(1, int(np.count_nonzero(left > error**2 * clip.size)))


def decompose(clip: np.ndarray, ranks: Ranks) -> Tucker:
    """A first Tucker fit to `clip`, by truncating time, rows and columns in turn."""
    time = _leading(_time_gram(clip), ranks[2])
    return _fit_plates(_mix(clip, time), time, ranks)


def update_factors(tucker: Tucker, clip: np.ndarray, rho: float) -> Tucker:
    """The factor step on `clip` = X − S, with the core that follows from the new factors.

    Each Uₙ in turn becomes the leading eigenvectors of YYᵀ + 2ρUₙUₙᵀ, where Y is the clip projected
    on the other two factors and unfolded along n. U₃ takes one step of orthogonal iteration
    towards them, which needs no Y, and a background's first eigenvalue is thousands of times the
    next.
    """

    def step(gram: np.ndarray, factor: np.ndarray) -> np.ndarray:
        return _leading(gram + 2 * rho * factor @ factor.T, factor.shape[1])

    rows, columns, time = tucker.factors
    plates = _mix(clip, time)
    rows = step(_row_gram(plates @ columns), rows)
    columns = step(_row_gram(plates.swapaxes(2, 3) @ rows), columns)
    held = _assemble(plates, rows, columns, time).plates.reshape(*plates.shape[:2], -1)
    turned = sum(chunk @ held[channel, :, span].T for channel, span, chunk in _chunks(clip))
    time = _upright(np.linalg.qr(turned + 2 * rho * time)[0])
    return _assemble(_mix(clip, time), rows, columns, time)


def project(tucker: Tucker, clip: np.ndarray) -> Tucker:
    """P(clip): the same factors, with the core that fits `clip` best."""
    return _assemble(_mix(clip, tucker.factors[2]), *tucker.factors)


def add_motion(clip: np.ndarray, old: Tucker, new: Tucker, weight: float) -> None:
    """clip += weight·(new − old), a frame at a time."""
    plates = np.concatenate([new.plates, old.plates], axis=1).astype(np.float32)
    gains = (weight * np.hstack([new.factors[2], -old.factors[2]])).astype(np.float32)
    for channel, pictures in zip(clip, plates.reshape(*plates.shape[:2], -1), strict=True):
        for frame, mixture in zip(channel, gains, strict=True):
            frame += (mixture @ pictures).reshape(frame.shape)


def shifted(tucker: Tucker, levels: np.ndarray) -> Tucker:
    """The same product, brighter by `levels` in each channel."""
    return replace(tucker, offset=tucker.offset + levels)


def moves(old: Tucker, new: Tucker) -> tuple[Move, tuple[Move, ...]]:
    """How far L and each UₙUₙᵀ are from `old` in `new`, offsets aside. Neither L is formed."""
    rows, columns, time = (a.T @ b for a, b in zip(old.factors, new.factors, strict=True))
    before, after = float(np.sum(old.core**2)), float(np.sum(new.core**2))
    inner = float(np.sum(old.plates * _mix(new.plates, time.T)))
    turns = [2 * max(0.0, len(part) - float(np.sum(part**2))) for part in (rows, columns, time)]
    return Move(before + after - 2 * inner, before), tuple(map(Move, turns, old.core.shape[1:]))


def _leading(gram: np.ndarray, rank: int) -> np.ndarray:
    """The eigenvectors of the `rank` largest eigenvalues, largest first."""
    return _upright(np.linalg.eigh(gram)[1][..., ::-1][..., :rank])


def _upright(vectors: np.ndarray) -> np.ndarray:
    """Each column with the sign that makes its sum ≥ 0."""
    return vectors * np.where(vectors.sum(-2, keepdims=True) < 0, -1.0, 1.0)


def _fit_plates(plates: np.ndarray, time: np.ndarray, ranks: Ranks) -> Tucker:
    rows = _leading(_row_gram(plates), ranks[0])
    columns = _leading(_row_gram(plates.swapaxes(2, 3) @ rows), ranks[1])
    return _assemble(plates, rows, columns, time)


def _assemble(
    plates: np.ndarray, rows: np.ndarray, columns: np.ndarray, time: np.ndarray
) -> Tucker:
    core = np.moveaxis(rows.T @ plates @ columns, 1, 3)
    return Tucker(core, (rows, columns, time), np.zeros(len(core)))


def _row_gram(plates: np.ndarray) -> np.ndarray:
    unfolded = np.moveaxis(plates, 2, 0).reshape(plates.shape[2], -1)
    return unfolded @ unfolded.T


def _time_gram(clip: np.ndarray) -> np.ndarray:
    return np.asarray(sum(chunk @ chunk.T for _, _, chunk in _chunks(clip)))


def _mix(clip: np.ndarray, time: np.ndarray) -> np.ndarray:
    """clip ×₃ timeᵀ in float64, as (C, r₃, H, W)."""
    plates = np.empty((len(clip), time.shape[1], clip[0, 0].size))
    for channel, span, chunk in _chunks(clip):
        plates[channel, :, span] = time.T @ chunk
    return plates.reshape(len(clip), -1, *clip.shape[2:])


def _chunks(clip: np.ndarray) -> Iterator[tuple[int, slice, np.ndarray]]:
    """A channel, some of a flat frame's pixels, and their histories in float64."""
    for channel, series in enumerate(clip.reshape(*clip.shape[:2], -1)):
        for first in range(0, series.shape[1], _CHUNK):
            span = slice(first, first + _CHUNK)
            yield channel, span, series[:, span].astype(np.float64)
