"""The default foreground step: Chambolle–Pock iterations in compiled float32 kernels.

S and the missing pixels of X move as one block. For a given S the best X is known, so X drops out
and leaves Σ w·(S − target)² + λ·TV(S), where w is about 1 on observed pixels and about 2ρ in the
gaps. A gap then follows its neighbours at once, instead of being held by its own last guess.
"""

import math
from itertools import chain, pairwise

import numpy as np

from srtc_cli.core.kernels.threads import parallel_map, parallel_spans, thread_count
from srtc_cli.core.tenpam.published import primal_dual_kernels as kernels
from srtc_cli.core.tenpam.published.objective import Model

# Iterations in one outer step. They cost about as much as the rest of that step.
STEPS = 16
# Grey levels that a dual variable at its bound moves a pixel in one iteration: τ·λ. Longer
# strides cross an object's contrast sooner; shorter ones settle the noise sooner.
STRIDE = 1.0
# Share of the background's last move that the next factor step repeats. A plain step moves L by
# about λ at most, so a ghost takes dozens to fade; this lets it gather five times that speed.
MOMENTUM = 0.8
# Iterations in one pass over memory. Each keeps one more image row's history in the cache.
DEPTH = 8

# Bytes in a memory page and in a cache line.
_PAGE, _LINE = 4096, 64


class PrimalDual:
    """Minimises ‖X − S − L‖² + λ·TV(S) + ρ‖S − S_old‖² + ρ‖X − X_old‖² over S and X's gaps.

    The dual variables last from one call to the next. Arrays are held as (H, T·W), so that the
    history of an image row is one contiguous slab; channels take turns in the same scratch.
    """

    fills_gaps = True
    momentum = MOMENTUM

    def __init__(self, model: Model, steps: int | None = None) -> None:
        channels, count, height, width = model.foreground.shape
        self._model = model
        self._steps = steps or STEPS
        self._width = width
        self._missing = np.ascontiguousarray(model.missing.swapaxes(0, 1)).view(np.uint8)
        self._missing = self._missing.reshape(height, count * width)
        slabs = self._missing.shape
        self._smooth, self._target = _staggered(slabs, 0), _staggered(slabs, 1)
        self._duals = [
            tuple(_staggered(slabs, place) for place in (3, 4, 5)) for _ in range(channels)
        ]
        parallel_map(lambda dual: dual.fill(0), chain(*self._duals))
        self._rates = _rates(model)

    def improve(self, trial: np.ndarray) -> None:
        """Move `trial` towards the minimiser, in place."""
        for channel, clip in enumerate(trial):
            self._load(channel, clip)
            self.iterate(channel, self._steps)
            self._store(clip)

    def iterate(self, channel: int, steps: int, depth: int = DEPTH) -> None:
        """Run `steps` iterations on the loaded channel, at most `depth` in a pass over memory.

        Each thread takes a band of rows as far as it can go without its neighbours, and then the
        seams between bands catch up. Every value is the one that plain iterations would give.
        """
        height = len(self._smooth)
        bands = max(1, min(thread_count(), height // (2 * depth)))
        edges = [height * band // bands for band in range(bands + 1)]
        depth = max(1, min(depth, height // 2))
        slots = _slots(edges, depth)
        ahead = _staggered((int(slots.max()) + 1, self._smooth.shape[1]), 2)
        ahead.fill(0)
        arrays = (self._smooth, ahead, slots, self._duals[channel], self._target, self._missing)
        periodic = bool(self._model.variation.periodic)

        def sweep(part: tuple[int, int, int]) -> None:
            kernels.sweep(*arrays, self._rates, self._width, periodic, *part)

        for done in range(0, steps, depth):
            levels = min(depth, steps - done)
            parallel_map(sweep, [(first, last, levels) for first, last in pairwise(edges)])
            parallel_map(sweep, [(edge, edge, levels) for edge in edges[1:]])

    def _load(self, channel: int, clip: np.ndarray) -> None:
        model = self._model
        # The share of the target that comes from X − L, and not from the old S.
        shares = np.float32(1 / (1 + model.rho)), np.float32(1 / (2 + model.rho))
        sources = (model.recovered[channel], model.background[channel], model.foreground[channel])
        smooth, target, missing = map(self._lines, (self._smooth, self._target, self._missing))

        def work(first: int, last: int) -> None:
            smooth[first:last] = clip[:, first:last].swapaxes(0, 1)
            kernels.aim(target, *sources, missing, *shares, first, last)

        parallel_spans(work, len(smooth))

    def _store(self, clip: np.ndarray) -> None:
        smooth = self._lines(self._smooth).swapaxes(0, 1)
        parallel_spans(lambda a, b: np.copyto(clip[a:b], smooth[a:b]), len(clip))

    def _lines(self, slabs: np.ndarray) -> np.ndarray:
        return slabs.reshape(len(slabs), -1, self._width)


def _slots(edges: list[int], depth: int) -> np.ndarray:
    """A place for each row's extrapolated S, which the wavefront needs for `depth` + 1 rows only.

    Rows inside a band take turns in a ring. Those near its ends keep a place, for the seams.
    """
    owners = np.arange(edges[-1])
    for first, last in pairwise(edges):
        inside = owners[first + depth : max(0, last - depth)]
        inside[:] = first + depth + np.arange(len(inside)) % (depth + 1)
    return np.unique(owners, return_inverse=True)[1]


def _staggered(shape: tuple[int, ...], place: int) -> np.ndarray:
    """An empty float32 array that starts `place` sixths of the way into a memory page.

    Arrays that are read in step and start at one place in their pages compete for the same few
    cache lines, and the processor takes loads from one for clashes with stores to another.
    """
    size = math.prod(shape)
    spare = np.empty(size + _PAGE // 4, np.float32)
    skip = (place * (_PAGE // 6 // _LINE * _LINE) - spare.ctypes.data) % _PAGE // 4
    return spare[skip : skip + size].reshape(shape)


def _rates(model: Model) -> kernels.Rates:
    """Step sizes for duals scaled to their bounds, as long as convergence allows: 4τ·Σσ = 1."""
    tau = STRIDE / model.lam
    weights = model.variation.weights
    observed = 2 * tau * (1 + model.rho)
    gap = 2 * tau * (model.rho + model.rho / (1 + model.rho))
    return kernels.Rates(
        stride=np.float32(STRIDE),
        time_stride=np.float32(STRIDE * weights[0]),
        ascent=np.float32(1 / (4 * STRIDE * sum(weights))),
        observed_pull=np.float32(observed / (1 + observed)),
        gap_pull=np.float32(gap / (1 + gap)),
    )
