"""The report's plots, as SVG."""

import io
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, PercentFormatter

from srtc_cli.core.objects.overlay import colour_of
from srtc_cli.report.activity import Activity, Trail
from srtc_cli.report.scores import OUTPUTS, TITLES
from srtc_cli.scoring.measures import Scores
from srtc_cli.store.tables import Table

_CHANGES = {f"rel_change_{part.lower()}": part for part in ("X", "L", "S", "U1", "U2", "U3")}
HISTORY_COLUMNS = {"window": int, "stage": str, "objective": float} | dict.fromkeys(_CHANGES, float)
SHARE_COLUMNS = {"frame": int, "missing_share": float, "foreground_share": float}

# These bound a plot's size for a clip of any length. More would not show on a screen.
MOST_WINDOWS = 6
MOST_POINTS = 500
# With more lanes than this, a track's bar is too thin for its id.
MOST_NAMED_LANES = 20

# Okabe and Ito's colours, which colour-blind readers can tell apart.
COLOURS = ["#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9"]
STYLE: dict = {
    "axes.prop_cycle": f"cycler(color={COLOURS})",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.edgecolor": "#8a939e",
    "axes.grid": True,
    "grid.color": "#e8ebef",
    "font.size": 9,
    "legend.frameon": False,
    "svg.hashsalt": "srtc",
}


@dataclass(frozen=True)
class Plot:
    title: str
    caption: str
    svg: bytes


def draw_plots(history: Table, shares: Table, scores: Scores) -> list[Plot]:
    """The solver's progress, then what changes over the clip."""
    with matplotlib.rc_context(STYLE):
        plots = list(_solver_plots(history)) if len(history["window"]) else []
        for name, title in (("foreground_share", "Foreground"), ("missing_share", "Missing")):
            axes = _axes("Frame")
            _over_time(axes, shares["frame"], shares[name])
            axes.set_ylim(0, max(0.01, 1.1 * shares[name].max(initial=0)))
            axes.yaxis.set_major_formatter(PercentFormatter(1))
            plots.append(_finish(axes, f"{title} share", "Of each frame's pixels."))
        return [*plots, *_score_plots(scores)]


def draw_timeline(activity: Activity) -> Plot:
    """A bar for each track that is shown, above the number of objects in view."""
    edges = activity.edges
    with matplotlib.rc_context(STYLE):
        figure = Figure(figsize=(6.4, 3.4), layout="constrained")
        lanes, axes = figure.subplots(2, sharex=True, height_ratios=(2, 1))
        _track_bars(lanes, activity.trails, edges[-1] - edges[0])
        top = max(1, activity.crowds.max()) * 1.15
        axes.stairs(top * activity.busy, edges, fill=True, color="#d6e9f5", zorder=0)
        axes.stairs(activity.crowds, edges, fill=True, zorder=2)
        axes.set(xlim=(edges[0], edges[-1]), ylim=(0, top), xlabel="Frame", ylabel="In view")
        for axis, ticks in ((axes.xaxis, 8), (axes.yaxis, 3)):
            axis.set_major_locator(whole_numbers(ticks))
        caption = "A bar for each track, above the number of objects in view. Events are shaded."
        return _finish(axes, "Timeline", caption)


def _track_bars(axes: Axes, trails: Sequence[Trail], frames: int) -> None:
    """Each takes the first lane that is free, and is named if it has room."""
    ends: list[float] = []
    placed = []
    for trail in sorted(trails, key=lambda trail: trail.first_frame):
        lane = next((at for at, end in enumerate(ends) if end <= trail.first_frame), len(ends))
        length = max(trail.last_frame + 1 - trail.first_frame, frames / MOST_POINTS)
        ends[lane : lane + 1] = [trail.first_frame + length]
        placed.append((trail, lane, length))
    for trail, lane, length in placed:
        colour = np.divide(colour_of(trail.id), 255)
        axes.barh(lane, length, 0.8, trail.first_frame, color=colour, ec="#59636f", lw=0.4)
        if length > frames / 60 * len(str(trail.id)) and len(ends) <= MOST_NAMED_LANES:
            middle = trail.first_frame + length / 2
            axes.text(middle, lane, str(trail.id), ha="center", va="center_baseline", size=7)
    axes.set(ylim=(max(len(ends), 4) - 0.5, -0.5), yticks=[], ylabel="Tracks", axisbelow=True)


