"""sweep.png: the scores against the missing ratio, above the objective by iteration."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from itertools import cycle, product
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure, SubFigure
from matplotlib.ticker import PercentFormatter

from srtc_cli.media.files import replacing
from srtc_cli.report.plots import COLOURS, STYLE, whole_numbers
from srtc_cli.store.layout import OBJECTIVE_TABLE
from srtc_cli.store.tables import read_rows
from srtc_cli.sweep.table import FIGURE, Row
from srtc_cli.sweep.trials import in_words, varied

# A row of panels for each of these, with a panel for each measure that has values.
_SCORES = (
    {
        "f": ("Foreground", "F-measure"),
        "precision": ("Foreground", "Precision"),
        "recall": ("Foreground", "Recall"),
        "idf1": ("Tracks", "IDF1"),
    },
    {
        "psnr": ("Recovered video", "PSNR (dB)"),
        "ssim": ("Recovered video", "SSIM"),
        "background_psnr": ("Background", "PSNR (dB)"),
        "background_ssim": ("Background", "SSIM"),
    },
)
_TIME = {"seconds": ("Time", "Seconds")}
_TENPAM_STAGES = {"plain", "completion"}
_AXES = {"missing": "Missing pixels", "lam": "λ"}
# More than these would not be legible. The table has the rest.
_MOST_LINES, _MOST_OBJECTIVES, _MOST_TICKS = 18, 4, 8
# Inches: the figure's width, a row of panels, and a line of a legend.
_WIDTH, _ROW, _LEGEND_LINE = 11, 2.7, 0.3
# Letters that fit across the figure, and those that a legend's sample line is worth.
_LETTERS, _SAMPLE = 160, 10


def draw_figure(folder: Path, rows: Sequence[Row]) -> None:
    """Of the finished runs. With one ratio and several λ, the scores are against λ."""
    if not (done := [row for row in rows if row["status"] == "done"]):
        (folder / FIGURE).unlink(missing_ok=True)
        return
    changing = varied(done)
    across = next((name for name in changing if name in _AXES), "missing")
    others = [name for name in changing if name not in (across, "seed")] or ["quality"]
    lines = _grouped(done, lambda row: in_words(row, others))
    known = {name for row in done for name, value in row.items() if value is not None}
    groups = [{name: group[name] for name in group if name in known} for group in _SCORES]
    groups = list(filter(None, groups)) or [_TIME]
    notes = ["Mean and range over the seeds"] * ("seed" in changing)
    notes += [f"The first {_MOST_LINES} of {len(lines)} settings"] * (len(lines) > _MOST_LINES)
    legend_lines = -(-min(len(lines), _MOST_LINES) // _fitting(lines)) + bool(notes)
    heights = [len(groups) * _ROW + legend_lines * _LEGEND_LINE, _ROW + _LEGEND_LINE]
    with matplotlib.rc_context(STYLE), replacing(folder / FIGURE) as draft:
        figure = Figure((_WIDTH, sum(heights)), layout="constrained")
        grid = figure.add_gridspec(2, height_ratios=heights)
        above, below = figure.add_subfigure(grid[0]), figure.add_subfigure(grid[1])
        places = above.add_gridspec(len(groups))
        for at, group in enumerate(groups):
            panels = places[at].subgridspec(1, len(group)).subplots(squeeze=False)[0]
            for axes, (name, (title, unit)) in zip(panels, group.items(), strict=True):
                axes.set(title=title, ylabel=unit, xlabel=_AXES[across])
                _score(axes, lines, name, across)
        _legend(above, ". ".join(notes))
        values = sorted({row[across] for row in done})
        panels = below.subplots(1, min(len(lines), _MOST_OBJECTIVES), squeeze=False)[0]
        for axes, label in zip(panels, lines, strict=False):
            axes.set(title=label, ylabel="Objective", xlabel="Iteration")
            _objective(axes, folder, lines[label], across, values)
        _legend(below, "")
        figure.savefig(draft, format="png", dpi=150)


def _grouped(rows: Sequence[Row], key: Callable[[Row], Any]) -> dict[Any, list[Row]]:
    groups = defaultdict(list)
    for row in rows:
        groups[key(row)].append(row)
    return groups


def _score(axes: Axes, lines: dict[str, list[Row]], measure: str, across: str) -> None:
    """Markers and dashes tell the lines apart in print too."""
    looks = zip(product(["-", "--", ":"], COLOURS), cycle("os^Dv<>"), range(_MOST_LINES))
    for ((dashes, colour), marker, _), (label, rows) in zip(looks, lines.items(), strict=False):
        points = _grouped([row for row in rows if row[measure] is not None], lambda r: r[across])
        places = sorted(points)
        seeds = [[row[measure] for row in points[place]] for place in places]
        means = [np.mean(values) for values in seeds]
        axes.plot(
            places, means, color=colour, ls=dashes, marker=marker, ms=4.5, lw=1.4, label=label
        )
        low, high = list(map(min, seeds)), list(map(max, seeds))
        axes.fill_between(places, low, high, color=colour, alpha=0.2, lw=0)
    if across == "lam":
        axes.set_xscale("log")
    ticks = sorted({row[across] for rows in lines.values() for row in rows})
    if len(ticks) <= _MOST_TICKS:
        axes.set_xticks(ticks)
        axes.set_xticks([], minor=True)
    axes.xaxis.set_major_formatter("{x:g}" if across == "lam" else PercentFormatter(1))
    axes.ticklabel_format(axis="y", useOffset=False)


def _objective(
    axes: Axes, folder: Path, rows: Sequence[Row], across: str, values: Sequence[float]
) -> None:
    """A line for each of `values`, from its first seed, that is lighter as the value rises."""
    runs = _grouped(rows, lambda row: row[across])
    shown = [value for value in values[:: -(-len(values) // _MOST_TICKS)] if value in runs]
    for value in shown:
        colour = matplotlib.colormaps["viridis"](
            0.9 * values.index(value) / max(1, len(values) - 1)
        )
        label = in_words(runs[value][0], [across])
        history = _iterations(folder / runs[value][0]["folder"] / OBJECTIVE_TABLE)
        axes.plot(*zip(*history, strict=True), ".-", color=colour, label=label, ms=4)
    axes.ticklabel_format(axis="y", useOffset=False, useMathText=True)
    if across == "lam" and axes.dataLim.ymin > 0:
        axes.set_yscale("log")
    axes.xaxis.set_major_locator(whole_numbers(_MOST_TICKS))


def _iterations(path: Path) -> list[tuple[int, float]]:
    """tenPAM's iterations on the first window's first block. With no gaps, the last stage's."""
    columns = {"window": int, "stage": str, "iteration": int, "objective": float}
    stages: dict[str, list[tuple[int, float]]] = defaultdict(list)
    for window, stage, iteration, objective in read_rows(path, columns):
        if window or "/" in stage or (stages.keys() - {stage}) & _TENPAM_STAGES:
            break
        stages[stage].append((iteration, objective))
    return next(reversed(stages.values()), [])


def _fitting(labels: Iterable[str]) -> int:
    """How many stand side by side in a legend."""
    return max(1, _LETTERS // (_SAMPLE + max(map(len, labels))))


def _legend(part: SubFigure, title: str) -> None:
    named = {str(line.get_label()): line for axes in part.axes for line in axes.get_lines()}
    if named:
        part.legend(
            named.values(), named, loc="outside lower center", ncols=_fitting(named), title=title
        )
