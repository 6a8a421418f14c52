"""From a job and its opened clip to a plan."""

from collections.abc import Callable

from srtc_cli.core.engine.workspace import SHORT_WINDOW, workspace
from srtc_cli.core.loss import defects
from srtc_cli.errors import OutputError
from srtc_cli.host.memory import default_budget
from srtc_cli.jobs.job import Job
from srtc_cli.jobs.plan import Needs, Plan, make_plan
from srtc_cli.media.images import IMAGE_SUFFIXES
from srtc_cli.messages import size_text
from srtc_cli.source.concealed import REPAIR_BYTES
from srtc_cli.source.joined import open_joined
from srtc_cli.source.stream import Source, open_source
from srtc_cli.store.layout import video_count

_WITHOUT_FFMPEG = IMAGE_SUFFIXES | {".npy", ".mat"}


def choose_plan(job: Job, source: Source, stored: Plan | None, warn: Callable[[str], None]) -> Plan:
    """The plan that an earlier attempt `stored`, if it still fits, or else a new one."""
    plan = stored or plan_job(job, source)
    if job.max_memory and plan.peak_bytes > job.max_memory:
        raise OutputError(
            f"The run in {job.output} was planned for {size_text(plan.peak_bytes)} of memory: "
            "allow that with --max-memory, or start again with --force and without --resume."
        )
    if limit := job.max_memory or job.memory_share:
        source.limit_repair(limit - plan.peak_bytes)
    if job.window is None and plan.window < min(SHORT_WINDOW, source.estimate or SHORT_WINDOW):
        warn(
            f"Memory allows windows of only {plan.window} frames, so slow objects may sink "
            "into the background. Raise --max-memory, or shrink the frames with --scale."
        )
    return plan


def plan_job(job: Job, source: Source) -> Plan:
    videos = {
        "input" if name.startswith("piece") else name  # Pieces are read in turn.
        for name, path in job.sources().items()
        if path.is_file() and path.suffix.lower() not in _WITHOUT_FFMPEG
    }
    height, width, channels = source.input_shape
    needs = Needs(
        pixels=source.height * source.width,
        channels=source.channels,
        value_bytes=source.dtype.itemsize,
        solver=workspace(
            job.settings,
            (source.height, source.width, source.channels),
            foreground="foreground" in job.outputs,
            model="model" in job.outputs,
        ),
        input_pixels=height * width,
        decoders=len(videos) + 2 * source.live,  # A pipe is decoded twice, for concealed blocks.
        encoders=video_count(job.outputs, job.format),
        foreground="foreground" in job.outputs,
        labels="labels" in job.outputs,
        # This matters only below a window's length, and so short a video has its packets counted.
        most_frames=source.estimate,
        repair_bytes=_repair_bytes(source) if job.loss.find_loss else 0,
        input_bytes=source.held_bytes,
        search_bytes=defects.working_bytes(channels) if job.loss.find_defects else 0,
    )
    return make_plan(needs, job.max_memory or job.memory_share or default_budget(), job.window)


def _repair_bytes(source: Source) -> int:
    """What --find-loss holds for each input pixel."""
    from srtc_cli.core.loss.transients import working_bytes

    search = working_bytes(source.input_shape[2], source.dtype.itemsize)
    return search + REPAIR_BYTES * source.repairs_blocks


def source_of(job: Job, warn: Callable[[str], None] = lambda text: None) -> Source:
    """The frames of a job that reads files."""
    clip = open_joined(job.pieces or [job.input], job.selection.channel)
    return open_source(clip, job.selection, job.loss, strict=job.strict, warn=warn)


def peak_bytes(job: Job) -> int:
    """What `job` is expected to take, found without starting it."""
    source = source_of(job)
    return plan_job(job.for_input(source.natural_format), source).peak_bytes
