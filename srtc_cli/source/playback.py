"""How the input plays: what the recovered video takes over, so that it can stand in for it."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from srtc_cli.media.ffmpeg.clock import is_pause
from srtc_cli.media.ffmpeg.listen import Part, Span
from srtc_cli.media.ffmpeg.mp4 import Timing
from srtc_cli.media.ffmpeg.sound import Sound
from srtc_cli.media.ffmpeg.tags import VideoTags, kept_tags
from srtc_cli.media.video import VideoClip
from srtc_cli.source.joined import JoinedClip, videos_of
from srtc_cli.source.selection import Selection
from srtc_cli.source.timeline import Timeline

# Seconds by which an imposed rate may move a frame before the sound is heard to be out of step.
_LIP_SYNC = 0.045
# Frames a second that can be watched, and the rate at which other stills are played.
_WATCHABLE, _PLAYED = (5, 120), 25.0


class Playback:
    """The timing, tags and sound of the frames from `first` on.

    Attributes:
        period: The usual seconds from one frame to the next, and so how long the last one lasts.
        fps: The rate of the videos. Those of a time-lapse play faster than its `seconds`.
        calibration: That of the selected frames.
        tags: Those of the input that the recovered video can state.
        lost: A phrase for each that it cannot.
    """

    def __init__(self, timeline: Timeline, selection: Selection, fps: float, first: int) -> None:
        clip = timeline.stored
        self._timeline, self._selection, self._fps, self._first = timeline, selection, fps, first
        self.period = (None if selection.fps else clip.period) or 1 / fps
        self._videos = videos_of(clip)
        as_taken = self._videos or selection.fps or clip.taken is None
        self.fps = fps if as_taken or _WATCHABLE[0] <= fps <= _WATCHABLE[1] else _PLAYED
        self.calibration = clip.calibration
        if selection.fps or clip.period:
            self.calibration = replace(self.calibration, interval=self.period)
        if pixel := self.calibration.pixel:
            high, wide = (n / max(1, math.floor(n * selection.scale + 0.5)) for n in clip.size)
            self.calibration = replace(self.calibration, pixel=(pixel[0] * wide, pixel[1] * high))
        self.tags = VideoTags()
        self.lost: list[str] = []
        for video in self._videos[:1]:
            self.tags, self.lost = kept_tags(
                video.header, video.luma, video.field_order, resized=selection.scale != 1
            )

    def seconds(self, index: int) -> float:
        """When a frame was taken, from the input's first: by its clock, or else by the rate."""
        own = None if self._selection.fps else self._timeline.seconds(index)
        return index / self._fps if own is None else own

    def pause_before(self, index: int) -> float | None:
        """When the recording stopped, if it did so between two selected frames just before this."""
        if index > self._first and is_pause(
            self.seconds(index) - self.seconds(index - 1), self.period
        ):
            return self.seconds(index - 1) + self.period
        return None

    def timing(self, frames: range) -> Timing:
        """When these frames show in a video. Stills follow one another steadily."""
        if self._videos:
            return Timing.of(map(self.seconds, frames), self.period)
        return Timing(np.arange(len(frames)) / self.fps, 1 / self.fps)

    @property
    def original(self) -> VideoClip | None:
        """The input, if all of it is taken as it is and its packets can go into an MP4."""
        clip = self._timeline.stored
        if isinstance(clip, VideoClip) and self._selection == Selection() and clip.can_be_copied:
            return clip
        return None

    @property
    def has_sound(self) -> bool:
        return any(video.header.tracks for video in self._videos)

    def sound(self, count: int) -> tuple[Sound | None, list[str]]:
        """What is heard during the first `count` frames, and a phrase for what cannot be kept."""
        selection = self._selection
        unlisted = any(video.more_sound for video in self._videos)
        lost = ["a track of sound that begins part of the way through"] if unlisted else []
        if not self.has_sound:
            return None, lost
        if not all(video.recording.is_unchanged for video in self._videos):
            return None, ["the sound, as the input was replaced or removed during the run"]

        def shown(at: int) -> float:
            return self._timeline.seconds(self._first + at) or 0.0

        start, end = shown(0), shown(count - 1) + self.period
        drifts = (abs(shown(at) - start - at / self._fps) for at in range(count))
        if selection.fps and max(drifts) > _LIP_SYNC:
            return None, ["the sound, as --fps changes the timing"]
        stop = end if count == selection.frames or selection.end is not None else math.inf
        return Sound(list(self._parts(start, end)), start, stop), lost

    def _parts(self, start: float, end: float) -> Iterator[Part]:
        """The files whose pictures show between these times, with each stretch of their clocks."""
        clip = self._timeline.stored
        places = clip.places() if isinstance(clip, JoinedClip) else [Span(0.0)]
        for video, place in zip(self._videos, places, strict=False):
            if place.shift < end and (
                video.known_length is None or place.shift + _end_of(video) > start
            ):
                yield Part(
                    video.recording.file, video.header, video.clock.period, _spans(video, place)
                )


def _end_of(video: VideoClip) -> float:
    return video.clock.times[-1] + video.clock.period


def _spans(video: VideoClip, place: Span) -> list[Span]:
    stretches = video.clock.stretches
    restarts = [place.shift + video.clock.times[stretch.first] for stretch in stretches[1:]]
    shifts = (place.shift + stretch.shift for stretch in stretches)
    return list(map(Span, shifts, [place.start, *restarts], [*restarts, place.stop]))
