"""The report as one HTML text. Everything that comes from the run passes through `_text`."""

import base64
import hashlib
import html
from collections.abc import Iterable, Mapping, Sequence
from importlib.resources import files
from string import Template
from typing import Any

from srtc_cli.core.objects.overlay import colour_of
from srtc_cli.report.activity import Activity, Trail
from srtc_cli.report.plots import Plot, draw_timeline
from srtc_cli.report.samples import Sample
from srtc_cli.report.scores import sources, summary_table
from srtc_cli.scoring.measures import Scores

Record = Mapping[str, Any]


def render_page(
    record: Record,
    scores: Scores,
    samples: Sequence[Sample],
    seconds: Mapping[int, float],
    plots: Sequence[Plot],
    activity: Activity | None,
) -> str:
    """The page. Its policy lets it run its own script and load nothing."""
    script, style = _asset("page.js"), _asset("page.css")
    return Template(_asset("page.html")).substitute(
        policy=f"default-src 'none'; img-src data:; script-src {_digest(script)}; "
        f"style-src {_digest(style)}",
        style=style,
        script=script,
        name=_text(record["input"]),
        version=_text(record["version"]),
        warnings=_warnings(record.get("warnings") or []),
        facts="".join(
            f"<div><dt>{name}</dt><dd>{_text(value)}</dd></div>" for name, value in _facts(record)
        ),
        last=len(samples) - 1,
        sampled=f"{len(samples)} of {record['frames']} frames, as small JPEG pictures.",
        samples="\n".join(_sample(sample, seconds.get(sample.index)) for sample in samples),
        activity=_activity(activity) if activity else "",
        scores=_scores(scores),
        plots="\n".join(map(_plot, plots)),
        settings="".join(
            f"<div><dt>{_text(name)}</dt><dd>{_text(_setting(value))}</dd></div>"
            for name, value in record["settings"].items()
        ),
    )


def _asset(name: str) -> str:
    return files("srtc_cli.report").joinpath(name).read_text(encoding="utf-8")


def _digest(source: str) -> str:
    return f"'sha256-{base64.b64encode(hashlib.sha256(source.encode()).digest()).decode()}'"


def _text(value: object) -> str:
    return html.escape(str(value))


def _embedded(kind: str, data: bytes) -> str:
    return f"data:image/{kind};base64,{base64.b64encode(data).decode()}"


def _facts(record: Record) -> Iterable[tuple[str, str]]:
    colour = "grey" if record.get("channels") == 1 else "colour"
    yield "Picture", f"{record.get('width')} × {record.get('height')}, {colour}"
    figures = (
        ("Frames", record["frames"], "{:,}"),
        ("Rate", record.get("fps"), "{:.4g} fps"),
        ("Missing", record.get("missing_ratio"), "{:.1%}"),
        ("Recovered PSNR", record.get("recovered_psnr"), "{:.1f} dB"),
        ("Threshold", record.get("threshold"), "{:.3g}"),
        ("Time", (record.get("seconds") or {}).get("total"), "{:,.1f} s"),
    )
    for name, value, form in figures:
        if isinstance(value, int | float):
            yield name, form.format(value)
    yield "Converged", _setting(record.get("converged"))


def _setting(value: object) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, list):
        return ", ".join(map(str, value))
    return "–" if value is None else str(value)


def _warnings(warnings: Sequence[str]) -> str:
    items = "".join(f"<li>{_text(warning)}</li>" for warning in warnings)
    return f'<section id="warnings"><h2>Warnings</h2><ul>{items}</ul></section>' if items else ""


def _sample(sample: Sample, seconds: float | None) -> str:
    sample.read()  # A damaged picture is an error here, not a blank in the browser.
    label = f"Frame {sample.index}"
    if seconds is not None:
        minutes, tenths = divmod(round(10 * seconds), 600)
        label += f" · {minutes}:{tenths / 10:04.1f}"
    return (
        f'<div data-label="{label}">'
        f'<img alt="" src="{_embedded("jpeg", sample.pictures.read_bytes())}">'
        f'<img alt="" src="{_embedded("png", sample.foreground.read_bytes())}"></div>'
    )


