"""srtc beside an OpenCV script on one video, on the same cores.

    python -m benchmarks.race VIDEO [--missing 0.5] [--height 720] [--frames 160]
    python -m benchmarks.race VIDEO --skip opencv -- --max-memory 1G
    python -m benchmarks.race VIDEO --skip opencv -- --outputs +objects

Both lose the same pixels, and write a recovered MP4 with the same encoder settings, and a
background and a mask for each frame as PNG. Times include starting Python. Memory is the peak of
the whole process tree. PSNR is of the recovered frames before they are encoded.

floor   srtc's command with the solving left out: it decodes, and writes the same pictures.
stages  Shares of one more run, in which reading, solving and writing take turns, and so add up.

Flags after `--` go to srtc. Let nothing else run meanwhile.
"""

import argparse
import json
import subprocess
import sys
import tempfile
from pathlib import Path

from benchmarks.cost import MIB, Cost, cost_of, keep_to_cores, srtc_cost
from benchmarks.runners import floor
from srtc_cli.host.cores import usable_cores
from srtc_cli.media.ffmpeg.process import executable, local
from srtc_cli.store.record import read_run

EXTRAS = ("opencv", "floor", "stages")
# Frames and window of the untimed run that compiles the kernels. It takes two windows.
WARM_UP = ("--frames", 20, "--window", 16)


def excerpt(video: Path, height: int, frames: int, target: Path) -> Path:
    """The start of `video` at that height, as 8-bit H.264 with no sound."""
    command = [executable(), "-nostdin", "-v", "error", "-i", local(video), "-map", "0:v:0"]
    command += ["-vf", f"scale=-2:{height},format=yuv420p", "-frames:v", str(frames)]
    command += ["-c:v", "libx264", "-preset", "veryfast", "-crf", "18", local(target)]
    if subprocess.run(command).returncode:
        raise SystemExit(f"ffmpeg cannot cut a clip from {video}: give a video that it reads.")
    return target


def race(options: argparse.Namespace, work: Path) -> None:
    clip = excerpt(options.video.absolute(), options.height, options.frames, work / "clip.mp4")
    job = (clip, "--missing", options.missing, *options.flags)
    if not options.warm:
        srtc_cost(*job, *WARM_UP, "-o", work / "warm")
    ours = srtc_cost(*job, "-o", work / "srtc")
    run = read_run(work / "srtc")
    print(
        f"{run['frames']} frames of {run['width']}×{run['height']}, "
        f"{options.missing:.0%} missing, cores: {usable_cores()}"
    )
    _say("srtc", _figures(ours, run["frames"], run.get("recovered_psnr")))
    if "opencv" not in options.skip:
        theirs = cost_of("benchmarks.runners.opencv", clip, options.missing, work / "opencv")
        score = json.loads((work / "opencv/score.json").read_text())
        _say("OpenCV", _figures(theirs, score["frames"], score["psnr"]))
        _say("ratio", f"{ours.seconds / theirs.seconds:.2f} of OpenCV's time")
    if "floor" not in options.skip:
        floor.unpack(work / "srtc", work / "answers")
        least = cost_of("benchmarks.runners.floor", work / "answers", *job, "-o", work / "floor")
        _say("floor", f"{least.seconds:.1f} s, {least.seconds / ours.seconds:.0%} of srtc's time")
    if "stages" not in options.skip:
        cost_of("benchmarks.runners.stages", work / "stages.json", *job, "-o", work / "stages")
        stages = json.loads((work / "stages.json").read_text())
        total = sum(stages.values())
        shares = ", ".join(f"{name} {seconds / total:.0%}" for name, seconds in stages.items())
        _say("stages", f"{shares}; of {total:.1f} s in turns")


def _figures(cost: Cost, frames: int, psnr: float | None) -> str:
    speed = f"{cost.seconds:.1f} s, {frames / cost.seconds:.1f} frames a second"
    return f"{speed}, {cost.peak / MIB:.0f} MiB" + ("" if psnr is None else f", {psnr:.2f} dB")


def _say(name: str, text: str) -> None:
    print(f"{name:8}{text}", flush=True)


def parse(words: list[str]) -> argparse.Namespace:
    split = words.index("--") if "--" in words else len(words)
    layout = argparse.RawDescriptionHelpFormatter
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=layout)
    add = parser.add_argument
    add("video", type=Path, help="from a fixed camera")
    add("--missing", type=float, default=0.5, help="the ratio (default: %(default)s)")
    add("--height", type=int, default=720, help="an even number (default: %(default)s)")
    add("--frames", type=int, default=160, help="the most (default: %(default)s)")
    add("--cores", type=int, help="for every run (default: all)")
    add("--skip", nargs="+", choices=EXTRAS, default=[], help="runs to leave out")
    add("--warm", action="store_true", help="the kernels are compiled, so make no untimed run")
    options = parser.parse_args(words[:split])
    if not options.video.is_file():
        parser.error(f"{options.video} is not a file")
    if options.height < 2 or options.height % 2 or options.frames < 2:
        parser.error("give an even --height, and two --frames or more")
    options.flags = words[split + 1 :]
    return options


def main() -> None:
    options = parse(sys.argv[1:])
    keep_to_cores(options.cores)
    with tempfile.TemporaryDirectory(prefix="srtc-race-") as scratch:
        race(options, Path(scratch))


if __name__ == "__main__":
    main()
