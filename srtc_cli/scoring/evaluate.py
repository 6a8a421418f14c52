"""Score results against their truth, a frame at a time."""

from collections.abc import Callable, Iterable
from contextlib import closing
from dataclasses import asdict
from itertools import repeat
from pathlib import Path
from typing import Any

import numpy as np

from srtc_cli.errors import InputError
from srtc_cli.media.images import read_image
from srtc_cli.media.limits import size_text
from srtc_cli.media.mask_clip import brightest
from srtc_cli.scoring import metrics
from srtc_cli.scoring.labels import label_reader, read_span
from srtc_cli.scoring.measures import Truths
from srtc_cli.scoring.mot import TrueBoxes, read_mot
from srtc_cli.scoring.own_input import own_frames, stored_frames
from srtc_cli.scoring.results import Excerpt, FinishedRun, OtherOutput
from srtc_cli.scoring.truth import TEMPORAL_ROI, Pairing, Truth, beside

Section = dict[str, Any]
Warn = Callable[[str], None]
Scored = FinishedRun | OtherOutput
# A true frame, and its pixels whose truth is not known, if it has any.
TrueFrame = tuple[np.ndarray, np.ndarray | None]

_MASK_SCORES = ("precision", "recall", "f")
# True tracks seem to be of a part of the run if over this share of its boxes lie outside them.
_MOST_UNLABELLED = 0.1
# Share by which a side of ROI.bmp may differ from the frames'. One of CDnet's is a tenth wider.
_ROI_SLACK = 0.25


def evaluate(run: FinishedRun, truths: Truths, warn: Warn) -> dict[str, Section]:
    """A section of scores for each kind of truth."""
    scores = {}
    if truths.masks:
        run.stored("masks")
        scores["masks"] = score_masks(run, truths.masks, truths.start, warn)
    if truths.background:
        scores["background"] = _score_background(run, truths.background)
    if "video" in truths.sections:
        if run.stored("recovered").suffix == ".mp4":
            warn("recovered.mp4 is lossy, which lowers its scores. --format png keeps every value.")
        if truths.video and truths.video.resolve() != run.excerpt.source.resolve():
            scores["video"] = score_video(run, truths.video, truths.start, warn)
        else:
            scores["video"] = _score_against_input(run)
    if truths.tracks:
        scores["tracks"] = _score_tracks(run, truths.tracks, truths.start or 0, warn)
    return scores


def check_truths(excerpt: Excerpt, truths: Truths) -> None:
    """Refuse truth that does not fit a run which is yet to be made."""

    def unheard(message: str) -> None:
        """Scoring the run gives the same warnings."""

    if truths.masks:
        pairing, _, _ = _true_masks(excerpt, truths.masks, truths.start, unheard)
        excerpt.require_size(pairing.first(), pairing.truth.path)
    if truths.background:
        _true_background(excerpt, truths.background)
    if truths.video and truths.video.resolve() != excerpt.source.resolve():
        pairing = _pair(excerpt, Truth(truths.video, excerpt.channel), truths.start, unheard)
        excerpt.picture(pairing.first(), pairing.truth.path)
    if truths.tracks:
        _true_boxes(excerpt, truths.tracks, truths.start or 0)


def _pair(
    excerpt: Excerpt, truth: Truth, start: int | None, warn: Warn, scored: Scored | None = None
) -> Pairing:
    """Truth with a frame for each that the input stores skips those that were put back."""
    run = scored if start is None and isinstance(scored, FinishedRun) else None
    if run and (stored := stored_frames(run, len(truth.indices))):
        pairing = Pairing(truth, {index: truth.indices[at] for index, at in stored.items()})
    else:
        pairing = truth.pair(excerpt.source, excerpt.frames, start)
    if len(pairing.pairs) < len(excerpt.frames):
        warn(
            f"{truth.path} has truth for {len(pairing.pairs)} of the {len(excerpt.frames)} frames "
            f"of {excerpt.name}. The others are not scored."
        )
    return pairing


