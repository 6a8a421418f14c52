"""How the input plays: what the recovered video takes over, so that it can stand in for it."""

from collections.abc import Iterator

from srtc_cli.media.ffmpeg.sound import Sound
from srtc_cli.media.ffmpeg.tags import VideoTags, kept_tags
from srtc_cli.media.video import VideoClip
from srtc_cli.source.found_loss import Timeline
from srtc_cli.source.selection import Selection

# Seconds by which an imposed rate may move a frame before the sound is heard to be out of step.
_LIP_SYNC = 0.045


class Playback:
    """The timing, tags and sound of the frames from `first` on.

    Attributes:
        tags: Those of the input that the recovered video can state.
        lost: A phrase for each that it cannot.
    """

    def __init__(self, timeline: Timeline, selection: Selection, fps: float, first: int) -> None:
        self._timeline, self._selection, self._fps, self._first = timeline, selection, fps, first
        self.tags = VideoTags()
        self.lost: list[str] = []
        if isinstance(clip := timeline.stored, VideoClip):
            deep, resized = clip.dtype.itemsize > 1, selection.scale != 1
            self.tags, self.lost = kept_tags(clip.header, deep=deep, resized=resized)

    def seconds(self, index: int) -> float:
        """When a frame shows, counted from the input's first: by its clock, or else by the rate."""
        own = None if self._selection.fps else self._timeline.seconds(index)
        return index / self._fps if own is None else own

    def times(self, count: int) -> Iterator[float]:
        return map(self.seconds, range(self._first, self._first + count))

    def sound(self, count: int) -> tuple[Sound | None, list[str]]:
        """What is heard during the first `count` frames, and a phrase if it cannot be kept."""
        clip, timeline = self._timeline.stored, self._timeline
        if not isinstance(clip, VideoClip):
            return None, []
        if not (tracks := tuple(track for track in clip.header.tracks if not track.empty)):
            return None, []

        def shown(at: int) -> float:
            return timeline.seconds(self._first + at) or 0.0

        start = shown(0)
        drifts = (abs(shown(at) - start - at / self._fps) for at in range(count))
        if self._selection.fps and max(drifts) > _LIP_SYNC:
            return None, ["the sound, as --fps changes the timing"]
        stop = shown(count - 1) + 1 / self._fps if count == self._selection.frames else None
        return Sound(clip.path, tracks, start, stop), []
