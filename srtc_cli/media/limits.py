"""Bounds on what a file may claim. They are checked against headers, before any allocation."""

from pathlib import Path

from srtc_cli.errors import InputError
from srtc_cli.media.ffmpeg.process import MAX_PIXELS

# Pixels along one side: the most that H.264 encoders take.
MAX_SIDE = 16384
# Frames in a clip: over a month at 30 frames a second.
MAX_FRAMES = 10**8
# Files in a folder of frames, whose names are all held at once: 18 hours at 30 a second.
MAX_FILES = 2 * 10**6
# Bytes in a picture file, which is read whole: the largest frame as raw 16-bit RGBA, twice over.
MAX_IMAGE_BYTES = 2**30

SIZE_LIMIT = f"{MAX_SIDE} pixels a side and {MAX_PIXELS // 10**6} megapixels"


def size_text(shape: tuple[int, ...]) -> str:
    """An array's (H, W, ...) as people write a picture's size, width first."""
    return f"{shape[1]}x{shape[0]}"


def fits(height: int, width: int) -> bool:
    return max(height, width) <= MAX_SIDE and height * width <= MAX_PIXELS


def too_large(path: Path, size: str) -> InputError:
    return InputError(
        f"{path} claims frames of {size}, past the limit of {SIZE_LIMIT}: "
        "if the file is sound, shrink or crop it first."
    )


def check_size(path: Path, height: int, width: int) -> None:
    if min(height, width) < 1:
        raise InputError(f"{path} has empty frames ({width}x{height}): give a clip with pixels.")
    if not fits(height, width):
        raise too_large(path, f"{width}x{height}")


def check_length(path: Path, count: int) -> None:
    if count > MAX_FRAMES:
        raise InputError(
            f"{path} claims {count} frames, past the limit of {MAX_FRAMES}: "
            "if the file is sound, split it first."
        )
