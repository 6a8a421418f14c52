"""Preloaded into Dask workers: any that starts a clip named killer.npy dies."""

import os
import time

from srtc_cli.jobs import separate

_run_job = separate.run_job


def _run_or_die(job, tell):
    if job.input.stem == "killer":
        time.sleep(0.2)  # Lets the messages that are on their way leave.
        with (job.input.parent / "deaths").open("a") as deaths:
            deaths.write("x")
        os._exit(1)
    return _run_job(job, tell)


separate.run_job = _run_or_die
