"""`srtc evaluate`: score a run, or another tool's output, against its truth."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import click

from srtc_cli.cli.flags import Grouped, flag, group
from srtc_cli.cli.options import PATH, Parsed
from srtc_cli.errors import OutputError, SettingError, SrtcError
from srtc_cli.messages import explain, printable
from srtc_cli.scoring.measures import MEASURES, Requirement, Truths, pooled

EXAMPLES = """\b
Examples:
  srtc evaluate highway_srtc --truth-masks highway/groundtruth --require 'f>=0.9'
  srtc evaluate clip_srtc --truth-video clean.mp4 --truth-background empty.png --json
  srtc evaluate gate_srtc --truth-tracks gt.txt
  srtc evaluate --masks subsense/ --truth-masks highway/groundtruth"""

truth_flags = group(
    "Truth",
    flag(
        "--truth-masks",
        type=PATH,
        help="True foreground: a folder or any clip, white on black or in CDnet's labels.",
    ),
    flag("--truth-background", type=PATH, metavar="IMAGE", help="The empty scene."),
    flag("--truth-video", type=PATH, metavar="INPUT", help="The clip before its damage."),
    flag(
        "--truth-tracks",
        type=PATH,
        metavar="FILE",
        help="True boxes with their ids, in MOTChallenge's format.",
    ),
    flag(
        "--truth-start",
        type=int,
        metavar="INDEX",
        help="The truth frame, counted from 0, that goes with the input's first frame. "
        "By default the files' numbers tell.",
    ),
)

other_flags = group(
    "Another tool's output, in place of RUN_DIR",
    flag("--masks", type=PATH, help="Its foreground masks: a folder or any clip."),
    flag("--recovered", type=PATH, metavar="INPUT", help="Its repaired clip."),
)

result_flags = group(
    "Result",
    flag(
        "--require",
        "requirements",
        type=Parsed("bound", Requirement.parse),
        multiple=True,
        help="Exit with 1 unless this holds, such as 'f>=0.9'. It can be repeated. "
        f"The measures are {', '.join(MEASURES)} and seconds.",
    ),
    flag("--by-frame", is_flag=True, help="Also print every frame's scores."),
    flag("--json", "as_json", is_flag=True, help="Print JSON instead of a table."),
)


def truths_of(values: dict[str, Any]) -> Truths:
    """What `truth_flags` were given, with absolute paths."""
    given = {name[6:]: value for name, value in values.items() if name.startswith("truth_")}
    start = given.pop("start")
    return Truths(start=start, **{name: path and path.absolute() for name, path in given.items()})


@click.command(
    "evaluate", cls=Grouped, epilog=EXAMPLES, short_help="Score a run against its truth."
)
@click.argument("run_dir", type=PATH, required=False)
@truth_flags
@other_flags
@result_flags
def command(
    run_dir: Path | None,
    masks: Path | None,
    recovered: Path | None,
    requirements: Sequence[Requirement],
    by_frame: bool,
    as_json: bool,
    **values: Any,
) -> None:
    """Score the run in RUN_DIR: precision, recall and F of its masks, PSNR and SSIM of its
    background and recovered clip, and IDF1, MOTA and identity switches of its tracks.

    With no truth given, a run made with --missing is compared with its own input. The scores are
    also saved in RUN_DIR/scores.json, for `srtc report`.
    """
    from srtc_cli.report.scores import aligned, frame_table, sources, summary_table
    from srtc_cli.store.record import to_json

    if bool(run_dir) == bool(masks or recovered):
        raise click.UsageError("Give either RUN_DIR, or another tool's --masks or --recovered.")
    truths, seconds = truths_of(values), None
    if run_dir:
        scores, seconds = _score_run(run_dir, truths, requirements)
    else:
        scores = _score_other(masks, recovered, truths, requirements)
    if as_json:
        for section in () if by_frame else scores.values():
            section.pop("by_frame", None)
        click.echo(to_json(scores))
    else:
        for line in sources(scores):
            click.echo(printable(line), err=True)
        if by_frame and any("by_frame" in section for section in scores.values()):
            click.echo(aligned(frame_table(scores), labels=0) + "\n")
        click.echo(aligned(summary_table(scores), labels=2))
    measured = pooled(scores) | {"seconds": seconds}
    if failures := [text for one in requirements if (text := one.failure(measured))]:
        raise SrtcError(" ".join(failures))


def _score_run(
    folder: Path, truths: Truths, requirements: Sequence[Requirement]
) -> tuple[dict[str, Any], float | None]:
    """Its scores, which are also saved, and the seconds that it took."""
    from srtc_cli.scoring.evaluate import evaluate
    from srtc_cli.scoring.results import FinishedRun
    from srtc_cli.store.scores import save_scores

    run = FinishedRun(folder)
    wanted = not truths.sections or "video" in _needs(requirements)
    truths = replace(truths, own_input=wanted and "recovered_psnr" in run.record)
    if not truths.sections:
        raise SettingError(
            "There is nothing to compare with: give --truth-masks, --truth-background, "
            "--truth-video or --truth-tracks."
        )
    _check_requirements(requirements, truths)
    scores = evaluate(run, truths, _warn)
    try:
        save_scores(folder, run.record, scores)
    except (OutputError, OSError) as error:
        _warn(f"The scores are not saved. {explain(error)}")
    return scores, run.record.get("seconds", {}).get("total")


def _score_other(
    masks: Path | None, recovered: Path | None, truths: Truths, requirements: Sequence[Requirement]
) -> dict[str, Any]:
    from srtc_cli.scoring.evaluate import score_masks, score_video
    from srtc_cli.scoring.results import OtherOutput

    if truths.sections != ["masks"] * bool(masks) + ["video"] * bool(recovered):
        raise click.UsageError(
            "--masks goes with --truth-masks, and --recovered with --truth-video: "
            "give both of a pair, and no other truth."
        )
    _check_requirements(requirements, truths)
    scores = {}
    if masks and truths.masks:
        scores["masks"] = score_masks(OtherOutput(masks), truths.masks, truths.start, _warn)
    if recovered and truths.video:
        scores["video"] = score_video(OtherOutput(recovered), truths.video, truths.start, _warn)
    return scores


def _needs(requirements: Sequence[Requirement]) -> dict[str, Requirement]:
    """A requirement for each section of the scores that any is about."""
    return {MEASURES[one.measure][0]: one for one in requirements if one.measure in MEASURES}


def _check_requirements(requirements: Sequence[Requirement], truths: Truths) -> None:
    for section, one in _needs(requirements).items():
        if section not in truths.sections:
            raise SrtcError(
                f"{one} cannot hold, as nothing gives {one.measure}: add --truth-{section}."
            )


def _warn(message: str) -> None:
    click.echo(printable(f"warning: {message}"), err=True)
