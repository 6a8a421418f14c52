"""Store each window's results in the run's folder.

Storing a window again gives the same files, so a resumed run need not know how far the
interrupted one got past its checkpoint.
"""

from collections.abc import Callable, Collection, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import astuple, fields, replace
from functools import partial
from itertools import pairwise
from pathlib import Path
from typing import TYPE_CHECKING, cast

import numpy as np

from srtc_cli.core.damage.coverage import Coverage
from srtc_cli.core.grid.levels import WHITE, Levels
from srtc_cli.core.kernels.threads import thread_count
from srtc_cli.errors import writing
from srtc_cli.history import Iteration
from srtc_cli.jobs.checkpoint import Arrays, save_arrays
from srtc_cli.jobs.job import Job
from srtc_cli.jobs.totals import Totals
from srtc_cli.media.ffmpeg.mp4 import Timing
from srtc_cli.media.ffmpeg.process import require_encoder
from srtc_cli.media.ffmpeg.sound import StoredTrack
from srtc_cli.media.ffmpeg.tags import VideoTags
from srtc_cli.media.files import flush, flush_all
from srtc_cli.media.images import encode_png
from srtc_cli.media.writers import ClipWriter, Format, frame_name, png_pixels
from srtc_cli.report.preview import write_preview
from srtc_cli.report.samples import save_samples
from srtc_cli.source.stream import Source
from srtc_cli.store import layout
from srtc_cli.store.clips import EventClips
from srtc_cli.store.folder import RunFolder
from srtc_cli.store.tables import FRAME_COLUMNS, add_seconds, seconds_text

if TYPE_CHECKING:
    from srtc_cli.core.engine.clip import SolvedWindow
    from srtc_cli.jobs.following import Follower

Task = Callable[[], object]

# Each encoding thread holds a few copies of one frame, which the plan's scratch must cover.
_MOST_ENCODERS = 16
_OBJECTIVE_COLUMNS = [column.name for column in fields(Iteration)]


