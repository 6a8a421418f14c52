"""By how many dB --find-loss beats ffmpeg's own concealment, in streams that have lost packets.

    python -m benchmarks.loss DATA

DATA is laid out as benchmarks/datasets.py says. Each clip is encoded, loses slices or transport
packets, and is read with and without --find-loss. The truth is the undamaged stream, decoded.
Only the repair of concealed blocks is measured, so the engine is not run.
"""

import argparse
import subprocess
import tempfile
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from benchmarks.datasets import find_cases
from srtc_cli.media.ffmpeg.process import executable
from srtc_cli.scoring.metrics import psnr
from srtc_cli.source.stream import Loss, Selection, open_source

SLICES = 5
START_CODE = b"\0\0\1"
TRANSPORT_PACKET = 188
# A transport packet is a small part of a slice, so this many times fewer of them are lost.
PACKETS_IN_A_SLICE = 10


@dataclass(frozen=True)
class Stream:
    suffix: str
    options: str


_H264 = f"-c:v libx264 -crf 20 -x264-params slices={SLICES}:scenecut=0"
STREAMS = {
    "h264": Stream("h264", f"{_H264} -g 30 -bf 0"),
    "h264-b-frames": Stream("h264", f"{_H264} -g 30 -bf 2"),
    "h264-one-key": Stream("h264", f"{_H264} -g 1000 -bf 0"),
    "h264-ts": Stream("ts", "-c:v libx264 -crf 20 -g 30"),
    "mpeg2-ts": Stream("ts", "-c:v mpeg2video -q:v 4 -g 15 -bf 2"),
    "mpeg4-ts": Stream("ts", "-c:v mpeg4 -q:v 4 -g 30 -ps 1000"),
}


def encode(frames: np.ndarray, stream: Stream, path: Path) -> None:
    _, height, width, _ = frames.shape
    command = [executable(), "-v", "error", "-f", "rawvideo", "-s", f"{width}x{height}"]
    command += ["-pix_fmt", "rgb24", "-i", "-", *stream.options.split(), "-threads", "1"]
    subprocess.run([*command, "-pix_fmt", "yuv420p", path], input=frames.tobytes(), check=True)


def lose_slices(data: bytes, share: float, generator: np.random.Generator) -> bytes:
    """The first picture stays whole."""
    units = data.split(START_CODE)
    slices = [at for at, unit in enumerate(units) if unit and unit[0] % 32 in (1, 5)]
    lost = {at for at in slices[SLICES:] if generator.random() < share}
    return START_CODE.join(unit for at, unit in enumerate(units) if at not in lost)


def lose_packets(data: bytes, share: float, generator: np.random.Generator) -> bytes:
    """The first picture stays whole, and so does the packet that begins each of the others."""
    packets = [data[at : at + TRANSPORT_PACKET] for at in range(0, len(data), TRANSPORT_PACKET)]
    second = [at for at, packet in enumerate(packets) if packet[1:3] == b"\x41\0"][1]
    inner = [at for at, packet in enumerate(packets) if packet[1:3] == b"\1\0" and at > second]
    lost = {at for at in inner if generator.random() < share / PACKETS_IN_A_SLICE}
    return b"".join(packet for at, packet in enumerate(packets) if at not in lost)


def read(path: Path, find_loss: bool = False) -> np.ndarray:
    source = open_source(path, Selection(), Loss(find_loss=find_loss), warn=lambda text: None)
    return np.stack([sample.frame for sample in source.stream()])


def measure(frames: np.ndarray, stream: Stream, share: float, seed: int) -> tuple[float, float]:
    """The PSNR of ffmpeg's concealment and of the repair; NaN if a whole picture was lost."""
    with tempfile.TemporaryDirectory() as scratch:
        path = Path(scratch, f"clip.{stream.suffix}")
        encode(frames, stream, path)
        truth = read(path).astype(np.float32)
        lose = lose_packets if stream.suffix == "ts" else lose_slices
        path.write_bytes(lose(path.read_bytes(), share, np.random.default_rng(seed)))
        results = read(path), read(path, find_loss=True)
    if any(result.shape != truth.shape for result in results):
        return np.nan, np.nan
    before, after = (psnr(float(np.square(result - truth).mean()), 255) for result in results)
    return before, after


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("data", type=Path)
    parser.add_argument("--cases", nargs="+", default=["short"])
    parser.add_argument("--streams", nargs="+", choices=STREAMS, default=list(STREAMS))
    parser.add_argument("--share", type=float, default=0.03, help="of slices that are lost")
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    cases = find_cases(options.data, options.cases)
    titles = ["stream", "ffmpeg, mean dB", "mean gain", *(case.name for case in cases)]
    print("|", " | ".join(titles), "|\n" + "|---" * len(titles) + "|")
    for name in options.streams:
        clips = (case.load(color=True).frames for case in cases)
        scores = [measure(clip, STREAMS[name], options.share, options.seed) for clip in clips]
        before, after = np.transpose(scores)
        gains = [f"{gain:+.1f}" for gain in (np.nanmean(after - before), *(after - before))]
        print("|", " | ".join([name, f"{np.nanmean(before):.1f}", *gains]), "|", flush=True)


if __name__ == "__main__":
    main()
