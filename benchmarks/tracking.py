"""How well objects keep their ids, beside an OpenCV baseline.

    python -m benchmarks.tracking [DATA]

On the sample clip, the truth is each object's box as `sample_data/make.py` draws it, hidden parts
included, and boxes match as in `srtc evaluate`. The first row follows the true masks, and so scores
the tracker alone.

DATA/tracks/cases.json maps each real clip's name to a `radius`: a row matches a true object whose
centre is within that many pixels. The folder of that name holds `clip.mp4`, and `truth.csv` with
the columns frame, id, x and y, counted from 0.
"""

import argparse
import json
from functools import partial
from pathlib import Path

import cv2
import numpy as np
from scipy.optimize import linear_sum_assignment

from benchmarks.datasets import add_data_argument, damage, lose
from sample_data import make
from srtc_cli import separate
from srtc_cli.core.objects.sighting import Sighting
from srtc_cli.core.objects.tracker import Tracker
from srtc_cli.scoring.tracks import score_tracks
from srtc_cli.store.tables import read_rows

CLIP = Path(make.__file__).with_name("street.mp4")
BOX, CENTRE = ("frame", "id", "left", "top", "width", "height"), ("frame", "id", "x", "y")
# A clip is grey if no pixel of its first frame has channels further apart than this.
TINT = 16

# The baseline: the grey levels from the median that are foreground, the least area and the longest
# step in pixels, and the frames for which a track is awaited. They were tuned for its IDF1.
LEVEL, LEAST_AREA, LONGEST_STEP, PATIENCE = 45, 100, 40, 10
# The frames in its median, the σ of its filling in pixels, and a new step's weight in a velocity.
MEDIAN_FRAMES, FILL_SIGMA, VELOCITY_GAIN = 50, 0.8, 0.3


def load(path):
    """(T, H, W, C), as OpenCV decodes it."""
    video, frames = cv2.VideoCapture(str(path)), []
    while video.grab():
        frames.append(cv2.cvtColor(video.retrieve()[1], cv2.COLOR_BGR2RGB))
    if not frames:
        raise SystemExit(f"{path} is not a video.")
    clip = np.array(frames)
    return clip[..., 1:2] if np.ptp(clip[0], axis=2).max() <= TINT else clip


def columns(objects, names):
    return np.column_stack([objects[name] for name in names])


def track_clip(masks, frames, missing, reported=None):
    """The tracker's rows for these masks, as records."""
    tracker, settled = Tracker(), []
    for at, seen in enumerate(zip(masks, frames, missing, strict=False)):
        settled += tracker.update(at, *seen, reported=None if reported is None else reported[at])
    rows = (row for found in settled + tracker.finish(len(masks) - 1) for row in found)
    return np.fromiter(rows, list(Sighting.__annotations__.items())).view(np.recarray)


def with_srtc(frames, missing):
    return separate(frames if frames.shape[3] == 3 else frames[..., 0], missing).objects


def filled(frame, missing):
    blur = partial(cv2.GaussianBlur, ksize=(15, 15), sigmaX=FILL_SIGMA)
    weights = np.maximum(blur((~missing).astype(np.float32)), 1e-30)[..., None]
    guess = np.rint(np.atleast_3d(blur(frame.astype(np.float32))) / weights).astype(np.uint8)
    return np.where(missing[..., None], guess, frame)


def blobs(frame, plate):
    distance = np.abs(frame.astype(np.int16) - plate).max(axis=2).astype(np.uint8)
    foreground = (cv2.medianBlur(distance, 3) > LEVEL).astype(np.uint8)
    closed = cv2.morphologyEx(foreground, cv2.MORPH_CLOSE, np.ones((5, 5), np.uint8))
    *_, stats, centroids = cv2.connectedComponentsWithStats(closed)
    kept = stats[:, cv2.CC_STAT_AREA] >= LEAST_AREA
    kept[0] = False
    return centroids[kept]


