"""The runs of a sweep. Cheap to import."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import fields, replace
from itertools import product
from pathlib import Path
from typing import Any

from srtc_cli.batch.serial import ScoredJob
from srtc_cli.errors import SettingError
from srtc_cli.jobs.job import Job
from srtc_cli.scoring.measures import Truths
from srtc_cli.store.layout import OUTPUTS

# The settings that take lists: each one's flag and column, and its name in a job's options.
SWEPT = {
    "missing": "ratio",
    "lam": "lam",
    "quality": "quality",
    "pattern": "pattern",
    "seed": "seed",
}
_WORDS = {"lam": "λ = {:g}", "quality": "{}", "pattern": "pattern {}", "seed": "seed {}"}
# More runs than this are a slip of the keyboard sooner than a plan.
MOST_RUNS = 10_000
# The output that each section of the scores is of.
_SCORED = {"masks": "masks", "background": "background", "video": "recovered", "tracks": "mot"}


def combinations(lists: Mapping[str, Sequence[Any]]) -> list[dict[str, Any]]:
    """Every choice of one value from each list. The last list's value changes first."""
    if (count := math.prod(map(len, lists.values()))) > MOST_RUNS:
        raise SettingError(
            f"These lists make {count:,} runs, and a sweep takes {MOST_RUNS:,} at most: "
            "shorten them, or make several sweeps."
        )
    return [dict(zip(lists, values, strict=True)) for values in product(*lists.values())]


def settings_of(job: Job) -> dict[str, Any]:
    options = job.options()
    return {column: options[name] for column, name in SWEPT.items()}


def varied(rows: Sequence[Mapping[str, Any]]) -> list[str]:
    """The settings in which these rows differ."""
    return [name for name in SWEPT if len({row[name] for row in rows}) > 1]


def in_words(settings: Mapping[str, Any], names: Sequence[str]) -> str:
    """Such as `50% missing, plain`."""
    forms = _WORDS | {"missing": f"{100 * settings['missing']:.4g}% missing"}
    return ", ".join(forms[name].format(settings[name]) for name in names)


def make_trials(jobs: Sequence[Job], truths: Truths, folder: Path) -> list[ScoredJob]:
    """`jobs`, each with a subfolder named for its settings and the outputs that its scores need."""
    chosen = list(map(settings_of, jobs))
    telling = varied(chosen) or ["missing"]
    spared = (truths.masks, truths.background, truths.video, truths.tracks)
    trials = []
    for number, (job, settings) in enumerate(zip(jobs, chosen, strict=True), 1):
        own = replace(truths, own_input=bool(settings["missing"]))
        outputs = {*job.outputs, *(_SCORED[section] for section in own.sections)}
        changes: dict[str, Any] = {
            "output": folder / "_".join(f"{name}-{value}" for name, value in settings.items()),
            "outputs": tuple(name for name in OUTPUTS if name in outputs),
            "label": f"{number}/{len(jobs)}, {in_words(settings, telling)}",
            "spared": tuple(filter(None, spared)),
        }
        given = {field.name: getattr(job, field.name) for field in fields(Job)}
        trials.append(ScoredJob(**given | changes, truths=own))
    return trials


def check_inputs(trial: ScoredJob) -> None:
    """Refuse, before any run starts, files that would fail them all."""
    from srtc_cli.jobs.sizing import source_of
    from srtc_cli.scoring.evaluate import check_truths
    from srtc_cli.scoring.results import Excerpt
    from srtc_cli.source.region import region_of

    source = source_of(trial)
    region_of(source, trial.roi)
    if trial.background:
        source.read_picture(trial.background)
    count = source.estimate or sum(1 for _ in source.stream())
    excerpt = Excerpt(
        name="each run",
        source=trial.input,
        frames=range(source.first_index, source.first_index + count),
        size=(source.height, source.width),
        channels=source.channels,
        dtype=source.dtype,
        scale=trial.selection.scale,
        channel=trial.selection.channel,
    )
    check_truths(excerpt, trial.truths)