def _solver_plots(history: Table) -> Iterator[Plot]:
    windows = np.unique(history["window"])
    shown = windows[np.linspace(0, len(windows) - 1, min(len(windows), MOST_WINDOWS)).astype(int)]
    which = f" {len(shown)} of {len(windows)} windows, overlaid." if len(windows) > 1 else ""
    stages = list(dict.fromkeys(history["stage"]))
    objective, changes = _axes("Iteration"), _axes("Iteration")
    for window in shown:
        rows = np.flatnonzero(history["window"] == window)
        steps, names = np.arange(1, len(rows) + 1), history["stage"][rows]
        for run in np.split(np.arange(len(rows)), np.flatnonzero(names[1:] != names[:-1]) + 1):
            stage = names[run[0]]
            _curve(
                objective, steps[run], history["objective"][rows[run]], stage, stages.index(stage)
            )
            for colour, (column, part) in enumerate(_CHANGES.items()):
                _curve(changes, steps[run], history[column][rows[run]], part, colour)
    yield _finish(objective, "Objective", f"Each stage lowers an objective of its own.{which}")
    yield _finish(
        changes,
        "Relative changes",
        f"Of the clip X, the background L, the foreground S and the factors U.{which}",
    )


def _curve(axes: Axes, steps: np.ndarray, values: np.ndarray, label: str, colour: int) -> None:
    """A line on a log scale, which has no place for the zeros of a block held fixed."""
    if (values > 0).any():
        kept = slice(None, None, -(-len(steps) // MOST_POINTS))
        shown = np.where(values > 0, values, np.nan)
        axes.plot(steps[kept], shown[kept], ".-", color=f"C{colour}", label=label, lw=1.2, ms=4)
        if axes.get_yscale() != "log":
            axes.set_yscale("log")


def _score_plots(scores: Scores) -> Iterator[Plot]:
    for measure in ("f", "psnr"):
        having = {n: s["by_frame"] for n, s in scores.items() if measure in s.get("by_frame", ())}
        if having:
            axes = _axes("Frame")
            for name, columns in having.items():
                values = np.array(columns[measure], float)
                _over_time(axes, np.array(columns["frame"]), values, OUTPUTS[name])
            yield _finish(axes, TITLES[measure], "Against the truth, by frame.")


def _over_time(axes: Axes, frames: np.ndarray, values: np.ndarray, label: str = "") -> None:
    """A line; for a long clip, each stretch's mean within a band from its least to its most."""
    frames, values = frames[np.isfinite(values)], values[np.isfinite(values)]
    if len(frames) <= MOST_POINTS:
        axes.plot(frames, values, "-" if len(frames) > 1 else ".", label=label, lw=1.4)
        return
    starts = np.arange(MOST_POINTS) * len(frames) // MOST_POINTS
    means = np.add.reduceat(values, starts) / np.diff(starts, append=len(frames))
    (line,) = axes.plot(frames[starts], means, label=label, lw=1.1)
    low, high = np.minimum.reduceat(values, starts), np.maximum.reduceat(values, starts)
    axes.fill_between(frames[starts], low, high, color=line.get_color(), alpha=0.2, lw=0)


def _axes(across: str) -> Axes:
    axes = Figure(figsize=(6.4, 2.6), layout="constrained").add_subplot(xlabel=across)
    axes.xaxis.set_major_locator(whole_numbers(8))
    return axes


def whole_numbers(most: int) -> MaxNLocator:
    return MaxNLocator(most, integer=True, steps=[1, 2, 5, 10], min_n_ticks=1)


def _finish(axes: Axes, title: str, caption: str) -> Plot:
    lines, labels = axes.get_legend_handles_labels()
    if unique := dict(zip(labels, lines, strict=True)):
        axes.legend(unique.values(), unique, loc="upper left", bbox_to_anchor=(1, 1))
    svg = io.BytesIO()
    figure = axes.get_figure()
    assert isinstance(figure, Figure)
    figure.savefig(svg, format="svg", metadata={"Date": None})
    return Plot(title, caption, svg.getvalue())
