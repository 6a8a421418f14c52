"""The names in a run's folder."""

import re
from collections.abc import Collection

OUTPUTS = ("recovered", "background", "masks", "foreground", "observed", "model")
DEFAULT_OUTPUTS = OUTPUTS[:3]
RECOVERED = {
    "mp4": "recovered.mp4",
    "png": "recovered",
    "tiff": "recovered.tif",
    "npy": "recovered.npy",
}

RECORD = "run.json"
LOG = "progress.log"
OBJECTIVE_TABLE = "objective.csv"
FRAME_TABLE = "frames.csv"
FOREGROUND = "foreground.npy"
STILL = "background.png"
PREVIEW = "preview.png"
DEFECTS = "defects.png"
SAMPLES = "samples"
REPORT = "report.html"
SCORES = "scores.json"
# Holds the lock, the checkpoint and half-made files. A finished run has none.
PRIVATE = ".srtc"

# The files that srtc writes into a run's subfolders. Any other file there is the user's.
NUMBERED = re.compile(r"\d{6,}(-\d{6,})?\.(png|jpg|tif|npz)")

# The last two come from other commands, and would be stale beside another run.
_ALWAYS = (LOG, OBJECTIVE_TABLE, FRAME_TABLE, STILL, PREVIEW, SAMPLES, REPORT, SCORES)


def run_names(outputs: Collection[str], format: str, find_defects: bool) -> set[str]:
    """The files and subfolders, beside run.json, that belong to a run with these options."""
    renamed = {"recovered": RECOVERED.get(format), "foreground": FOREGROUND}
    chosen = (renamed.get(name, name) for name in OUTPUTS if name in outputs)
    return {*_ALWAYS, *filter(None, chosen), *([DEFECTS] if find_defects else [])}
