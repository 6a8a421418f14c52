"""How well objects keep their ids on the sample clip, as scored by py-motmetrics.

    python -m benchmarks.tracking

The truth is each object's box as `sample_data/make.py` draws it, hidden parts included. A found
box matches a true one if their intersection is at least half of their union, as in MOTChallenge.
The first row follows the true masks, and so scores the tracker alone.
"""

import argparse
from pathlib import Path

import cv2
import motmetrics
import numpy as np

from benchmarks.datasets import damage, lose
from sample_data import make
from srtc_cli import separate
from srtc_cli.core.objects.tracker import track_clip
from srtc_cli.media.readers import open_clip

CLIP = Path(make.__file__).with_name("street.mp4")
LEAST_IOU = 0.5
# Each column's name in py-motmetrics, its heading and its format.
COLUMNS = (
    ("num_switches", "Identity switches", "d"),
    ("idf1", "IDF1", ".3f"),
    ("mota", "MOTA", ".3f"),
    ("num_misses", "Missed boxes", "d"),
    ("num_false_positives", "False boxes", "d"),
)


def true_boxes(silhouettes):
    """For each frame, the left, top, width and height of each object in view, by its number."""
    return [
        {id: cv2.boundingRect(one.view(np.uint8)) for id, one in enumerate(frame) if one.any()}
        for frame in silhouettes
    ]


def found_boxes(objects, count):
    """The same, from `Separation.objects`."""
    frames = [{} for _ in range(count)]
    for row in objects:
        frames[row.frame][row.id] = row.left, row.top, row.width, row.height
    return frames


def score(truth, found):
    accumulator = motmetrics.MOTAccumulator(auto_id=True)
    for true, ours in zip(truth, found, strict=True):
        # The library's own iou_matrix calls a function that NumPy 2 has removed.
        rows, columns = (np.reshape(list(one.values()), (-1, 4)) * 1.0 for one in (true, ours))
        iou = motmetrics.distances.boxiou(rows[:, None], columns[None])
        accumulator.update(list(true), list(ours), np.where(iou >= LEAST_IOU, 1 - iou, np.nan))
    names = [name for name, *_ in COLUMNS]
    return motmetrics.metrics.create().compute(accumulator, metrics=names, return_dataframe=False)


def print_row(label, truth, objects):
    scores = score(truth, found_boxes(objects, len(truth)))
    cells = (format(scores[name], style) for name, _, style in COLUMNS)
    print(f"| {label} | {len(set(objects.id))} |", " | ".join(cells), "|")


def main(arguments=None):
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--missing", type=float, nargs="+", default=[0, 0.5, 0.9], metavar="RATIO")
    ratios = parser.parse_args(arguments).missing
    frames = np.stack(list(open_clip(CLIP).frames(0, None, print)))
    silhouettes = np.array([make.silhouettes(index) for index in range(len(frames))])
    truth = true_boxes(silhouettes)
    print(f"{len(make.TRAFFIC)} objects, {sum(map(len, truth))} true boxes\n")
    print("| Masks | Ids |", " | ".join(heading for _, heading, _ in COLUMNS), "|")
    print("|---" * (len(COLUMNS) + 2) + "|")
    print_row("True", truth, track_clip(silhouettes.any(axis=1), frames))
    for ratio in ratios:
        missing = lose(frames.shape, ratio)
        print_row(f"{ratio:.0%} missing", truth, separate(damage(frames, missing), missing).objects)


if __name__ == "__main__":
    main()
