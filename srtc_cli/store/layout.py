"""The names in a run's folder."""

import re
from collections.abc import Collection
from pathlib import Path

OUTPUTS = (
    *("recovered", "background", "masks", "foreground", "observed", "model"),
    *("objects", "overlay", "background-video", "mot", "clips", "labels", "background-stack"),
)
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
OBJECT_TABLE = "objects.csv"
EVENT_TABLE = "events.csv"
TRACK_TABLE = "tracks.csv"
MOT = "mot.txt"
FOREGROUND = "foreground.npy"
OVERLAY = "overlay.mp4"
BACKGROUND_VIDEO = "background.mp4"
LABELS = "labels.tif"
BACKGROUND_STACK = "background.tif"
STILL = "background.png"
PREVIEW = "preview.png"
DEFECTS = "defects.png"
CLIPS = "clips"
SAMPLES = "samples"
REPORT = "report.html"
SCORES = "scores.json"
# In the parent of a batch's runs.
SUMMARY = "summary.csv"
# Holds the lock, the checkpoint and half-made files. A finished run has none.
PRIVATE = ".srtc"
# What is kept of standard input while a run reads it.
STREAM = Path(PRIVATE, "stream")

# The clips that are one file, which grows in pieces, and their formats.
STACKED = {
    **{file: format for format, file in RECOVERED.items() if format != "png"},
    **dict.fromkeys((OVERLAY, BACKGROUND_VIDEO), "mp4"),
    **dict.fromkeys((LABELS, BACKGROUND_STACK), "tiff"),
    FOREGROUND: "npy",
}

_NUMBERED = re.compile(r"\d{6,}(-\d{6,})?\.(png|jpg|tif|npz)")
_NUMBERED_CLIP = re.compile(r"\d{4,}\.mp4|\.\d{4,}\.mp4\.partial")

# The last two come from other commands, and would be stale beside another run.
_ALWAYS = (LOG, OBJECTIVE_TABLE, FRAME_TABLE, STILL, PREVIEW, SAMPLES, REPORT, SCORES)
# The files of the outputs that are not a folder of their own name, whatever the format.
_FILES = {
    "foreground": [FOREGROUND],
    "objects": [OBJECT_TABLE, EVENT_TABLE, TRACK_TABLE],
    "mot": [MOT],
    "clips": [CLIPS, OBJECT_TABLE, EVENT_TABLE, TRACK_TABLE],
    "overlay": [OVERLAY],
    "labels": [LABELS],
    "background-stack": [BACKGROUND_STACK],
    "background-video": [BACKGROUND_VIDEO],
}


def run_names(outputs: Collection[str], format: str, find_defects: bool) -> set[str]:
    """The files and subfolders, beside run.json, that belong to a run with these options."""
    return {*_ALWAYS, *output_names(outputs, format), *([DEFECTS] if find_defects else [])}


def output_names(outputs: Collection[str], format: str) -> list[str]:
    """The files and subfolders of these outputs. Only a subfolder has no suffix."""
    files = _FILES | {"recovered": [RECOVERED[format]] if format in RECOVERED else []}
    return [file for name in OUTPUTS if name in outputs for file in files.get(name, [name])]


def video_count(outputs: Collection[str], format: str) -> int:
    """How many are encoded as the run goes. Clips are cut from the recovered video."""
    names = output_names(outputs, format)
    videos = {name for name in names if name.endswith(".mp4")}
    return len(videos | {RECOVERED["mp4"]} if CLIPS in names else videos)


def plays_sound(outputs: Collection[str], format: str) -> bool:
    return bool({CLIPS, RECOVERED["mp4"]} & {*output_names(outputs, format)})


def is_numbered(path: Path) -> bool:
    """Whether srtc writes such a file into that subfolder. Any other file there is the user's."""
    return bool((_NUMBERED_CLIP if path.parent.name == CLIPS else _NUMBERED).fullmatch(path.name))