def score_masks(scored: Scored, path: Path, start: int | None, warn: Warn) -> Section:
    pairing, roi, regions = _true_masks(scored.excerpt, path, start, warn, scored)
    path, counts = pairing.truth.path, []
    to_labels = label_reader(pairing.read(labels=True))
    with (
        closing(pairing.read(labels=True)) as truths,
        closing(scored.read("masks", pairing.pairs)) as masks,
    ):
        for found, truth in zip(masks, truths, strict=True):
            labels = np.where(roi, scored.excerpt.labels(to_labels(truth), path), metrics.OUTSIDE)
            counts.append(metrics.Counts.of(found, labels))
    total = sum(counts, metrics.Counts())
    if not total.scored:
        raise InputError(
            f"{path} marks every pixel of these frames as unknown or out of scope: "
            "run a labelled stretch, with --start."
        )
    return {
        **pairing.describe(),
        "regions": regions,
        "counts": asdict(total),
        "pooled": {name: getattr(total, name) for name in _MASK_SCORES},
        **_by_frame(pairing.pairs, {n: [getattr(c, n) for c in counts] for n in _MASK_SCORES}),
    }


def _true_masks(
    excerpt: Excerpt, path: Path, start: int | None, warn: Warn, scored: Scored | None = None
) -> tuple[Pairing, np.ndarray, list[str]]:
    """The frames and the pixels that are scored, and the files that limit them."""
    inner = path / "groundtruth"
    pairing = _pair(excerpt, Truth(inner if inner.is_dir() else path), start, warn, scored)
    roi_file, span_file = (beside(pairing.truth.path, name) for name in ("ROI.bmp", TEMPORAL_ROI))
    if span_file:
        span = read_span(span_file)
        pairing = Pairing(pairing.truth, {a: b for a, b in pairing.pairs.items() if b in span})
        if not pairing.pairs:
            raise InputError(
                f"{span_file} admits only frames {span.start} to {span.stop - 1}, counted from 0, "
                f"and {excerpt.name} has none of them: run that stretch, with --start."
            )
    roi = np.ones(excerpt.size, bool)
    if roi_file:
        roi = _read_roi(excerpt, roi_file, pairing.first().shape[:2])
    return pairing, roi, [str(file) for file in (roi_file, span_file) if file]


def _read_roi(excerpt: Excerpt, path: Path, size: tuple[int, ...]) -> np.ndarray:
    """One that is nearly of the truth's `size` shares its top left corner."""
    values = brightest(read_image(path))
    roi = (values > values.max() / 2).astype(np.uint8)
    if not excerpt.fits(roi) and np.allclose(roi.shape, size, rtol=_ROI_SLACK):
        roi = np.pad(roi, [(0, side) for side in size])[: size[0], : size[1]]
    return excerpt.labels(roi, path) > 0


def _true_boxes(excerpt: Excerpt, path: Path, start: int) -> tuple[TrueBoxes, range]:
    """Those of the excerpt's frames, at its scale, and the frames that the whole file spans."""
    boxes, frames = read_mot(path), excerpt.frames
    for rows in boxes:
        rows[:, 0] -= start
        rows[:, 2:] *= excerpt.scale
    span = range(int(boxes.scored[:, 0].min()), int(boxes.scored[:, 0].max()) + 1)
    truth = boxes.scored[(frames.start <= boxes.scored[:, 0]) & (boxes.scored[:, 0] < frames.stop)]
    if not len(truth):
        raise InputError(
            f"{path} holds no truth for the run's frames {frames[0]} to {frames[-1]}: "
            "check the path, or shift it with --truth-start."
        )
    if (truth[:, 2:4] >= excerpt.size[::-1]).any(axis=1).mean() > 0.5 or truth[:, 4:].max() < 1:
        raise InputError(
            f"The boxes in {path} do not fit the run's {size_text(excerpt.size)} picture: "
            "give them in the input's pixels."
        )
    return boxes._replace(scored=truth), span


