"""Pick the reader for a path."""

import re
from pathlib import Path

from srtc_cli.errors import InputError
from srtc_cli.media.clip import Clip
from srtc_cli.media.files import reading
from srtc_cli.media.folder import FolderClip, open_picture
from srtc_cli.media.images import IMAGE_SUFFIXES, is_tiff, picture_header, starts_as_picture
from srtc_cli.media.npy import NpyClip
from srtc_cli.media.video import VideoClip

# A Path folds the two slashes after a URL's scheme into one.
_URL = re.compile(r"(?:^|/)[A-Za-z][A-Za-z0-9+.-]+:/")


def open_clip(name: str | Path, channel: int | None = None) -> Clip:
    """The local file or folder `name` as a clip, or that one channel of it."""
    path = Path(name).absolute()
    with reading(path):
        if path.is_dir():
            return FolderClip(path, channel)
        _check_file(path)
    suffix = path.suffix.lower()
    if suffix == ".npy":
        return NpyClip(path, channel)
    if suffix == ".mat":
        from srtc_cli.media.mat import MatClip

        return MatClip(path, channel)
    is_picture = suffix in IMAGE_SUFFIXES or (not suffix and starts_as_picture(path))
    if is_picture and (is_tiff(path) or picture_header(path).frames == 1):
        return open_picture(path, channel)
    if channel is not None:
        raise InputError(
            f"--channel is for stacks, arrays and folders, and {path} is none of them."
        )
    if not is_picture:
        return VideoClip(path)
    try:
        return VideoClip(path)  # It keeps each frame's time, and 16 bits.
    except InputError:  # ffmpeg misses an animation behind long metadata, and older ones all WebP.
        from srtc_cli.media.animation import AnimationClip

        return AnimationClip(path)


def _check_file(path: Path) -> None:
    if not path.exists():
        if url := _URL.search(path.as_posix()):
            scheme = url[0].strip("/")
            raise InputError(
                f"A URL ({scheme}//...) is never opened: download the clip and give its path, "
                "or pipe it in from ffmpeg and give - as INPUT."
            )
        raise InputError(f"{path} does not exist: check the path.")
    if not path.is_file():
        raise InputError(
            f"{path} is a pipe or a device: save the clip to a file, or send a video to standard "
            "input and give - as INPUT."
        )
    with path.open("rb") as file:
        if not file.read(1):
            raise InputError(f"{path} is empty: check that it was recorded or copied in full.")
