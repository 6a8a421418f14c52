"""A path, an array or an iterator, as the frames and missing pixels that the engine takes."""

import os
from abc import ABC, abstractmethod
from collections.abc import Generator, Iterator
from contextlib import closing
from itertools import chain, islice, repeat
from typing import Any

import numpy as np

from srtc_cli import arrays
from srtc_cli.core.engine.workspace import workspace
from srtc_cli.core.grid.sample import Pair, Sampler, evenly, revealing, stride
from srtc_cli.core.loss.channels import every_channel, intact_values
from srtc_cli.core.separate.request import Request
from srtc_cli.errors import InputError
from srtc_cli.host.memory import default_budget
from srtc_cli.jobs.job import Job
from srtc_cli.jobs.sizing import plan_job
from srtc_cli.jobs.solving import request_of
from srtc_cli.media.mask_clip import MaskClip
from srtc_cli.media.readers import open_clip
from srtc_cli.source.bounds import DEFAULT_FPS
from srtc_cli.source.known_loss import SourceFrame
from srtc_cli.source.stream import open_source


def is_path(value: object) -> bool:
    return isinstance(value, str | os.PathLike)


class Given(ABC):
    """The clip of one call. Opening it allocates nothing that grows with its length.

    Attributes:
        shape: Of one frame, as the results have it: (H, W) or (H, W, C).
        count: How many frames there are; for a video a guess, and for an iterator None.
        period: The usual seconds from one frame to the next.
        warnings: Grows as the clip is read.
    """

    shape: tuple[int, ...]
    dtype: np.dtype
    count: int | None
    period: float
    first_frame = 0
    # Whether `count` is exact.
    _is_counted = False

    def __init__(self, job: Job, missing: Any) -> None:
        as_it_is = missing is None or is_path(missing) or isinstance(missing, Iterator)
        self.job = job
        self._missing: Any = missing if as_it_is else arrays.regular(missing, "missing")
        self.warnings: list[str] = []

    @property
    def frame_shape(self) -> tuple[int, ...]:
        """(H, W, C)."""
        return (*self.shape, 1)[:3]

    @abstractmethod
    def request(self, held: int) -> tuple[Request, int]:
        """What to ask of the engine, and its window, while the results take `held` bytes."""

    @abstractmethod
    def seconds(self, index: int) -> float:
        """When the frame with this index in the input shows."""

    def pause(self, index: int) -> float | None:
        """If the recording stopped before this frame, when the last one ceased to show."""
        return None

    @abstractmethod
    def _own_frames(self) -> Generator[SourceFrame, None, None]:
        """Each frame, with the missing pixels that it shows by itself."""

    def stream(self) -> Generator[SourceFrame, None, None]:
        """Each frame, (H, W, C) and finite, with all its missing pixels."""
        with closing(self._own_frames()) as samples:
            marks, length = self._marks()
            read = 0
            for read, sample in enumerate(samples, 1):
                if (marked := next(marks, None)) is None:
                    raise InputError(f"missing ends after {read - 1} frames: give one for each.")
                yield sample.losing(arrays.checked_marks(marked, "missing", self.frame_shape))
        if length not in (None, read):
            raise InputError(f"missing has {length} frames and the clip {read}: give one for each.")

    def _marks(self) -> tuple[Iterator[Any], int | None]:
        """The caller's `missing` for each frame, and how many there are if that is fixed."""
        missing, size = self._missing, self.shape[:2]
        if isinstance(missing, Iterator):
            return missing, None
        if is_path(missing):
            mask = MaskClip(open_clip(missing), marks_holes=True)
            length = mask.clip.count_frames(self.warnings.append)
            whole = np.ones(size, bool)  # Nothing is known of a frame whose mask is damaged.
            marks = (whole if m is None else m for m in mask.frames(0, None, self.warnings.append))
            return (repeat(*marks), None) if length == 1 else (marks, length)
        if missing is None or missing.shape == size:
            still = np.zeros(size, bool) if missing is None else missing
            return repeat(arrays.checked_marks(still, "missing", self.frame_shape)), None
        if missing.shape[1:3] != size or (self._is_counted and len(missing) != self.count):
            raise InputError(
                f"missing has shape {missing.shape}: give {(self.count or 'T', *size)} or {size}."
            )
        return iter(missing), len(missing)

    def sampler(self) -> Sampler | None:
        """None if the clip can be read only once."""
        return None if isinstance(self._missing, Iterator) else self._sample

    def _sample(self, most: int, hidden: np.ndarray | None = None) -> list[Pair]:
        with closing(self.stream()) as samples:
            pairs = ((sample.frame, sample.missing) for sample in samples)
            if hidden is not None:
                return revealing(pairs, hidden, most)
            return evenly(islice(pairs, 0, None, stride(self.count, most)), most)


