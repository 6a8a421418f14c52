"""Store what a release leaves on disk, and what it offers, as test data.

Run this file from a neutral folder with the release on the path, and give it the archive to write:

    cd /tmp && PYTHONPATH=RELEASE python CLONE/tests/released/record.py CLONE/tests/released/REV.zip
"""

import csv
import dataclasses
import inspect
import json
import shutil
import subprocess
import sys
from contextlib import chdir, suppress
from pathlib import Path

import click
import numpy as np
import tifffile
from imageio_ffmpeg import get_ffmpeg_exe

import srtc_cli
from srtc_cli.cli.main import COMMANDS, main, srtc

FRAMES, HEIGHT, WIDTH = 30, 24, 32
EVERYTHING = "recovered,background,masks,foreground,observed,model"
COMMON = ("clip.npy", "--window", "12", "--missing", "0.3", "--quiet")
RUNS = {
    "finished": (*COMMON, "--outputs", EVERYTHING, "--find-defects"),
    "unfinished-mp4": COMMON,
    "unfinished-npy": (*COMMON, "--format", "npy", "--outputs", EVERYTHING),
}
# An unfinished run on a video with uneven timing, wide pixels and sound.
VIDEO_RUN = ("clip.mp4", "--window", "12", "--start", "2", "--quiet", "-o", "unfinished-video")
# Objects are followed from cacdb5f on, so earlier archives lack these runs.
OBJECTS = ("clip.mp4", "--window", "12", "--outputs", "+objects,overlay", "--quiet")
# From fc245bb on: unfinished runs on inputs that later defaults read otherwise.
OLD_DEFAULTS = {
    "unfinished-gaps": ("gaps.mkv", "--window", "12", "--outputs", "+objects", "--quiet"),
    "unfinished-stack": ("stack.tif", "--window", "12", "--outputs", "+mot", "--quiet"),
}
VIDEO_SECONDS = np.r_[:10, 12:72:3] / 25


def crossing_square():
    rows, columns = np.mgrid[:HEIGHT, :WIDTH]
    scene = 50 + rows + 2 * columns
    clip = scene + np.random.default_rng(0).normal(0, 1.5, (FRAMES, HEIGHT, WIDTH))
    square = np.zeros(clip.shape, bool)
    for time in range(FRAMES):
        left = 2 * time % (WIDTH - 6)
        square[time, 8:15, left : left + 6] = True
    clip[square] = 240
    return clip.round().astype(np.uint8), square


def save_video(clip, path):
    raw = ["-f", "rawvideo", "-pix_fmt", "gray", "-s", f"{WIDTH}x{HEIGHT}", "-i", "-"]
    timing = ["-vf", "setpts='if(lt(N,10),N,3*N-18)',setsar=2", "-fps_mode", "passthrough"]
    sound = ["-f", "lavfi", "-i", "sine=d=2.8:r=8000"]
    coding = ["-pix_fmt", "yuv420p", "-bf", "0", "-b:a", "8k"]
    command = [get_ffmpeg_exe(), "-v", "error", *raw, *sound, *timing, *coding, path]
    subprocess.run(command, input=clip.tobytes(), check=True)


def save_gaps_and_stack(clip):
    """A video that lacks its frames 8 and 24, and a stack whose frames are 30 s apart."""
    raw = ["-f", "rawvideo", "-pix_fmt", "gray", "-s", f"{WIDTH}x{HEIGHT}", "-i", "-"]
    timing = ["-vf", "select='(n-8)*(n-24)'", "-fps_mode", "passthrough", "-pix_fmt", "yuv420p"]
    command = [get_ffmpeg_exe(), "-v", "error", *raw, *timing, "gaps.mkv"]
    subprocess.run(command, input=clip.tobytes(), check=True)
    tifffile.imwrite("stack.tif", clip, imagej=True, metadata={"axes": "TYX", "finterval": 30})


def flags():
    """Every command's flags, each with the values that it offers, if it lists them."""
    context = click.Context(srtc)
    return {
        name: {
            flag: sorted(getattr(parameter.type, "choices", ()))
            for parameter in srtc.get_command(context, name).params
            for flag in parameter.opts
        }
        for name in COMMANDS
    }


def python_names():
    """Each public name's arguments, as [name, kind, whether it is optional], and attributes."""
    found = {}
    for name in srtc_cli.__all__:
        thing = getattr(srtc_cli, name)
        is_record = dataclasses.is_dataclass(thing)
        signed = is_record or inspect.isfunction(thing)
        arguments = inspect.signature(thing).parameters.values() if signed else ()
        found[name] = {
            "arguments": [[a.name, a.kind.name, a.default is not a.empty] for a in arguments],
            "attributes": [a.name for a in arguments if is_record],
        }
    return found


def columns(folder):
    return {
        path.name: next(csv.reader(path.read_text().splitlines())) for path in folder.glob("*.csv")
    }


def stop_after_two_windows(arguments):
    """Interrupt the command once it has stored its second checkpoint."""
    replace, saved = Path.replace, []

    def replace_and_count(path, target):
        result = replace(path, target)
        if Path(target).name == "checkpoint.npz":
            saved.append(target)
            if len(saved) == 2:
                raise KeyboardInterrupt
        return result

    Path.replace = replace_and_count
    with suppress(KeyboardInterrupt):
        main(arguments)
    Path.replace = replace


def record(archive):
    folder = Path("release").absolute()
    folder.mkdir()
    with chdir(folder):
        clip, square = crossing_square()
        np.save("clip.npy", clip)
        np.save("truth.npy", square)
        for name, arguments in RUNS.items():
            run = main if name == "finished" else stop_after_two_windows
            run(["separate", *arguments, "-o", name])
        save_video(clip, "clip.mp4")
        stop_after_two_windows(["separate", *VIDEO_RUN])
        stop_after_two_windows(["separate", *OBJECTS, "-o", "unfinished-objects"])
        save_gaps_and_stack(clip)
        for name, arguments in OLD_DEFAULTS.items():
            stop_after_two_windows(["separate", *arguments, "-o", name])
        main(["separate", *OBJECTS, "-o", "finished-objects"])
        main(["evaluate", "finished-objects", "--truth-masks", "truth.npy"])
        main(["degrade", "clip.npy", "-o", "degraded", "--missing", "0.3"])
        Path("interface.json").write_text(json.dumps({"flags": flags(), "names": python_names()}))
    shutil.make_archive(str(archive.with_suffix("")), "zip", folder)
    shutil.rmtree(folder)


if __name__ == "__main__":
    record(Path(sys.argv[1]).absolute())
