"""How many planted sensor faults --find-defects finds, and how many good pixels it flags.

    python -m benchmarks.defects DATA

DATA is searched for folders named `input` that hold frames, as CDnet's and SBI's do. Each clip
gets faults, is stored, and is then read the way `srtc separate --find-defects` reads it.
With --sound, the clips get no faults, and --find-loss is measured too.
"""

import argparse
import subprocess
import tempfile
from pathlib import Path

import cv2
import numpy as np

from srtc_cli.media.ffmpeg.process import executable
from srtc_cli.source.stream import Loss, Selection, open_source

KINDS = ("dead", "white", "stuck", "hot")
PLANTED_SHARE = 0.005
# Grey levels that a hot pixel adds to the scene, whose noise it keeps.
HOT_OFFSET = (40, 120)
# Mean change, in grey levels, from which a fault counts as visible.
VISIBLE = 20
FRAMES, SOUND_FRAMES = 80, 40
STORES = ("lossless", "jpeg-90", "h264-18", "h264-23")


def read(folder, grey):
    """`FRAMES` frames from the middle of the clip."""
    count = open_source(folder, Selection(gray=True), Loss(), warn=print).estimate
    selection = Selection(start=max(0, (count - FRAMES) // 2), frames=FRAMES, gray=grey)
    source = open_source(folder, selection, Loss(), warn=print)
    return np.stack([sample.frame for sample in source.stream()])


def plant(frames, generator):
    """The damaged clip, and each pixel's index in `KINDS` or -1. A column of each kind fails."""
    size = frames.shape[1:3]
    kind = generator.integers(len(KINDS), size=size)
    kind[generator.random(size) >= PLANTED_SHARE] = -1
    level = generator.integers(256, size=size)
    offset = generator.integers(*HOT_OFFSET, size=size)
    columns = generator.choice(size[1], len(KINDS), replace=False)
    kind[:, columns] = range(len(KINDS))
    level[:, columns], offset[:, columns] = level[0, columns], offset[0, columns]
    damaged = frames.copy()
    damaged[:, kind == 0], damaged[:, kind == 1] = 0, 255
    damaged[:, kind == 2] = level[kind == 2, None]
    damaged[:, kind == 3] = np.minimum(frames[:, kind == 3] + offset[kind == 3, None], 255)
    return damaged, kind, columns


def store(frames, how, folder):
    codec, _, quality = how.partition("-")
    if codec == "lossless":
        np.save(folder / "clip.npy", frames)
        return folder / "clip.npy"
    if codec == "jpeg":
        for index, frame in enumerate(frames):
            options = [cv2.IMWRITE_JPEG_QUALITY, int(quality)]
            cv2.imwrite(str(folder / f"{index}.jpg"), frame[..., ::-1], options)
        return folder
    _, height, width, channels = frames.shape
    command = [executable(), "-v", "error", "-f", "rawvideo", "-s", f"{width}x{height}"]
    command += ["-pix_fmt", "gray" if channels == 1 else "rgb24", "-i", "-", "-crf", quality]
    command += ["-preset", "fast", "-threads", "1", "-pix_fmt", "yuv420p", str(folder / "clip.mp4")]
    subprocess.run(command, input=frames.tobytes(), check=True)
    return folder / "clip.mp4"


def find(frames, how):
    with tempfile.TemporaryDirectory() as scratch:
        path = store(frames, how, Path(scratch))
        return open_source(path, Selection(), Loss(find_defects=True), warn=print).defects


def measure(frames, how, seed):
    """Shares found, of visible pixels in all, by kind and in columns; then shares flagged."""
    damaged, kind, columns = plant(frames, np.random.default_rng(seed))
    change = np.mean([cv2.absdiff(*pair) for pair in zip(damaged, frames, strict=True)], axis=0)
    visible = np.atleast_3d(change).mean(axis=2) >= VISIBLE
    lone = visible.copy()
    lone[:, columns] = False
    found = find(damaged, how)
    parts = [lone, *(lone & (kind == index) for index in range(len(KINDS))), visible & ~lone]
    shares = [found[part].mean() for part in parts]
    return shares, [found[kind < 0].mean(), find(frames, how).mean()]


def flagged_when_sound(folder):
    """Shares of the pixels that --find-defects and --find-loss each take for missing."""
    count = open_source(folder, Selection(gray=True), Loss(), warn=print).estimate
    selection = Selection(start=max(0, (count - SOUND_FRAMES) // 2), frames=SOUND_FRAMES)
    for loss in Loss(find_defects=True), Loss(find_loss=True):
        source = open_source(folder, selection, loss, warn=print)
        yield np.mean([sample.missing.mean() for sample in source.stream()])


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("data", type=Path)
    parser.add_argument("--stores", nargs="+", choices=STORES, default=STORES)
    parser.add_argument("--gray", action="store_true")
    parser.add_argument("--sound", action="store_true")
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    folders = sorted(options.data.glob("**/input"))
    if not folders:
        parser.error(f"{options.data} holds no folder named input")
    if options.sound:
        print("| clip | --find-defects | --find-loss |\n|---|---|---|")
        for folder in folders:
            cells = (f"{share:.3%}" for share in flagged_when_sound(folder))
            print("|", " | ".join([folder.parent.name, *cells]), "|", flush=True)
        return
    titles = ["clip", "stored as", "found", *KINDS, "columns", "good flagged", "clean flagged"]
    print("|", " | ".join(titles), "|\n" + "|---" * len(titles) + "|")
    for folder in folders:
        frames = read(folder, options.gray)
        for how in options.stores:
            found, flagged = measure(frames, how, options.seed)
            cells = [f"{share:.1%}" for share in found] + [f"{share:.3%}" for share in flagged]
            print("|", " | ".join([folder.parent.name, how, *cells]), "|", flush=True)


if __name__ == "__main__":
    main()
