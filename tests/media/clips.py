"""Small clips for tests, and ways to store and read them."""

import os
import subprocess
import sys
import textwrap

import numpy as np
import pytest
from PIL import Image

from srtc_cli.media.ffmpeg.process import executable
from srtc_cli.source.stream import Loss, Selection, open_source

linux_only = pytest.mark.skipif(sys.platform != "linux", reason="needs Linux's process controls")


def noise(count=6, height=24, width=32, channels=3, dtype=np.uint8, top=None):
    """Frames with no 0 in them, and all different."""
    top = top or np.iinfo(dtype).max
    size = count, height, width, channels
    return np.random.default_rng(0).integers(1, top, size, endpoint=True).astype(dtype)


def steps(count=12, height=48, width=64):
    """Grey frames that survive any codec: frame i is flat at 20 + 10i, with a white corner."""
    frames = np.empty((count, height, width, 1), np.uint8)
    frames[:] = (20 + 10 * np.arange(count))[:, None, None, None]
    frames[:, : height // 4, : width // 4] = 255
    return frames


def step_numbers(frames):
    return [round((float(np.median(frame)) - 20) / 10) for frame in frames]


def ffmpeg(*arguments, data=None):
    command = [executable(), "-v", "error", "-y", *map(str, arguments)]
    env = os.environ | {"GCONV_PATH": os.devnull}  # As srtc runs it.
    return subprocess.run(command, input=data, stdout=subprocess.PIPE, check=True, env=env).stdout


def save_video(path, frames, *options, rate=25, layout=None):
    layout = layout or ("gray" if frames.shape[3] == 1 else "rgb24")
    size = f"{frames.shape[2]}x{frames.shape[1]}"
    raw = ["-f", "rawvideo", "-pix_fmt", layout, "-s", size, "-framerate", rate, "-i", "-"]
    ffmpeg(*raw, *options, f"file:{path}", data=frames.tobytes())
    return path


def save_folder(path, frames, name="{:03d}.png", **options):
    path.mkdir(exist_ok=True, parents=True)
    for index, frame in enumerate(frames):
        picture(frame).save(path / name.format(index), **options)
    return path


def save_array(path, frames):
    np.save(path, frames)
    return path


def picture(frame):
    return Image.fromarray(frame[..., 0] if frame.shape[2:] == (1,) else frame)


def cut(path, share):
    data = path.read_bytes()
    path.write_bytes(data[: int(len(data) * share)])
    return path


class Read:
    """Everything that a source gives, as arrays."""

    def __init__(self, path, loss=None, strict=False, **selection):
        self.warnings = []
        self.source = open_source(
            path, Selection(**selection), loss or Loss(), strict=strict, warn=self.warnings.append
        )
        self.samples = list(self.source.stream())
        self.indices = [sample.index for sample in self.samples]
        self.frames = np.stack([sample.frame for sample in self.samples])
        self.missing = np.stack([sample.missing for sample in self.samples])


def assert_same(actual, expected):
    np.testing.assert_array_equal(actual, expected, strict=True)


def python(code, *arguments):
    """The command that runs `code` in a new interpreter."""
    return [sys.executable, "-c", textwrap.dedent(code), *map(str, arguments)]
