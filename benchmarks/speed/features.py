"""Each feature's command, and its alternative's.

A name in braces is one of the `Inputs`, or `out`, an empty folder. `python` runs a function of
calls.py, and `script` one of scripts.py. Where nothing else does the job, the alternative is the
nearest run of srtc without the feature.
"""

from typing import NamedTuple


class Feature(NamedTuple):
    command: str
    rival: str = ""
    alternative: str = ""


def _separate(words: str) -> str:
    return f"srtc separate -q -o {{out}} {words}"


_REPAIR, _WHOLE = _separate("{video} --missing 0.5"), _separate("{video}")
_MASKS = _separate("{video} --outputs masks")
_STANDARD = "--quality standard", _separate("{video} --missing 0.5 --scale 0.5")
_SUBTRACT = "MOG2", "script subtract {video} {out} 0"
_MEDIAN = "NumPy's median", "script median {array} {out}"
_REGIONS = "MOG2 and its regions", "script regions {video} {out}"
_X264 = "-preset veryfast -crf 18 {out}/video.mp4"

FEATURES = {
    "repair": Feature(_REPAIR, "Inpainting and MOG2", "script subtract {video} {out} 0.5"),
    "nothing-missing": Feature(_WHOLE, *_SUBTRACT),
    "blocks": Feature(
        _separate("{video} --missing 0.2 --pattern blocks --scale 0.5"),
        "Scattered loss",
        _STANDARD[1],
    ),
    "plain": Feature(_STANDARD[1] + " --quality plain", *_STANDARD),
    "best": Feature(_STANDARD[1] + " --quality best", *_STANDARD),
    "foreground": Feature(_STANDARD[1] + " --outputs +foreground,model", *_STANDARD),
    "absent-frames": Feature(
        _separate("{gappy} --outputs recovered"),
        "ffmpeg's minterpolate",
        f"ffmpeg -i {{gappy}} -vf minterpolate=25 {_X264}",
    ),
    "find-loss": Feature(_WHOLE + " --find-loss", "Without the flag", _WHOLE),
    "find-defects": Feature(_WHOLE + " --find-defects", "Without the flag", _WHOLE),
    "objects": Feature(_separate("{video} --outputs objects"), *_REGIONS),
    "overlay": Feature(
        _separate("{video} --outputs objects,overlay"),
        "MOG2 and its boxes",
        "script regions {video} {out} overlay.mp4",
    ),
    "clips": Feature(
        _separate("{events} --outputs recovered,objects,clips"),
        "Without clips",
        _separate("{events} --outputs recovered,objects"),
    ),
    "stacks": Feature(
        _separate("{video} --outputs labels,background-stack,background-video,mot"), *_SUBTRACT
    ),
    "folder": Feature(
        _separate("{frames} --format png"), "MOG2", "script subtract {frames}/%06d.png {out} 0"
    ),
    "tiff": Feature(_separate("{stack}"), "NumPy's median", "script median {stack} {out}"),
    "npy": Feature(_separate("{array}"), *_MEDIAN),
    "pipe": Feature(_separate("- < {stream}"), "The file", _separate("{stream}")),
    "join-ts": Feature(_separate("--join {ts_pieces}"), "The whole file", _separate("{stream}")),
    "join-mp4": Feature(_separate("--join {mp4_pieces}"), "The whole file", _separate("{stream}")),
    "start": Feature(
        _MASKS + " --frames 5 --start {late}", "From the first frame", _MASKS + " --frames 5"
    ),
    "jobs": Feature(_separate("{video} {stream} --outputs masks --jobs 2"), "One clip", _MASKS),
    "sweep": Feature(
        "srtc sweep {video} -q -o {out} --missing 0.2,0.5 --scale 0.5", "One run", _STANDARD[1]
    ),
    "degrade": Feature(
        "srtc degrade {video} -q -o {out} --missing 0.5", "OpenCV", "script degrade {video} {out}"
    ),
    "evaluate-masks": Feature(
        "srtc evaluate --masks {run}/masks --truth-masks {masks}",
        "OpenCV",
        "script score {run}/masks {masks}",
    ),
    "evaluate-video": Feature(
        "srtc evaluate --recovered {run}/recovered.mp4 --truth-video {video}",
        "OpenCV's PSNR and SSIM",
        "script compare {run}/recovered.mp4 {video}",
    ),
    "evaluate-tracks": Feature("srtc evaluate {run} --truth-tracks {run}/mot.txt"),
    "report": Feature("srtc report {run}"),
    "python-path": Feature("python path {video}", "The command", _WHOLE),
    "python-array": Feature("python array {array}", *_MEDIAN),
    "python-windows": Feature("python windows {video}", *_REGIONS),
    "python-load": Feature("python load {run}", "OpenCV", "script load {run}"),
}