def _activity(activity: Activity) -> str:
    width, height = activity.size
    shown, count = len(activity.trails), activity.object_count
    which = f"The {shown} of {count:,} that range furthest" if shown < count else f"{count} in all"
    trails = "".join(_trail(trail, activity.size) for trail in activity.trails)
    return (
        f'<section id="activity"><figure><figcaption><b>Tracks</b> {which}. '
        "Each ends in a dot. Point at one for its id and frames.</figcaption>"
        f'<svg id="tracks" role="img" aria-label="Tracks" viewBox="-0.5 -0.5 {width} {height}">'
        f'<image x="-0.5" y="-0.5" width="{width}" height="{height}" preserveAspectRatio="none" '
        f'href="{_embedded("jpeg", activity.still)}"/>{trails}</svg></figure>'
        f"{_plot(draw_timeline(activity))}<div>{_track_table(activity)}</div>"
        f"<div>{_events(activity)}</div></section>"
    )


def _track_table(activity: Activity) -> str:
    if not activity.tracks:
        return ""
    names = "Id", "Frames", "Start, s", "End, s", "Seen in", "Distance, px", "px/s", "Area, px"
    table = _row("th", names)
    for track in activity.tracks:
        frames = f"{track.first_frame}–{track.last_frame}"
        times = f"{track.start_seconds:.3f}", f"{track.end_seconds:.3f}"
        sizes = f"{track.distance:.1f}", f"{track.mean_speed:.1f}", f"{track.mean_area:.0f}"
        table += _row("td", (track.id, frames, *times, track.frames, *sizes))
    return f'<div id="track-table" class="rows"><table>{table}</table></div>'


def _trail(trail: Trail, size: tuple[int, int]) -> str:
    colour = "#" + bytes(colour_of(trail.id)).hex()
    points = " ".join(f"{x:.1f},{y:.1f}" for x, y in trail.points)
    (x, y), (end_x, end_y) = trail.middle(), trail.points[-1]
    em = max(size) / 55
    x, y = min(max(x, em), size[0] - em), max(y - em / 3, em)
    label = f'<text x="{x:.1f}" y="{y:.1f}" font-size="{em:.2f}">{trail.id}</text>'
    return (
        f'<g fill="{colour}">'
        f"<title>Object {trail.id}, frames {trail.first_frame}–{trail.last_frame}</title>"
        f'<polyline class="rim" points="{points}"/><polyline stroke="{colour}" points="{points}"/>'
        f'<circle cx="{end_x:.1f}" cy="{end_y:.1f}" r="{em / 3.5:.2f}"/>'
        f"{label if trail.span > 3 * em else ''}</g>"
    )


def _events(activity: Activity) -> str:
    if not activity.events:
        return '<p class="note">Nothing came into view.</p>'
    table = _row("th", ("Event", "Frames", "Start, s", "End, s", "Objects", "Peak share"))
    for event in activity.events:
        frames = f"{event.first_frame}–{event.last_frame}"
        times = f"{event.start_seconds:.3f}", f"{event.end_seconds:.3f}"
        table += _row("td", (event.event, frames, *times, event.objects, f"{event.peak_share:.2%}"))
    shown, count = len(activity.events), activity.event_count
    rest = f'<p class="note">The first {shown} of {count:,} events.</p>' if shown < count else ""
    return f'<div id="events" class="rows"><table>{table}</table></div>{rest}'


def _scores(scores: Scores) -> str:
    if not scores:
        return ""
    header, *rows = summary_table(scores)
    table = _row("th", header) + "".join(_row("td", row) for row in rows)
    notes = "".join(f'<p class="note">{_text(line)}</p>' for line in sources(scores))
    return f'<section id="scores"><h2>Scores</h2><table>{table}</table>{notes}</section>'


def _row(tag: str, cells: Sequence[object]) -> str:
    return f"<tr>{''.join(f'<{tag}>{_text(cell)}</{tag}>' for cell in cells)}</tr>"


def _plot(plot: Plot) -> str:
    return (
        f"<figure><figcaption><b>{_text(plot.title)}</b> {_text(plot.caption)}</figcaption>"
        f'<img alt="{_text(plot.title)}" src="{_embedded("svg+xml", plot.svg)}"></figure>'
    )