class GivenFile(Given):
    """Any input of the command, read and planned as the command does it."""

    def __init__(self, job: Job, missing: Any) -> None:
        """A path for `missing` is among the job's masks."""
        super().__init__(job, None if is_path(missing) else missing)
        clip = open_clip(job.input, job.selection.channel)
        self._source = source = open_source(
            clip, job.selection, job.loss, warn=self.warnings.append
        )
        self.shape = (source.height, source.width, source.channels)[: 2 + (source.channels > 1)]
        self.dtype, self.count, self.period = source.dtype, source.estimate, source.playback.period
        self.first_frame, self._is_counted = source.first_index, clip.count is not None

    def request(self, held: int) -> tuple[Request, int]:
        plan = plan_job(self.job, self._source)
        return request_of(self.job, self._source, plan), plan.window

    def seconds(self, index: int) -> float:
        return self._source.playback.seconds(index)

    def pause(self, index: int) -> float | None:
        return self._source.playback.pause_before(index)

    def _own_frames(self) -> Generator[SourceFrame, None, None]:
        return self._source.stream()

    def sampler(self) -> Sampler | None:
        return self._source.sample if self._missing is None else super().sampler()


class GivenFrames(Given):
    """An array with time first, or an iterator of frames."""

    def __init__(self, job: Job, frames: Any, missing: Any) -> None:
        super().__init__(job, missing)
        self.period = 1 / (job.selection.fps or DEFAULT_FPS)
        if isinstance(frames, Iterator):
            self.count, first = None, np.array(arrays.checked_frame(next(frames, ())))
            self._frames: Any = chain([first], frames)
        else:
            self._frames = arrays.checked_clip(frames)
            self.count, self._is_counted, first = len(self._frames), True, self._frames[0]
            grey = self._frames[..., 0] if first.ndim == 3 else self._frames
            marks = self._missing if np.shape(self._missing) == grey.shape else None
            if doubt := arrays.misplaced_time(grey, "frames", marks):
                self.warnings.append(doubt)
        self.shape, self.dtype = first.shape, first.dtype.newbyteorder("=")

    def request(self, held: int) -> tuple[Request, int]:
        space = workspace(self.job.settings, self.frame_shape)
        voxels = max(1, (default_budget() - held) // space.voxel) if space.tiled else None
        request = Request(
            settings=self.job.settings,
            foreground=True,
            max_voxels=voxels,
            frame_seconds=self.period,
        )
        return request, self.job.window or space.window

    def seconds(self, index: int) -> float:
        return index / (self.job.selection.fps or DEFAULT_FPS)

    def _own_frames(self) -> Generator[SourceFrame, None, None]:
        for index, given in enumerate(self._frames):
            frame = arrays.checked_frame(given)
            if (frame.shape, frame.dtype.newbyteorder("=")) != (self.shape, self.dtype):
                raise InputError(
                    f"Frame {index} is {frame.dtype} of shape {frame.shape}, and the first "
                    f"{self.dtype} of shape {self.shape}: give frames of one form."
                )
            # A copy, since a camera's library may fill one buffer again and again.
            frame = np.array(frame, self.dtype, order="C").reshape(self.frame_shape)
            missing, intact = np.zeros(self.shape[:2], bool), None
            if self.dtype.kind == "f" and not (finite := np.isfinite(frame)).all():
                frame, intact = np.where(finite, frame, 0), intact_values(finite, missing)
                missing = ~every_channel(finite)
            yield SourceFrame(index, frame, missing, intact=intact)

    def sampler(self) -> Sampler | None:
        return super().sampler() if self.count else None