def with_opencv(frames, missing):
    """Rows of `CENTRE`: blobs that differ from the median, linked at constant velocity."""
    frames = np.array([filled(*pair) for pair in zip(frames, missing, strict=True)])
    plate = np.median(frames[:: max(1, len(frames) // MEDIAN_FRAMES)], axis=0).astype(np.uint8)
    places, velocities, seen, rows = np.empty((0, 2)), np.empty((0, 2)), np.empty(0), []
    for time, frame in enumerate(frames):
        centres, live = blobs(frame, plate), np.flatnonzero(time - seen <= PATIENCE)
        predicted = places[live] + (time - seen[live, None]) * velocities[live]
        ways = np.linalg.norm(centres[:, None] - predicted, axis=2)
        ids = np.full(len(centres), -1)
        ways[ways > LONGEST_STEP] = 1e6
        for blob, at in np.transpose(linear_sum_assignment(ways)):
            if ways[blob, at] <= LONGEST_STEP:
                ids[blob] = id = live[at]
                step = (centres[blob] - places[id]) / (time - seen[id])
                velocities[id] += VELOCITY_GAIN * (step - velocities[id])
        new = np.count_nonzero(ids < 0)
        ids[ids < 0] = len(seen) + np.arange(new)
        places, velocities = (np.pad(one, ((0, new), (0, 0))) for one in (places, velocities))
        seen = np.pad(seen, (0, new))
        places[ids], seen[ids] = centres, time
        rows += [(time, id, *centre) for id, centre in zip(ids, centres, strict=True)]
    return np.reshape(rows, (-1, 4))


def within(radius, true, found):
    ways = np.linalg.norm(true[:, None] - found, axis=2)
    return np.where(ways <= radius, ways, np.nan)


def print_row(*cells):
    print("|", " | ".join(f"{c:.3f}" if isinstance(c, float) else str(c) for c in cells), "|")


def print_header(*names):
    print_row(*names)
    print("|---" * len(names) + "|")


def score_sample(ratios):
    frames = load(CLIP)
    silhouettes = np.array([make.silhouettes(index) for index in range(len(frames))])
    truth = np.array(
        [
            (frame, id, *cv2.boundingRect(silhouettes[frame, id].view(np.uint8)))
            for frame, id in np.argwhere(silhouettes.any(axis=(2, 3)))
        ]
    )

    def print_scores(label, objects):
        scores = score_tracks(truth, columns(objects, BOX))
        print_row(label, *(scores[name] for name in ("ids", "switches", "idf1", "mota")))

    print_header("Masks", "Ids", "Switches", "IDF1", "MOTA")
    print_scores("True", track_clip(silhouettes.any(axis=1), frames, lose(frames.shape, 0)))
    for ratio in ratios:
        missing = lose(frames.shape, ratio)
        print_scores(f"{ratio:.0%} missing", with_srtc(damage(frames, missing), missing))


def score_cases(folder, ratios):
    if not (folder / "cases.json").is_file():
        raise SystemExit(f"{folder} holds no cases.json: see benchmarks/tracking.py.")
    print_header(
        "Clip", "Missing", "IDF1", "Baseline", "MOTA", "Baseline", "Ids", "Baseline", "True"
    )
    figures = []
    for name, case in json.loads((folder / "cases.json").read_text(encoding="utf-8")).items():
        frames = load(folder / name / "clip.mp4")
        truth = np.array(list(read_rows(folder / name / "truth.csv", dict.fromkeys(CENTRE, float))))
        for ratio in ratios:
            missing = lose(frames.shape, ratio)
            clip = damage(frames, missing), missing
            found = columns(with_srtc(*clip), CENTRE), with_opencv(*clip)
            both = [score_tracks(truth, rows, partial(within, case["radius"])) for rows in found]
            figures.append([one[measure] for measure in ("idf1", "mota") for one in both])
            ids = (*(one["ids"] for one in both), both[0]["true_ids"])
            print_row(name, f"{ratio:.0%}", *figures[-1], *ids)
    print_row("Mean", "", *np.mean(figures, axis=0), "", "", "")


def main(arguments=None):
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    add_data_argument(parser)
    parser.add_argument("--missing", type=float, nargs="+", default=[0, 0.5], metavar="RATIO")
    options = parser.parse_args(arguments)
    score_sample(options.missing)
    if options.data:
        print()
        score_cases(options.data / "tracks", options.missing)


if __name__ == "__main__":
    main()
