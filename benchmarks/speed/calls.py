"""srtc through Python: python -m benchmarks.speed.calls FUNCTION PATH"""

import sys

import numpy as np

from srtc_cli import load_run, separate, separate_windows


def path(video: str) -> None:
    print(separate(video).masks.mean())


def array(file: str) -> None:
    print(separate(np.load(file)).masks.mean())


def windows(video: str) -> None:
    print(sum(len(window.objects) for window in separate_windows(video)))


def load(folder: str) -> None:
    run = load_run(folder)
    print([np.asarray(clip).shape for clip in (run.recovered, run.background, run.masks)])


if __name__ == "__main__":
    globals()[sys.argv[1]](*sys.argv[2:])
