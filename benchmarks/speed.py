"""Time and memory of the whole command, from files on disk to files on disk.

    python -m benchmarks.speed DATA                   # all three parts
    python -m benchmarks.speed DATA --only baseline --cases long --color
    python -m benchmarks.speed --only length hd       # these make their own clips

baseline  srtc against OpenCV's inpainting and KNN subtractor, PNG to PNG, at 50% missing.
          srtc's time includes starting Python and its libraries; OpenCV's does not.
length    A clip against one ten times as long.
hd        1080p colour video under a memory limit.

The exit code is 1 if a figure misses its target.
"""

import argparse
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import suppress
from itertools import islice
from pathlib import Path
from time import perf_counter

import cv2
import numpy as np
import psutil

from benchmarks.datasets import damage, find_cases, lose
from benchmarks.peers import Damaged, inpaint_knn
from srtc_cli.cli.options import parse_size
from srtc_cli.media.writers import ClipWriter
from srtc_cli.store.record import read_run

RATIO = 0.5
LONGER = 10
# Targets, as ratios.
MOST_TIME_OF_BASELINE = 1.0
MOST_TIME_OF_BASELINE_LONG_COLOUR = 0.5
MOST_MEMORY_WHEN_LONGER = 1.2
MOST_TIME_WHEN_LONGER = 11.0
# Seconds between two readings of the memory of srtc and its ffmpeg processes.
SAMPLING = 0.02
MIB = 2**20


def command(*arguments: object) -> list[str]:
    return [sys.executable, "-m", "srtc_cli", "separate", "--quiet", *map(str, arguments)]


def seconds_of(*arguments: object) -> float:
    started = perf_counter()
    subprocess.run(command(*arguments), check=True)
    return perf_counter() - started


def seconds_and_peak_of(*arguments: object) -> tuple[float, int]:
    """The peak is of the summed resident memory of the process and all its children."""
    started, peak = perf_counter(), 0
    process = psutil.Popen(command(*arguments))
    while process.poll() is None:
        with suppress(psutil.NoSuchProcess):
            peak = max(peak, _resident(process))
        with suppress(psutil.TimeoutExpired):
            process.wait(SAMPLING)
    if process.returncode:
        raise SystemExit(f"srtc failed with code {process.returncode}.")
    return perf_counter() - started, peak


def _resident(process: psutil.Process) -> int:
    # Until a new child has loaded its own program, it shows its parent's memory as its own.
    own = process.cmdline()
    children = [child for child in process.children(recursive=True) if child.cmdline() != own]
    return sum(member.memory_info().rss for member in (process, *children))


def write_frames(folder: Path, frames: Iterable[np.ndarray]) -> Path:
    folder.mkdir(parents=True)
    for index, frame in enumerate(frames):
        pixels = frame * np.uint8(255) if frame.dtype == bool else frame
        if not cv2.imwrite(str(folder / f"{index:06d}.png"), pixels):
            raise SystemExit(f"Cannot write to {folder}.")
    return folder


def read_frames(folder: Path) -> np.ndarray:
    paths = sorted(folder.iterdir())
    return np.stack([np.atleast_3d(cv2.imread(str(path), cv2.IMREAD_UNCHANGED)) for path in paths])


