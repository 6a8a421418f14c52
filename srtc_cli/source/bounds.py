"""From --start, --end and --frames to the places of the selected frames."""

from pathlib import Path

from srtc_cli.errors import InputError
from srtc_cli.media import limits
from srtc_cli.media.clip import index_at_rate
from srtc_cli.source.selection import Selection
from srtc_cli.source.timeline import Timeline

# Frames a second for folders, stacks and arrays, which state none.
DEFAULT_FPS = 25.0


def selected(timeline: Timeline, selection: Selection) -> tuple[int, int | None]:
    """The first selected place, and the one after the last unless that is the clip's end."""
    clip = timeline.stored
    fps = selection.fps or clip.fps or DEFAULT_FPS

    def place(bound: float) -> int:
        if not isinstance(bound, float) or not bound:
            return min(int(bound), limits.MAX_FRAMES)
        time = min(bound, limits.MAX_FRAMES / fps)
        if selection.fps:
            return index_at_rate(time, fps)
        return timeline.place_at(time, clip.index_at(time, fps))

    first, *ends = (place(bound) for bound in (selection.start, selection.end) if bound is not None)
    if ends and ends[0] <= first:
        raise nothing_selected(clip.path, first)
    counted = [first + min(selection.frames, limits.MAX_FRAMES)] if selection.frames else []
    return first, min([*counted, *ends], default=None)


def nothing_selected(path: Path, first: int) -> InputError:
    return InputError(
        f"{path} has no frame from --start, which is frame {first}, up to --end: give an earlier "
        "--start or a later --end."
    )
