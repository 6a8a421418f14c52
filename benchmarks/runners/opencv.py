"""The race's rival: inpainting, MOG2 and a median filter, streamed on every core.

python -m benchmarks.runners.opencv VIDEO RATIO FOLDER
"""

import json
import subprocess
import sys
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any

import cv2
import numpy as np

from benchmarks.peers import CLEANING, inpaint
from srtc_cli.core.damage.loss import simulate_loss
from srtc_cli.host.cores import usable_cores
from srtc_cli.media.ffmpeg import mp4
from srtc_cli.media.ffmpeg.process import executable, local
from srtc_cli.media.ffmpeg.tags import DEFAULT_CRF
from srtc_cli.scoring.metrics import psnr


def decoded(capture: cv2.VideoCapture) -> Iterator[np.ndarray]:
    while (frame := capture.read()[1]) is not None:
        yield frame


def side_by_side(work: Callable[..., Any], tasks: Iterable[tuple]) -> Iterator[Any]:
    """`work(*task)` for each task, in order, with every core busy and few results waiting."""
    cores, pending = usable_cores(), deque()
    with ThreadPoolExecutor(cores) as pool:
        for task in tasks:
            pending.append(pool.submit(work, *task))
            if len(pending) > 2 * cores:
                yield pending.popleft().result()
        yield from (future.result() for future in pending)


def repaired(ratio: float, index: int, frame: np.ndarray) -> tuple[np.ndarray, float]:
    """The frame after srtc's own simulated loss and inpainting, and its mean squared error."""
    if not ratio:
        return frame, 0.0
    lost = simulate_loss("random", ratio, 0, index, frame.shape[:2])
    filled = inpaint(cv2.copyTo(frame, (~lost).view(np.uint8)), lost)
    return filled, cv2.norm(filled, frame, cv2.NORM_L2SQR) / frame.size


def store(folder: Path, index: int, background: np.ndarray, mask: np.ndarray) -> None:
    for name, picture in {
        "background": background,
        "masks": cv2.medianBlur(mask, CLEANING),
    }.items():
        if not cv2.imwrite(str(folder / name / f"{index:06d}.png"), picture):
            raise SystemExit(f"Cannot write to {folder / name}.")


def encoder(capture: cv2.VideoCapture, target: Path) -> subprocess.Popen:
    """x264 with the preset and quality that srtc uses."""
    width, height = capture.get(cv2.CAP_PROP_FRAME_WIDTH), capture.get(cv2.CAP_PROP_FRAME_HEIGHT)
    command = [executable(), "-v", "error", "-f", "rawvideo", "-pix_fmt", "bgr24"]
    command += ["-s", f"{width:.0f}x{height:.0f}", "-r", str(capture.get(cv2.CAP_PROP_FPS))]
    command += ["-i", "pipe:0", "-c:v", "libx264", "-preset", mp4._PRESET, "-crf", str(DEFAULT_CRF)]
    command += ["-bf", "0", "-pix_fmt", "yuv420p", local(target)]
    return subprocess.Popen(command, stdin=subprocess.PIPE)


def main(video: str, ratio: float, folder: Path) -> None:
    for name in ("background", "masks"):
        (folder / name).mkdir(parents=True)
    capture, errors = cv2.VideoCapture(video), []
    subtractor = cv2.createBackgroundSubtractorMOG2(detectShadows=False)

    def subtracted() -> Iterator[tuple[int, np.ndarray, np.ndarray]]:
        frames = side_by_side(partial(repaired, ratio), enumerate(decoded(capture)))
        for index, (frame, error) in enumerate(frames):
            ffmpeg.stdin.write(frame.data)
            errors.append(error)
            mask = subtractor.apply(frame)
            yield index, subtractor.getBackgroundImage(), mask

    with encoder(capture, folder / "recovered.mp4") as ffmpeg:
        deque(side_by_side(partial(store, folder), subtracted()), maxlen=0)
    if ffmpeg.returncode or not errors:
        raise SystemExit(f"OpenCV cannot read {video}, or ffmpeg cannot encode it.")
    score = {"frames": len(errors), "psnr": psnr(float(np.mean(errors))) if ratio else None}
    (folder / "score.json").write_text(json.dumps(score))


if __name__ == "__main__":
    main(sys.argv[1], float(sys.argv[2]), Path(sys.argv[3]))
