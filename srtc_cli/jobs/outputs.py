"""Store each window's results in the run's folder.

Storing a window again gives the same files, so a resumed run need not know how far the
interrupted one got past its checkpoint.
"""

from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import astuple, fields, replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, cast

import numpy as np

from srtc_cli.core.grid.levels import WHITE, Levels
from srtc_cli.core.kernels.threads import thread_count
from srtc_cli.core.loss.coverage import Coverage
from srtc_cli.errors import OutputError, SrtcError, writing
from srtc_cli.history import Iteration
from srtc_cli.jobs.checkpoint import Arrays
from srtc_cli.jobs.job import Job
from srtc_cli.jobs.pictures import Task, files_of_window, folder_tasks, is_whole, write_png
from srtc_cli.jobs.reading import Withheld
from srtc_cli.jobs.totals import Totals
from srtc_cli.media.ffmpeg.mp4 import Timing
from srtc_cli.media.ffmpeg.process import require_encoder
from srtc_cli.media.ffmpeg.sound import StoredTrack
from srtc_cli.media.ffmpeg.tags import VideoTags
from srtc_cli.media.files import flush, flush_all
from srtc_cli.media.writers import ClipWriter, Format, frame_name
from srtc_cli.report.preview import write_preview
from srtc_cli.report.samples import save_samples
from srtc_cli.source.stream import Source
from srtc_cli.store import layout
from srtc_cli.store.clips import EventClips
from srtc_cli.store.folder import RunFolder
from srtc_cli.store.tables import FRAME_COLUMNS, seconds_text, upgrade_rows

if TYPE_CHECKING:
    from srtc_cli.core.engine.clip import SolvedWindow
    from srtc_cli.jobs.following import Follower

