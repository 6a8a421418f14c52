"""A run's running totals, from which its record is made. Their size does not grow with the clip."""

import math
import sys
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import cv2
import numpy as np

from srtc_cli.scoring.metrics import peak_of, psnr
from srtc_cli.store.record import LOSS_KINDS
from srtc_cli.store.tables import append_rows


@dataclass
class Totals:
    """Totals over the finished windows.

    Attributes:
        threshold_sum: Each window's threshold times its frames.
        error, scored: The summed squared error, and the count of values whose truth is known.
        error_unit: The value that counts as 1 in `error`, so that no square overflows.
        low, high: The range of those values.
        scene_start, longest_scene: In frames; background.png shows the longest scene.
        display_range: The values that pictures show as black and white; empty until measured.
        table_bytes: The length of each CSV file.
        lost_frames: How many frames were found damaged, by what they had lost.
        value_met: Whether any pixel has held --missing-value.
        tracker, event_finder: Their states, if objects are followed.
        untimed_rows, untagged_video: Left by version 1 of the checkpoint: frames.csv still lacks
            `seconds`, and the MP4 was begun without the input's tags.
        rows_lack_means, old_video: Left by versions up to 3: objects.csv still lacks `mean_value`,
            and MP4s were begun with no matrix, range or siting of the input's.
    """

    frames: int = 0
    windows: int = 0
    missing: int = 0
    foreground: int = 0
    converged: bool = True
    objective: float = 0.0
    threshold_sum: float = 0.0
    error: float = 0.0
    error_unit: float = 1.0
    scored: int = 0
    low: float = math.inf
    high: float = -math.inf
    scene_start: int = 0
    longest_scene: int = 0
    scene_cuts: int = 0
    display_range: list[float] = field(default_factory=list)
    table_bytes: dict[str, int] = field(default_factory=dict)
    lost_frames: dict[str, int] = field(default_factory=lambda: dict.fromkeys(LOSS_KINDS, 0))
    value_met: bool = False
    tracker: dict[str, Any] | None = None
    event_finder: dict[str, Any] | None = None
    untimed_rows: bool = False
    untagged_video: bool = False
    rows_lack_means: bool = False
    old_video: bool = False
    warnings: list[str] = field(default_factory=list)
    seconds: dict[str, float] = field(
        default_factory=lambda: dict.fromkeys(("read", "solve", "write", "total"), 0.0)
    )

    def append_rows(
        self, path: Path, header: Sequence[str], rows: Iterable[Sequence[object]]
    ) -> None:
        """Add to a table, after the rows that are counted here."""
        lengths = self.table_bytes
        lengths[path.name] = append_rows(path, lengths.get(path.name, 0), header, rows)

    def score(
        self, frame: np.ndarray, missing: np.ndarray, simulated: np.ndarray, recovered: np.ndarray
    ) -> None:
        """Add one frame's error over the pixels whose truth is known: observed or simulated."""
        known = simulated | ~missing
        count = int(np.count_nonzero(known))
        self.scored += count * frame.shape[2]
        if frame.dtype == np.uint8:
            # Observed pixels add no error, and OpenCV is ten times as fast with no mask.
            where = None if count == known.size else simulated.view(np.uint8)
            self.error += round(cv2.norm(frame, recovered, cv2.NORM_L2SQR, where))
            self.low, self.high = 0.0, 255.0
        elif (truth := frame[known].astype(np.float64)).size:
            if not self.error:
                self.error_unit = float(np.abs(truth).max()) or 1.0
            with np.errstate(over="ignore"):
                errors = truth / self.error_unit - recovered[known].astype(float) / self.error_unit
                self.error += float(np.square(errors).sum())
            self.low = min(self.low, float(truth.min()))
            self.high = max(self.high, float(truth.max()))

    def longest_scene_in(self, start: int, stop: int, cuts: list[int]) -> range | None:
        """Follow the scenes through these frames. Returns their part of the longest so far."""
        cuts = sorted(cut for cut in set(cuts) if start <= cut < stop and cut > 0)
        self.scene_cuts += len(cuts)
        best = None
        for end in [*cuts, stop]:
            if end - self.scene_start > self.longest_scene:
                self.longest_scene = end - self.scene_start
                best = range(max(start, self.scene_start), end)
            if end < stop:
                self.scene_start = end
        return best

    def results(self, pixels: int, dtype: np.dtype) -> dict[str, Any]:
        """The measured fields of run.json, for frames of `pixels` pixels."""
        results = {
            "display_range": self.display_range,
            "windows": self.windows,
            "scene_cuts": self.scene_cuts,
            "lost_frames": self.lost_frames,
            "missing_ratio": self.missing / (pixels * self.frames),
            "foreground_ratio": self.foreground / (pixels * self.frames),
            "threshold": round(self.threshold_sum / self.frames, 6),
            "converged": self.converged,
            "objective": self.objective,
        }
        if self.scored:
            peak = peak_of(dtype, self.low, self.high) / self.error_unit
            relative = min(self.error / self.scored / peak / peak, sys.float_info.max)
            results["recovered_psnr"] = psnr(relative, 1.0)
        return results
