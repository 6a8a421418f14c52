"""preview.png: a few sampled frames, a row each, under labelled columns."""

from pathlib import Path

import cv2
import numpy as np

from srtc_cli.errors import writing
from srtc_cli.media.images import encode_png
from srtc_cli.report.samples import Sample, list_samples

ROWS = 3
COLUMNS = ("Observed", "Recovered", "Background", "Foreground mask")
# The layout, in pixels. A cell is wide enough for its label, whatever the clip's shape.
NARROWEST_CELL = 160
GAP = 6
HEADER = 30
CAPTION = 22
PAPER = 250
INK = (50, 50, 50)


def write_preview(samples_folder: Path, path: Path) -> None:
    """Lay out frames from the start, middle and end of the samples in one PNG."""
    rows = [(sample.index, _row(sample)) for sample in _spread(list_samples(samples_folder))]
    height, width = rows[0][1][0].shape[:2]
    across, down = max(width, NARROWEST_CELL) + GAP, height + CAPTION
    sheet = np.full((HEADER + len(rows) * down, GAP + len(COLUMNS) * across, 3), PAPER, np.uint8)
    for column, title in enumerate(COLUMNS):
        left = GAP + column * across
        _label(sheet, title, (left, HEADER - 9), 0.55)
        for row, (_, pictures) in enumerate(rows):
            top = HEADER + row * down
            sheet[top : top + height, left : left + width] = pictures[column]
    for row, (index, _) in enumerate(rows):
        _label(sheet, f"frame {index}", (GAP, HEADER + (row + 1) * down - 8), 0.42)
    if all(np.array_equal(sheet[..., 0], sheet[..., channel]) for channel in (1, 2)):
        sheet = sheet[..., :1]  # A third of the work to encode.
    with writing(path):
        path.write_bytes(encode_png(sheet[..., ::-1]))


def _spread(samples: list[Sample]) -> list[Sample]:
    """From each equal stretch of the clip, the middle one of the samples with any foreground."""
    chosen = []
    for stretch in np.array_split(np.arange(len(samples)), min(ROWS, len(samples))):
        nearest = sorted(stretch, key=lambda at: abs(at - stretch.mean()))
        busy = (at for at in nearest if samples[at].read_foreground().any())
        chosen.append(samples[next(busy, nearest[0])])
    return chosen


def _row(sample: Sample) -> list[np.ndarray]:
    """The sample's four pictures; those of a tiny clip are enlarged by a whole factor."""
    pictures = sample.read()
    zoom = -(-NARROWEST_CELL // max(pictures[-1].shape))
    return [one.repeat(zoom, 0).repeat(zoom, 1) for one in pictures]


def _label(sheet: np.ndarray, text: str, corner: tuple[int, int], size: float) -> None:
    cv2.putText(sheet, text, corner, cv2.FONT_HERSHEY_SIMPLEX, size, INK, 1, cv2.LINE_AA)