class Outputs:
    """Writes to `folder.target`, and counts what it has written in `totals`.

    When `store` or `finish` returns, what it wrote is on the disk.
    """

    def __init__(
        self,
        job: Job,
        source: Source,
        folder: RunFolder,
        totals: Totals,
        state: Arrays,
        warn: Callable[[str], None],
    ) -> None:
        self._coverage = Coverage(state.get("unseen"))
        self._source, self._totals = source, totals
        self._target, self._warn = folder.target, warn
        self._names = layout.run_names(job.outputs, job.format, job.loss.find_defects)
        wanted = layout.output_names(job.outputs, job.format)
        self._folders = [
            folder.target / name for name in wanted if "." not in name and name != layout.CLIPS
        ]
        if layout.video_count(job.outputs, job.format):
            require_encoder()  # A wrong one should show before anything is solved.
        self._work, self._video = folder.work, layout.plays_sound(job.outputs, job.format)
        self._video_name = (
            layout.RECOVERED["mp4"] if layout.RECOVERED["mp4"] in wanted else "clips/"
        )
        tags = self._video_tags() if self._video else VideoTags()
        black, white = totals.display_range
        self._levels = Levels(black, (white - black) / WHITE)
        formats = {"recovered": job.format, "foreground": "npy"}
        self._clips = {
            name: ClipWriter(folder.work, name, cast(Format, format), source.fps, tags)
            for name, format in formats.items()
            if name in job.outputs and format != "png"
        }
        # These two are for watching: many players show neither fields nor ten bits.
        shown = replace(source.playback.tags, field_order=None, ten_bits=False)
        views = {layout.BACKGROUND_VIDEO: shown, layout.OVERLAY: VideoTags(aspect=shown.aspect)}
        self._views = {
            name: ClipWriter(folder.work, Path(name).stem, "mp4", source.fps, tags)
            for name, tags in views.items()
            if name in wanted
        }
        self._events: EventClips | None = None
        self._writers = list(self._clips.items())
        if "clips" in job.outputs:
            video = ClipWriter(folder.work, "recovered", "mp4", source.fps, tags)
            sole_user = video not in self._clips.values()
            self._writers += [("recovered", video)] * sole_user
            clock = source.playback.seconds, source.playback.period
            self._events = EventClips(folder.target, video, *clock, sole_user)
        self._follower = self._open_follower({*job.outputs, *["objects"] * bool(self._events)})

    def _open_follower(self, outputs: Collection[str]) -> "Follower | None":
        overlay = self._views.get(layout.OVERLAY)
        if not {"objects", "mot", "overlay"} & {*outputs}:
            return None
        from srtc_cli.jobs.following import Follower

        return Follower(self._source, self._totals, self._target, outputs, overlay)

    def _video_tags(self) -> VideoTags:
        playback = self._source.playback
        for what in playback.lost:
            self._not_kept(what)
        if self._totals.untagged_video and playback.tags != VideoTags():
            self._not_kept("the aspect, field and colour tags, as an earlier srtc began it")
            return VideoTags()
        return playback.tags

    def _not_kept(self, what: str) -> None:
        self._warn(f"{self._video_name} does not keep {what}.")

    def store(self, solved: "SolvedWindow", simulated: list[np.ndarray]) -> None:
        """Write one window on all cores. `simulated` has each frame's simulated loss, as bits."""
        self._update_old_rows()
        first = self._source.first_index + self._totals.frames
        tasks = list(self._tasks(solved, simulated))
        with ThreadPoolExecutor(min(thread_count(), _MOST_ENCODERS), "srtc-encode") as pool:
            list(pool.map(lambda task: task(), tasks))
        names = [frame_name(index) for index in range(first, first + len(solved.frames))]
        self._flush(path for folder in self._folders for path in _files_of_window(folder, names))
        self._totals.frames = solved.window.done
        self._totals.windows += 1

    def state(self) -> Arrays:
        """What a checkpoint must hold, beside the totals, for other `Outputs` to go on."""
        assert self._coverage.unseen is not None
        return {"unseen": self._coverage.unseen}

    @property
    def _stored(self) -> range:
        return range(self._source.first_index, self._source.first_index + self._totals.frames)

    def cut_clips(self, ended: bool = False) -> None:
        """Those that are whole by now. Only a checkpoint may come between `store` and this."""
        if self._events:
            self._events.cut(self._stored, ended)

    def finish(self) -> None:
        """Join the clips that were stored in pieces, and add the sound and the map of defects."""
        self._update_old_rows()
        if made_up := self._coverage.warning():
            self._warn(made_up)
        self.cut_clips(ended=True)
        timing, tracks = self._source.playback.timing(self._stored), self._sound()
        sounds = [track.path for track in tracks]
        if self._events:
            self._events.add_sound(self._stored, sounds)
        for name, clip in (self._clips | self._views).items():
            final = self._target / clip.path.name
            if not final.exists():
                clip.finish(timing, sounds if name == "recovered" else ()).replace(final)
            if final.name == self._video_name:
                self._check(final, timing, tracks)
        if self._source.defects is not None:
            _write_png([self._target / layout.DEFECTS], self._source.defects, Levels())
        self._flush([])

    def _sound(self) -> list[StoredTrack]:
        sound, lost = (
            self._source.playback.sound(self._totals.frames) if self._video else (None, [])
        )
        for what in lost:
            self._not_kept(what)
        with writing(self._target / self._video_name):
            return sound.extract(self._work, self._not_kept) if sound else []

    def _check(self, video: Path, timing: Timing, tracks: list[StoredTrack]) -> None:
        """Read the recovered video back, and say where it does not play as the input does."""
        if not timing.is_steady(self._source.fps) and not timing.is_kept_by(video):
            self._not_kept(f"every frame's time, which {layout.FRAME_TABLE} has")
        with writing(video):
            if not all(track.is_in(video, number) for number, track in enumerate(tracks)):
                self._not_kept("all of the sound in step with the picture")

    def _flush(self, numbered: Iterable[Path]) -> None:
        """These files, the samples, and the run's files that lie in no subfolder."""
        loose = (self._target / name for name in self._names)
        samples = (self._target / layout.SAMPLES).glob("*")
        flush_all([*numbered, *samples, *filter(Path.is_file, loose)])
        flush(self._work)

    def _update_old_rows(self) -> None:
        totals, first = self._totals, self._source.first_index
        if totals.untimed_rows:
            path, frames = self._target / layout.FRAME_TABLE, range(first, first + totals.frames)
            totals.table_bytes[path.name] = add_seconds(path, frames, self._source.playback.seconds)
            totals.untimed_rows = False

    def _tasks(self, solved: "SolvedWindow", simulated: list[np.ndarray]) -> Iterator[Task]:
        """The longest come first, so that the threads end together."""
        result, position = solved.result, self._totals.frames
        first = self._source.first_index + position
        if self._follower:
            yield partial(self._follower.store, solved, first, self._levels)
        if video := self._views.get(layout.BACKGROUND_VIDEO):
            pictures = map(self._levels.to_bytes, result.background)
            yield partial(video.write_portable, first, len(result.background), pictures)
        for name, clip in self._writers:
            yield partial(clip.write, first, getattr(result, name), self._levels)
        yield partial(self._sample, solved, position, first)
        yield partial(self._count, solved, simulated, first)
        # A scene that has its still, and goes on, gets a newer one from the window that ends it.
        has_still = 0 < self._totals.longest_scene == position - self._totals.scene_start
        scene = self._totals.longest_scene_in(position, solved.window.done, result.cuts)
        if scene and (result.cuts or solved.window.is_last or not has_still):
            still = result.pictures(scene[len(scene) // 2] - position)[1]
            yield partial(_write_png, [self._target / layout.STILL], still, self._levels)
        for folder in self._folders:
            folder.mkdir(exist_ok=True)
            yield from _folder_tasks(folder, solved, first, self._levels)

    def _sample(self, solved: "SolvedWindow", position: int, first: int) -> None:
        result, samples = solved.result, self._target / layout.SAMPLES
        save_samples(
            samples,
            position=position,
            indices=range(first, first + len(result.masks)),
            frames=solved.frames,
            missing=solved.missing,
            pictures=result.pictures,
            masks=result.masks,
            levels=self._levels,
            expected=0 if self._source.live else self._source.estimate or 0,
        )
        if solved.window.is_last:
            write_preview(samples, self._target / layout.PREVIEW)

    def _count(self, solved: "SolvedWindow", simulated: list[np.ndarray], first: int) -> None:
        totals, result = self._totals, solved.result
        missing = [int(np.count_nonzero(gaps)) for gaps in solved.missing]
        foreground = [int(np.count_nonzero(found)) for found in result.masks]
        for gaps in solved.missing:
            self._coverage.add(gaps)
        totals.missing += sum(missing)
        totals.value_met |= self._source.value_met
        totals.foreground += sum(foreground)
        totals.converged &= bool(result.converged)
        totals.objective += float(result.objective)
        totals.threshold_sum += float(result.threshold) * len(missing)
        for at, bits in enumerate(simulated[: len(result.recovered)]):
            gaps = solved.missing[at]
            lost = np.unpackbits(bits, count=gaps.size).view(bool).reshape(gaps.shape)
            totals.score(solved.frames[at], gaps, lost, result.recovered[at])
        shares = np.array([missing, foreground]).T / solved.missing[0].size
        rows = []
        for index, (a, b) in enumerate(shares, first):
            seconds = seconds_text(self._source.playback.seconds(index))
            rows.append([index, f"{a:.6g}", f"{b:.6g}", seconds])
            if kind := self._source.loss_at(index):
                totals.lost_frames[kind] += 1
        totals.append_rows(self._target / layout.FRAME_TABLE, FRAME_COLUMNS, rows)
        history = map(astuple, solved.history)
        totals.append_rows(self._target / layout.OBJECTIVE_TABLE, _OBJECTIVE_COLUMNS, history)


def _files_of_window(folder: Path, frame_names: list[str]) -> list[Path]:
    paths = [folder / name for name in frame_names]
    return [paths[0].with_suffix(".npz")] if folder.name == "model" else paths


def _folder_tasks(
    folder: Path, solved: "SolvedWindow", first: int, levels: Levels
) -> Iterator[Task]:
    result = solved.result
    paths = _files_of_window(folder, [frame_name(first + at) for at in range(len(result.masks))])
    if folder.name == "model":
        yield partial(_write_model, paths[0], solved, first)
    elif folder.name == "observed":
        for path, frame, gaps in zip(paths, solved.frames, solved.missing, strict=True):
            yield partial(_write_observed, path, frame, gaps, levels)
    else:
        pictures = getattr(result, folder.name)
        for start, stop in _equal_runs(pictures):
            yield partial(_write_png, paths[start:stop], pictures[start], levels)


def _equal_runs(pictures: np.ndarray) -> Iterable[tuple[int, int]]:
    """The stretches of equal pictures, such as a still background or empty masks."""
    middle = pictures.shape[1] // 2
    changes = (
        at
        for at, (before, after) in enumerate(pairwise(pictures), 1)
        if not (np.array_equal(before[middle], after[middle]) and np.array_equal(before, after))
    )
    return pairwise([0, *changes, len(pictures)])


def _write_png(paths: list[Path], picture: np.ndarray, levels: Levels) -> None:
    data = encode_png(png_pixels(picture, levels))
    for path in paths:
        with writing(path):
            path.write_bytes(data)


def _write_observed(path: Path, frame: np.ndarray, missing: np.ndarray, levels: Levels) -> None:
    _write_png([path], png_pixels(frame, levels) * ~missing[..., None], levels)


def _write_model(path: Path, solved: "SolvedWindow", first: int) -> None:
    window = solved.window
    start = first - window.keep.start
    about = {
        "window_frames": np.arange(start, start + len(window.frames)),
        "kept_frames": np.arange(first, first + len(solved.frames)),
    }
    save_arrays(path, {**solved.result.model, **about})
