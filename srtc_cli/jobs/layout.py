"""The names in a run's folder."""

OUTPUTS = ("recovered", "background", "masks", "foreground", "observed", "model")
DEFAULT_OUTPUTS = OUTPUTS[:3]
RECOVERED = {
    "mp4": "recovered.mp4",
    "png": "recovered",
    "tiff": "recovered.tif",
    "npy": "recovered.npy",
}

RECORD = "run.json"
# Holds the lock, the checkpoint and half-made files. A finished run has none.
PRIVATE = ".srtc"
