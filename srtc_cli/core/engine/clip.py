"""The one loop over a clip: frames and their missing pixels in, solved frames out."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from time import perf_counter
from typing import Protocol

import numpy as np

from srtc_cli.core.engine.carry import Carry
from srtc_cli.core.engine.window import WindowResult, separate_window
from srtc_cli.core.grid.sample import Sampler
from srtc_cli.core.grid.windows import Series, Window, slide
from srtc_cli.core.separate.request import Request
from srtc_cli.history import Iteration, OnIteration


@dataclass(frozen=True)
class EngineState:
    """How far an engine is. Another one that is given this goes on to the same results.

    Attributes:
        frames, windows: How many are delivered.
        seconds: Time spent solving them.
        carry: What the next window starts from.
    """

    frames: int = 0
    windows: int = 0
    seconds: float = 0.0
    carry: Carry | None = None


@dataclass(frozen=True)
class SolvedWindow:
    """A window with the results for its kept frames, and the engine's state after it."""

    window: Window
    result: WindowResult
    history: list[Iteration]
    warnings: list[str]
    state: EngineState
    roi: np.ndarray | None = None

    @property
    def span(self) -> slice:
        """The kept frames' positions in the stream."""
        return slice(self.window.first + self.window.keep.start, self.window.done)

    @property
    def frames(self) -> Series:
        return self.window.frames[self.window.keep]

    @property
    def missing(self) -> Series:
        return self.window.missing[self.window.keep]


class Watcher(Protocol):
    """Hears how far each window is. Any of these may raise to stop the engine."""

    def started(self, window: Window, number: int) -> None: ...

    def iterated(self, window: Window, record: Iteration) -> None: ...

    def finished(self, window: Window) -> None: ...


class Engine:
    """Solves a stream in windows of `size` frames, and hands each the one before's carry.

    `sampler` reads the whole clip again, so that the first window need not guess its scene alone.
    """

    def __init__(
        self,
        request: Request,
        size: int,
        state: EngineState | None = None,
        *,
        sampler: Sampler | None = None,
        on_iteration: OnIteration | None = None,
        watcher: Watcher | None = None,
    ) -> None:
        self.state = state or EngineState()
        self._request, self._size, self._sampler = request, size, sampler
        self._on_iteration, self._watcher = on_iteration, watcher

    def run(self, stream: Iterable[tuple[np.ndarray, np.ndarray]]) -> Iterator[SolvedWindow]:
        """`stream` yields (frame, missing) from `first_needed(state.frames, size)` on."""
        windows = slide(stream, self._size, self.state.frames, stack=self._request.draws)
        return map(self.solve, windows)

    def solve(self, window: Window) -> SolvedWindow:
        """The next window."""
        before, watcher = self.state, self._watcher
        history: list[Iteration] = []
        started = perf_counter() - before.seconds

        def on_iteration(record: Iteration) -> None:
            history.append(replace(record, window=before.windows, seconds=perf_counter() - started))
            if self._on_iteration:
                self._on_iteration(history[-1])
            if watcher:
                watcher.iterated(window, record)

        if watcher:
            watcher.started(window, before.windows)
        sampler = None if before.windows else self._sampler
        result = separate_window(window, self._request, before.carry, on_iteration, sampler)
        seconds = perf_counter() - started
        self.state = EngineState(window.done, before.windows + 1, seconds, result.carry)
        if watcher:
            watcher.finished(window)
        return SolvedWindow(window, result, history, result.warnings, self.state, self._request.roi)