# Each encoding thread holds a few copies of one frame, which the plan's scratch must cover.
_MOST_ENCODERS = 16
# The clips whose frames are drawn for them.
_MADE_ELSEWHERE = (layout.BACKGROUND_VIDEO, layout.OVERLAY, layout.LABELS)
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
        self._source, self._totals, self._warn = source, totals, warn
        self._target, self._work = folder.target, folder.work
        self._may_copy = job.crf is None
        self._coverage = Coverage(state.get("unseen"))
        self._names = layout.run_names(job.outputs, job.format, job.loss.find_defects)
        wanted = layout.output_names(job.outputs, job.format)
        self._folders = [
            folder.target / name for name in wanted if "." not in name and name != layout.CLIPS
        ]
        if layout.video_count(job.outputs, job.format):
            require_encoder()  # A wrong one should show before anything is solved.
        self._video = layout.plays_sound(job.outputs, job.format)
        self._video_name = (
            layout.RECOVERED["mp4"] if layout.RECOVERED["mp4"] in wanted else "clips/"
        )
        black, white = totals.display_range
        self._levels = Levels(black, (white - black) / WHITE)
        self._clips = {
            name: self._writer(name, job.crf) for name in wanted if name in layout.STACKED
        }
        # Each with the result that it takes as it is.
        self._writers = [
            (clip.name, clip) for name, clip in self._clips.items() if name not in _MADE_ELSEWHERE
        ]
        self._events: EventClips | None = None
        if "clips" in job.outputs:
            video = self._writer(layout.RECOVERED["mp4"], job.crf)
            sole_user = video not in self._clips.values()
            self._writers += [("recovered", video)] * sole_user
            self._events = EventClips(folder.target, video, source.playback, sole_user)
        self._follower: Follower | None = None
        if set(wanted) & {layout.OBJECT_TABLE, layout.MOT, layout.OVERLAY, layout.LABELS}:
            from srtc_cli.jobs import following

            self._follower = following.Follower(source, totals, self._target, wanted, self._clips)

    def _writer(self, file: str, crf: float | None) -> ClipWriter:
        playback, format = self._source.playback, cast(Format, layout.STACKED[file])
        tags = playback.tags.as_before_0_2() if self._totals.old_video else playback.tags
        if file == layout.RECOVERED["mp4"]:
            for what in playback.lost:
                self._not_kept(what)
            if self._totals.untagged_video and tags != VideoTags().as_before_0_2():
                self._not_kept("the aspect, field and colour tags, as an earlier srtc began it")
                tags = VideoTags().as_before_0_2()
        elif file == layout.OVERLAY:
            tags = VideoTags(aspect=tags.aspect)
            tags = tags.as_before_0_2() if self._totals.old_video else tags
        else:  # It is for watching: many players show neither fields nor ten bits.
            tags = replace(tags, field_order=None, ten_bits=False)
        tags = tags if crf is None else replace(tags, crf=crf)
        name = Path(file).stem
        return ClipWriter(self._work, name, format, playback.fps, tags, playback.calibration)

    def check_stored(self) -> None:
        """Refuse to go on with a run that has lost files since its checkpoint."""
        frames, target, totals = self._stored, self._target, self._totals
        settled = frames[: len(frames) - (self._follower.waiting if self._follower else 0)]
        whole = {one.name: is_whole(one, frames, totals.windows) for one in self._folders}
        for name in layout.STILL, layout.SAMPLES, *totals.table_bytes:
            whole[name] = (target / name).exists()
        for name, clip in self._clips.items():
            own = settled if name in (layout.OVERLAY, layout.LABELS) else frames
            whole[name] = (target / name).exists() or clip.holds(own)
        lost = [name for name in whole if not whole[name]]
        if lost:
            raise OutputError(
                f"The unfinished run in {target} has lost some of its {' and '.join(lost)}: put "
                "the files back, or start again with --force and without --resume."
            )

    def _not_kept(self, what: str) -> None:
        self._warn(f"{self._video_name} does not keep {what}.")

    def store(self, solved: "SolvedWindow", withheld: list[Withheld]) -> None:
        """Write one window on all cores. `withheld` is of its frames."""
        self._update_old_rows()
        first = self._source.first_index + self._totals.frames
        for frame, recovered, (_, intact) in zip(
            solved.frames, solved.result.recovered, withheld, strict=False
        ):
            if intact is not None:
                np.copyto(recovered, frame, where=intact)
        tasks = list(self._tasks(solved, withheld))
        with ThreadPoolExecutor(min(thread_count(), _MOST_ENCODERS), "srtc-encode") as pool:
            list(pool.map(lambda task: task(), tasks))
        names = [frame_name(index) for index in range(first, first + len(solved.frames))]
        self._flush(path for folder in self._folders for path in files_of_window(folder, names))
        self._totals.frames = solved.window.done
        self._totals.windows += 1
        for text in self._follower.warnings if self._follower else ():
            self._warn(text)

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
        for name, clip in self._clips.items():
            final = self._target / name
            if not final.exists():
                clip.finish(timing, sounds if clip.name == "recovered" else ()).replace(final)
            if final.name == self._video_name:
                self._check(final, timing, tracks)
        if self._source.defects is not None:
            write_png([self._target / layout.DEFECTS], self._source.defects, Levels())
        self._flush([])

    def salvage(self) -> None:
        """Finish what can be, after an error that no later attempt can make good."""
        with suppress(SrtcError, OSError):
            self.finish()
        for name, clip in self._clips.items():
            with suppress(SrtcError, OSError):  # With no sound it takes less room.
                if not (self._target / name).exists():
                    clip.finish().replace(self._target / name)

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
        if not timing.is_steady(self._source.playback.fps) and not timing.is_kept_by(video):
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
        totals, clock = self._totals, self._source.playback.seconds
        if totals.untimed_rows:
            totals.table_bytes[layout.FRAME_TABLE] = upgrade_rows(
                self._target / layout.FRAME_TABLE,
                totals.table_bytes[layout.FRAME_TABLE],
                FRAME_COLUMNS,
                self._stored.stop,
                lambda frame: seconds_text(clock(frame)),
            )
            totals.untimed_rows = False
        if self._follower:
            self._follower.update_old_rows(self._stored.stop)

    def _tasks(self, solved: "SolvedWindow", withheld: list[Withheld]) -> Iterator[Task]:
        """The longest come first, so that the threads end together."""
        result, position = solved.result, self._totals.frames
        first = self._source.first_index + position
        if self._follower:
            yield partial(self._follower.store, solved, first, self._levels)
        if video := self._clips.get(layout.BACKGROUND_VIDEO):
            pictures = map(self._levels.to_bytes, result.background)
            yield partial(video.write_portable, first, len(result.background), pictures)
        original = self._source.playback.original if self._is_unchanged(solved, first) else None
        for name, clip in self._writers:
            copied = original if name == "recovered" else None
            yield partial(clip.write, first, getattr(result, name), self._levels, copied)
        yield partial(self._sample, solved, position, first)
        yield partial(self._count, solved, withheld, first)
        # A scene that has its still, and goes on, gets a newer one from the window that ends it.
        has_still = 0 < self._totals.longest_scene == position - self._totals.scene_start
        scene = self._totals.longest_scene_in(position, solved.window.done, result.cuts)
        if scene and (result.cuts or solved.window.is_last or not has_still):
            still = result.pictures(scene[len(scene) // 2] - position)[1]
            yield partial(write_png, [self._target / layout.STILL], still, self._levels)
        for folder in self._folders:
            folder.mkdir(exist_ok=True)
            yield from folder_tasks(folder, solved, first, self._levels)

    def _is_unchanged(self, solved: "SolvedWindow", first: int) -> bool:
        """Whether the recovered video may still be the input's own packets."""
        totals = self._totals
        if not self._may_copy or totals.missing or any(totals.lost_frames.values()):
            return False
        frames = enumerate(solved.missing, first)
        return not any(gaps.any() or self._source.loss_at(index) for index, gaps in frames)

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

    def _count(self, solved: "SolvedWindow", withheld: list[Withheld], first: int) -> None:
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
        for at, (bits, _) in enumerate(withheld[: len(result.recovered)]):
            if bits is not None:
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
