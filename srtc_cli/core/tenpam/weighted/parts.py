"""Running a stage's pieces through the loop, as many at a time as memory allows."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from srtc_cli.core.kernels.threads import parallel_map
from srtc_cli.core.tenpam.loop import Step
from srtc_cli.core.tenpam.weighted.pieces import Piece
from srtc_cli.core.tenpam.weighted.steps import WeightedBlock

# Voxels that are iterated together, at about 70 bytes each. A larger clip is solved in parts.
MOST_VOXELS = 750_000


@dataclass
class Task:
    """A piece as a block of the loop.

    It is built in its first iteration and finished in its last, while its arrays are in the cache.

    Attributes:
        work: What builds its block, and what then gives the pixels of X that it keeps.
        tol: The change below which it has settled.
    """

    piece: Piece
    work: tuple[Callable[[], WeightedBlock], Callable[[WeightedBlock], np.ndarray]] | None
    tol: float
    _block: WeightedBlock | None = None
    _pixels: np.ndarray | None = None

    def fit_background(self) -> None:
        self._built().fit_background()

    def fit_foreground(self) -> None:
        self._built().fit_foreground()

    def complete(self) -> Step:
        step = self._built().complete()
        if step.change < self.tol:
            self.pixels()
        return step

    def pixels(self) -> np.ndarray:
        """Its result. The first call frees all else."""
        if self.work:
            self._pixels = self.work[1](self._built())
            self.work = self._block = None
        assert self._pixels is not None
        return self._pixels

    def _built(self) -> WeightedBlock:
        assert self.work
        self._block = self._block or self.work[0]()
        return self._block


def in_parts(pieces: list[Piece], begin: Callable[[Piece], Task | None]) -> Iterator[list[Task]]:
    """The tasks that `begin` makes, some `MOST_VOXELS` at a time. Many pieces need none."""
    waiting = pieces[::-1]
    while waiting:
        part: list[Task] = []
        room = MOST_VOXELS
        while waiting and room > MOST_VOXELS // 4:
            tried = []
            while waiting and room > 0:
                tried.append(waiting.pop())
                room -= tried[-1].voxels
            for piece, task in zip(tried, parallel_map(begin, tried), strict=True):
                part += [task] if task else []
                room += 0 if task else piece.voxels
        if part:
            yield part
