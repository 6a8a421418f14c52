"""Small clips for the jobs' tests, and a way to compare whole run folders."""

import json

import numpy as np

from srtc_cli.media.images import read_image
from srtc_cli.media.writers import ClipWriter
from tests.media.clips import save_folder

FRAMES, HEIGHT, WIDTH = 30, 24, 32
# Cuts FRAMES into four windows, which deliver 9, 17, 25 and 30 frames.
WINDOWS = ("--window", "10", "--missing", "0.3")


def moving_square(frames=FRAMES, channels=1, seed=0):
    """(T, H, W, C) of a bright square that crosses a noisy scene, and where the square is."""
    rng = np.random.default_rng(seed)
    rows, columns = np.mgrid[:HEIGHT, :WIDTH]
    scene = (50 + rows + 2 * columns)[..., None] + 10 * np.arange(channels)
    clip = scene + rng.normal(0, 1.5, (frames, HEIGHT, WIDTH, channels))
    square = np.zeros(clip.shape[:3], bool)
    for time in range(frames):
        left = 2 * time % (WIDTH - 6)
        square[time, 8:15, left : left + 6] = True
    clip[square] = 240
    return clip.round().astype(np.uint8), square


def save_clip(path, **how):
    """`moving_square` as .npy, .mp4, or without a suffix as a folder of PNG frames."""
    clip, _ = moving_square(**how)
    path.parent.mkdir(parents=True, exist_ok=True)
    if not path.suffix:
        return save_folder(path, clip, "{:06d}.png")
    writer = ClipWriter(path.parent, path.stem, path.suffix[1:], 25.0)
    writer.write(0, clip)
    return writer.finish()


def record_of(folder):
    return json.loads((folder / "run.json").read_text())


def files_of(folder):
    """Every file's bytes, by its path within `folder`."""
    found = (path for path in folder.rglob("*") if path.is_file())
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in found}


def results_of(folder):
    """All that a finished run holds, but for clock readings and the run's identity."""
    files = files_of(folder)
    del files["progress.log"]
    rows = files["objective.csv"].splitlines()
    files["objective.csv"] = [row.rpartition(b",")[0] for row in rows]
    for name in [name for name in files if name.endswith(".npz")]:
        with np.load(folder / name) as arrays:
            files[name] = {key: array.tobytes() for key, array in arrays.items()}
    # ISA-L may deflate the same pixels to other bytes.
    for name in [name for name in files if name.endswith(".png")]:
        pixels = read_image(folder / name)
        files[name] = pixels.shape, pixels.tobytes()
    record = record_of(folder)
    del record["run_id"], record["seconds"]
    return files | {"run.json": record}
