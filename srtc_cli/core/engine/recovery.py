"""A scene's L and X at full size, by tenPAM from its separation."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, cached_property, partial

import numpy as np

from srtc_cli.core.engine.results import WindowLog
from srtc_cli.core.grid.cells import luma
from srtc_cli.core.grid.footage import Footage
from srtc_cli.core.grid.planar import store_frame
from srtc_cli.core.kernels.threads import parallel_map
from srtc_cli.core.measure.lattice import alternates, is_mosaic, sublattices
from srtc_cli.core.separate.background.rendering import Rendering
from srtc_cli.core.separate.full_size import FullSize
from srtc_cli.core.tenpam.loop import Block, tenpam
from srtc_cli.core.tenpam.tucker import Tucker, clamp_ranks, decompose, time_rank
from srtc_cli.core.tenpam.weighted.refit import ALL, Pieces, Refitted
from srtc_cli.core.tenpam.weighted.repair import Repair
from srtc_cli.settings import Settings

# Root mean square, in grey levels, by which the stored model may differ from L.
MODEL_ERROR = 0.1
# Frames on which a clip's lattice is judged, and the most pixels of each.
LATTICE_SAMPLE = (6, 200_000)


class Recovery:
    """Times count from the scene's first frame. Nothing is worked out until it is wanted."""

    def __init__(self, full: FullSize, log: WindowLog) -> None:
        self.footage, self.request, self.settings = (
            full.footage,
            full.request,
            full.request.settings,
        )
        self._full, self._log = full, log
        self._has_gaps = not self.footage.is_whole
        self._repeats = cache(full.repeats)
        self._fixed = full.request.background is not None

    @cached_property
    def background(self) -> Pieces:
        """L. Where pixels are missing it has been fitted again."""
        if self.settings.rank:
            return Rendering.given(self.tucker.expand())
        return self._uncapped

    def refit(self) -> None:
        """Fit L now, if the loop has to, so that its records come with the window's."""
        if self._has_gaps:
            self._repair.refitted()

    def background_of(self, time: int) -> np.ndarray:
        """One frame's L, (C, H, W). If it is the separation's, no other frame's is drawn."""
        if self.settings.rank or self._has_gaps:
            return self.background.piece(slice(time, time + 1), ALL, ALL)[:, 0]
        return self._full.background(slice(time, time + 1)).frame(0)

    @cached_property
    def tucker(self) -> Tucker:
        """L at the ranks that the user asks for, or else at those that hold nearly all of it."""
        clip = self._uncapped.piece(ALL, ALL, ALL)
        ranks = self.settings.rank or (clip.shape[2], clip.shape[3], time_rank(clip, MODEL_ERROR))
        return decompose(clip, clamp_ranks(ranks, clip.shape))

    def stand_ins(self, span: slice) -> list[int]:
        """For each frame of `span`, the one whose L is delivered for it."""
        times = range(span.start, span.stop)
        exact = self.settings.rank or self.footage.frames[0].dtype != np.uint8
        if exact or (self._has_gaps and isinstance(self.background, Refitted)):
            return list(times)
        return self._repeats(times)

    @cached_property
    def recovered(self) -> np.ndarray:
        """X of all frames, in the clip's type."""
        return self._solved() if self._has_gaps else np.asarray(self.footage.frames)

    @cached_property
    def _hidden(self) -> np.ndarray:
        hidden = np.empty((len(self.footage), *self.footage.grid.size), bool)
        parallel_map(lambda at: np.copyto(hidden[at], self._full.hidden(at)), range(len(hidden)))
        return hidden

    @cached_property
    def _uncapped(self) -> Pieces:
        return self._repair.refitted() if self._has_gaps else self._full.background(ALL)

    @cached_property
    def _repair(self) -> Repair:
        return self._begun(self.footage, self._full.background(ALL), self._hidden, self._fixed)

    def _begun(
        self, footage: Footage, background: Pieces, hidden: np.ndarray, fixed: bool
    ) -> Repair:
        return Repair(
            footage, background, hidden, self.settings, partial(_solve, self._log), fixed=fixed
        )

    def _solved(self) -> np.ndarray:
        footage, background = self.footage, self.background
        if self.settings.fill == "background":
            return _with_background(footage, background)
        lattice = _lattice(footage, self._hidden)
        if lattice == (1, 1) and background is self._uncapped:
            return self._repair.recovered()
        frames, missing = np.asarray(footage.frames), np.asarray(footage.missing)
        recovered = frames.copy()
        for part in sublattices(*lattice):
            own = [np.ascontiguousarray(clip[:, *part]) for clip in (frames, missing, self._hidden)]
            if own[1].any():
                scene = _Sublattice(background, part, missing.shape[1:])
                repair = self._begun(Footage(own[0], own[1], footage.levels), scene, own[2], True)
                recovered[:, *part] = repair.recovered()
        return recovered


def _solve(log: WindowLog, blocks: Sequence[Block], settings: Settings, stage: str) -> None:
    log.converged &= tenpam(blocks, settings, stage, log.record)[0]


@dataclass(frozen=True)
class _Sublattice:
    """The pixels of an L in `part`, a strided box of pictures of `size`."""

    whole: Pieces
    part: tuple[slice, slice]
    size: tuple[int, ...]

    def piece(self, times: slice, rows: slice, columns: slice) -> np.ndarray:
        down, across = (
            range(self.size[0])[self.part[0]][rows],
            range(self.size[1])[self.part[1]][columns],
        )
        box = self.whole.piece(
            times, slice(down[0], down[-1] + 1), slice(across[0], across[-1] + 1)
        )
        return np.ascontiguousarray(box[..., :: down.step, :: across.step])


def _lattice(footage: Footage, hidden: np.ndarray) -> tuple[int, int]:
    """The periods of the rows and columns. A mosaic shows everywhere, and fields on what moves."""
    count, most = LATTICE_SAMPLE
    covered = hidden[:, ::8, ::8].sum(axis=(1, 2))
    rows = min(most // hidden.shape[2] + 3, hidden.shape[1])
    pictures, observed, objects = [], [], []
    for time in np.argsort(-covered, kind="stable")[:count].tolist():
        middle = int(hidden[time, :, ::8].sum(axis=1).argmax())
        top = min(max(middle - rows // 2, 0), hidden.shape[1] - rows)
        band = slice(top, top + rows)
        pictures.append(luma(footage.planes(time, (band,)).astype(np.float32)))
        observed.append(~footage.missing[time][band])
        objects.append(hidden[time, band] & observed[-1])
    clip = np.stack(pictures)
    if footage.frames[0].shape[2] == 1 and is_mosaic(clip, np.stack(observed)):
        return 2, 2
    return 2 if alternates(clip, np.stack(objects), 1) else 1, 1


def _with_background(footage: Footage, background: Pieces) -> np.ndarray:
    """The frames with L in their gaps."""
    filled = np.empty((len(footage), *footage.frames[0].shape), footage.frames[0].dtype)

    def fill(time: int) -> None:
        store_frame(
            background.piece(slice(time, time + 1), ALL, ALL)[:, 0], footage.levels, filled[time]
        )
        np.copyto(filled[time], footage.frames[time], where=~footage.missing[time][..., None])

    parallel_map(fill, range(len(filled)))
    return filled
