"""From a job and its opened clip to a plan. Importing this loads the solver, and so Numba."""

from srtc_cli.core import defects
from srtc_cli.core.pipeline import working_bytes
from srtc_cli.jobs.job import Job
from srtc_cli.jobs.memory import default_budget
from srtc_cli.jobs.plan import Needs, Plan, make_plan
from srtc_cli.jobs.source import Source, open_source
from srtc_cli.media.images import IMAGE_SUFFIXES

_WITHOUT_FFMPEG = IMAGE_SUFFIXES | {".npy"}


def plan_job(job: Job, source: Source) -> Plan:
    videos = {
        name
        for name, path in job.sources().items()
        if path.is_file() and path.suffix.lower() not in _WITHOUT_FFMPEG
    }
    height, width, channels = source.input_shape
    needs = Needs(
        pixels=source.height * source.width,
        channels=source.channels,
        value_bytes=source.dtype.itemsize,
        solver_bytes=working_bytes(job.settings, source.channels),
        input_pixels=height * width,
        decoders=len(videos),
        encoders=int(job.format == "mp4" and "recovered" in job.outputs),
        foreground="foreground" in job.outputs,
        # This matters only below a window's length, and so short a video has its packets counted.
        most_frames=source.estimate,
        search_bytes=defects.working_bytes(channels) if job.loss.find_defects else 0,
    )
    return make_plan(needs, job.max_memory or job.memory_share or default_budget(), job.window)


def peak_bytes(job: Job) -> int:
    """What `job` is expected to take, found without starting it."""
    source = open_source(job.input, job.selection, job.loss, warn=lambda text: None)
    return plan_job(job, source).peak_bytes
