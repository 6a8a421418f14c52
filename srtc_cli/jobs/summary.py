"""What a job says about its clip: a line before solving, flags that are idle, and run.json."""

from collections.abc import Iterable, Iterator
from itertools import chain, islice
from typing import Any

import numpy as np

from srtc_cli.core.grid.sample import Pair
from srtc_cli.errors import InputError
from srtc_cli.host.process import check_stop
from srtc_cli.jobs.job import Job, default_options, flag_of
from srtc_cli.jobs.plan import Plan
from srtc_cli.jobs.totals import Totals
from srtc_cli.source.prescan import observed_later
from srtc_cli.source.stream import Source
from srtc_cli.store.folder import Record
from srtc_cli.store.layout import video_count
from srtc_cli.store.record import plain


def describe(source: Source, stream: Iterable[Pair], window: int) -> tuple[str, Iterator[Pair]]:
    """What the clip is, judged by its first window, and the stream with no frame used up.

    Refuses a clip that cannot be solved.
    """
    rest = iter(stream)
    head = list(islice(rest, window + 1))
    if len(head) < 2:
        raise InputError(
            f"{source.path} gives only one frame, and a background takes at least two: "
            "give a longer clip, or select more of it."
        )
    share = np.mean([np.count_nonzero(missing) / missing.size for _, missing in head[:window]])
    goes_on = source.live and len(head) > window
    if (
        share == 1
        and not goes_on
        and (source.live or not observed_later(source, window, check_stop))
    ):
        raise InputError(
            f"No pixel is observed in the selected frames of {source.path}: check "
            "--missing-value and the mask's polarity (--missing-mask or --observed-mask)."
        )
    kind = "grey" if source.channels == 1 else "colour"
    where = "" if len(head) <= window else f" in the first {window} frames"
    line = (
        f"{source.width}×{source.height} {kind} at {source.fps:.4g} frames a second; "
        f"{share:.1%} of the pixels{where} are missing."
    )
    # Popped, so that each frame is freed once the engine is done with it.
    return line, chain((head.pop(0) for _ in range(len(head))), rest)


def idle_flags(job: Job, auto_format: bool, totals: Totals | None) -> Iterator[str]:
    """A warning for each flag that is not at its default and cannot affect the run.

    Some show only in the `totals` of the whole clip.
    """
    wanted = set(job.outputs)
    published = job.settings.quality == "plain" or "foreground" in wanted
    no_gaps = totals and not totals.missing and "no pixel is missing"
    repairs = job.needs_pictures or "objects" in wanted
    no_repair = no_gaps if repairs else "no output holds the repair"
    no_steps = job.settings.fill == "background" and "--fill background takes no steps"
    reasons = {
        "solver": not published and "it serves only --quality plain and the foreground output",
        "rho": not published and (no_steps or no_repair),
        "fill": no_repair,
        "quality": job.settings.quality == "best" and no_repair,
        "seed": not job.loss.ratio and "it serves only --missing",
        "missing_value": totals and not totals.value_met and "no pixel holds that value",
        "format": not auto_format
        and "recovered" not in wanted
        and "--outputs leaves out recovered",
        "crf": not video_count(job.outputs, job.format) and "no output is an MP4",
    }
    options, defaults = job.options(), default_options()
    for name, reason in reasons.items():
        if reason and options.get(name) != defaults.get(name):
            yield f"{flag_of(name)} has no effect on this run, as {reason}."


def describe_loss(totals: Totals) -> str:
    phrases = {
        "absent": "{} absent frames were put back",
        "flat": "{} flat frames were filled",
        "concealed": "concealed blocks were repaired in {} frames",
        "transient": "specks or bands were filled in {} frames",
    }
    found = [phrases[kind].format(count) for kind, count in totals.lost_frames.items() if count]
    return f"Loss found: {'; '.join(found) or 'none'}."


def run_record(intent: Record, source: Source, plan: Plan, totals: Totals) -> dict[str, Any]:
    """The content of run.json."""
    record = {
        **intent,
        "frames": totals.frames,
        "first_frame": source.first_index,
        "height": source.height,
        "width": source.width,
        "channels": source.channels,
        "dtype": source.dtype.name,
        "fps": source.fps,
        "plan": vars(plan),
        **totals.results(source.height * source.width, source.dtype),
        "warnings": totals.warnings,
        "seconds": {name: round(value, 3) for name, value in totals.seconds.items()},
    }
    return dict(plain(record))