def _score_tracks(run: FinishedRun, path: Path, start: int, warn: Warn) -> Section:
    from srtc_cli.scoring.tracks import score_tracks, without_distractors  # It loads SciPy.

    found, frames = run.boxes(), run.excerpt.frames
    truth, span = _true_boxes(run.excerpt, path, start)
    found = without_distractors(found, *truth)
    unlabelled = np.count_nonzero((found[:, 0] < span.start) | (found[:, 0] >= span.stop))
    if unlabelled > _MOST_UNLABELLED * len(found):
        warn(
            f"{path} has boxes only in frames {span[0]} to {span[-1]}, counted from 0. The run's "
            f"{unlabelled} boxes in other frames count as false."
        )
    return {
        "truth": str(path),
        "frames": len(frames),
        "first_frame": frames[0],
        "first_truth": f"frame {frames[0] + start + 1}",
        "pooled": score_tracks(truth.scored, found),
    }


def _true_background(excerpt: Excerpt, path: Path) -> np.ndarray:
    still = Truth(path)
    if (count := len(still.indices)) != 1:
        raise InputError(f"{path} has {count} frames: give one picture of the empty scene.")
    (picture,) = still.read(still.indices)
    return excerpt.picture(picture, path)


def _score_background(run: FinishedRun, path: Path) -> Section:
    truth, frames = _true_background(run.excerpt, path), run.excerpt.frames
    scores = _score_pictures(run, "background", frames, lambda: repeat((truth, None), len(frames)))
    return {"truth": str(path), "frames": len(frames), **scores}


def score_video(scored: Scored, path: Path, start: int | None, warn: Warn) -> Section:
    excerpt = scored.excerpt
    pairing = _pair(excerpt, Truth(path, excerpt.channel), start, warn, scored)

    def truths() -> Iterable[TrueFrame]:
        return ((excerpt.picture(truth, path), None) for truth in pairing.read())

    return pairing.describe() | _score_pictures(scored, "recovered", list(pairing.pairs), truths)


def _score_against_input(run: FinishedRun) -> Section:
    frames = run.excerpt.frames
    return {
        "truth": str(run.excerpt.source),
        "frames": len(frames),
        "first_frame": frames[0],
        "first_truth": f"frame {frames[0]}",
        **_score_pictures(run, "recovered", frames, own_frames(run)),
    }


def _score_pictures(
    scored: Scored, output: str, indices: Iterable[int], truths: Callable[[], Iterable[TrueFrame]]
) -> Section:
    """`truths` is called for each pass over them."""
    low, high = np.inf, -np.inf
    for truth, unknown in () if scored.excerpt.dtype == np.uint8 else truths():
        if (values := truth if unknown is None else truth[~unknown]).size:
            low, high = min(low, float(values.min())), max(high, float(values.max()))
    peak = metrics.peak_of(scored.excerpt.dtype, low, high)
    sums, shares, likeness = [], [], []
    with closing(scored.read(output, indices)) as pictures:
        for picture, (truth, unknown) in zip(pictures, truths(), strict=True):
            if unknown is not None:
                truth = np.where(unknown[..., None], picture, truth)
            sums.append(metrics.squared_error(picture, truth, peak))
            shares.append(1.0 if unknown is None else 1 - float(unknown.mean()))
            likeness.append(metrics.ssim(picture, truth, peak, unknown))
    psnrs = [metrics.psnr(e / n, 1) if n else None for e, n in zip(sums, shares, strict=True)]
    return {
        "peak": peak,
        "pooled": {
            "psnr": metrics.psnr(sum(sums) / sum(shares), 1),
            "ssim": metrics.mean(likeness),
        },
        **_by_frame(indices, {"psnr": psnrs, "ssim": likeness}),
    }


def _by_frame(indices: Iterable[int], columns: dict[str, list[float | None]]) -> Section:
    return {
        "mean": {name: metrics.mean(values) for name, values in columns.items()},
        "by_frame": {"frame": list(indices), **columns},
    }