def street(count: int, height: int, width: int, channels: int) -> Iterator[np.ndarray]:
    """A textured scene with sensor noise, which four objects cross again and again."""
    rng = np.random.default_rng(0)
    coarse = rng.uniform(60, 190, (height // 12, width // 12, channels)).astype(np.float32)
    scene = np.atleast_3d(cv2.resize(coarse, (width, height), interpolation=cv2.INTER_CUBIC))
    for time in range(count):
        frame = scene + 2 * rng.standard_normal(scene.shape, np.float32)
        for lane, (shade, pace) in enumerate([(20, 90), (235, -60), (10, 140), (225, -110)], 1):
            centre = round(width * ((time / pace + lane / 4) % 1)), height * lane // 5
            cv2.ellipse(frame, centre, (width // 24, height // 14), 0, 0, 360, (shade,) * 3, -1)
        yield np.clip(frame, 0, 255).astype(np.uint8)


def opencv_seconds(frames: Path, missing: Path, out: Path) -> float:
    started = perf_counter()
    answer = inpaint_knn(Damaged(read_frames(frames), read_frames(missing)[..., 0] > 0))
    for name, pictures in vars(answer).items():
        write_frames(out / name, pictures)
    return perf_counter() - started


def verdict(name: str, value: float, most: float) -> bool:
    print(f"{name}: {value:.2f} (target at most {most:g}): {'met' if value <= most else 'MISSED'}")
    return value <= most


def baseline(options: argparse.Namespace, work: Path) -> bool:
    print(f"{'case':18}{'frames':>8}{'srtc s':>9}{'OpenCV s':>10}{'ratio':>7}")
    totals = np.zeros(2)
    for case in find_cases(options.data, options.cases):
        clip = case.load(options.color).frames
        lost = lose(clip.shape, RATIO)
        place = work / case.name
        frames = write_frames(place / "frames", damage(clip, lost)[..., ::-1])
        missing = write_frames(place / "missing", lost)
        flags = ("--missing-mask", missing, "--format", "png")
        times = [
            (
                seconds_of(frames, *flags, "-o", place / f"srtc{turn}"),
                opencv_seconds(frames, missing, place / f"opencv{turn}"),
            )
            for turn in range(options.repeats)
        ]
        ours, theirs = np.median(times, axis=0)
        totals += ours, theirs
        print(
            f"{case.name:18}{len(clip):8}{ours:9.2f}{theirs:10.2f}{ours / theirs:7.2f}", flush=True
        )
        shutil.rmtree(place)
    long_colour = options.color and options.cases == ["long"]
    most = MOST_TIME_OF_BASELINE_LONG_COLOUR if long_colour else MOST_TIME_OF_BASELINE
    return verdict("srtc's time over OpenCV's", totals[0] / totals[1], most)


def length(options: argparse.Namespace, work: Path) -> bool:
    figures = []
    for count in (options.short, LONGER * options.short):
        frames = write_frames(work / f"{count}", street(count, 240, 320, 3 if options.color else 1))
        flags = ("--missing", RATIO, "--format", "png", "-o", work / f"{count}_srtc")
        seconds, peak = seconds_and_peak_of(frames, *flags)
        print(f"{count} frames of 320×240: {seconds:.1f} s, {peak / MIB:.0f} MiB", flush=True)
        figures.append((seconds, peak))
    time, memory = np.divide(figures[1], figures[0])
    small = verdict("Peak memory, long over short", memory, MOST_MEMORY_WHEN_LONGER)
    return verdict("Time, long over short", time, MOST_TIME_WHEN_LONGER) and small


def hd(options: argparse.Namespace, work: Path) -> bool:
    video, frames = ClipWriter(work, "hd", "mp4", 25.0), street(options.hd_frames, 1080, 1920, 3)
    for first in range(0, options.hd_frames, 25):
        video.write(first, np.stack(list(islice(frames, 25))))
    flags = ("--missing", RATIO, "--max-memory", options.max_memory, "-o", work / "hd_srtc")
    seconds, peak = seconds_and_peak_of(video.finish(), *flags)
    record = read_run(work / "hd_srtc")
    print(
        f"{record['frames']} frames of 1920×1080 in colour: {seconds:.0f} s, "
        f"{record['frames'] / seconds:.2f} frames a second, {peak / MIB:.0f} MiB; {record['plan']}"
    )
    return verdict("Peak memory over the limit", peak / options.max_memory, 1.0)


PARTS = {"baseline": baseline, "length": length, "hd": hd}


def main() -> int:
    layout = argparse.RawDescriptionHelpFormatter
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=layout)
    parser.add_argument("data", type=Path, nargs="?", help="the folder with cases.json")
    parser.add_argument("--only", nargs="+", choices=PARTS, default=list(PARTS))
    parser.add_argument("--cases", nargs="+", default=["short"], help="cases or sets")
    parser.add_argument("--color", action="store_true", help="in baseline and length")
    parser.add_argument("--repeats", type=int, default=3, help="baseline takes their median")
    parser.add_argument("--short", type=int, default=80, help="frames of the short clip")
    parser.add_argument("--hd-frames", type=int, default=300)
    parser.add_argument("--max-memory", type=parse_size, default="4G", help="in hd")
    options = parser.parse_args()
    if "baseline" in options.only and options.data is None:
        parser.error("baseline needs the data folder")
    with tempfile.TemporaryDirectory(prefix="srtc-speed-") as scratch:
        work = Path(scratch)
        for channels in (1, 3):  # So that no timed run compiles a kernel.
            frames = write_frames(work / f"warm{channels}", street(24, 96, 128, channels))
            seconds_of(
                frames, "--missing", RATIO, "--window", 16, "-o", work / f"warm{channels}_srtc"
            )
        met = [PARTS[name](options, work) for name in options.only]
    return 0 if all(met) else 1


if __name__ == "__main__":
    sys.exit(main())
