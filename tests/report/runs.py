"""Small run folders with known content, made without the solver."""

import csv
import json
from dataclasses import astuple, fields
from itertools import groupby

import numpy as np

from srtc_cli.core.grid.levels import Levels
from srtc_cli.core.objects.events import Event
from srtc_cli.core.objects.sighting import Sighting
from srtc_cli.core.objects.summary import Summariser, TrackSummary
from srtc_cli.history import Iteration
from srtc_cli.media.images import write_image
from srtc_cli.report.samples import save_samples

HEIGHT, WIDTH = 32, 48


def square(index):
    """A foreground that does not overlap the one before or after it."""
    foreground = np.zeros((HEIGHT, WIDTH), bool)
    top, left = 8 * (index // 6 % 4), 8 * (index % 6)
    foreground[top : top + 8, left : left + 8] = True
    return foreground


def write_folder(folder, pictures, name="{:06d}.png"):
    """`pictures` maps each file's number to its content."""
    folder.mkdir(parents=True)
    for number, picture in pictures.items():
        write_image(folder / name.format(number), picture)
    return folder


def write_table(path, header, rows):
    with path.open("w", newline="") as file:
        csv.writer(file).writerows([header, *rows])


def write_history(folder, windows):
    history = [
        Iteration(
            window=window,
            stage=stage,
            iteration=step,
            objective=1e3 + 1e4 / step,
            fit=1,
            tv=1,
            rel_change_s=0.5**step,
        )
        for window in range(windows)
        for stage in ("first", "second")
        for step in range(1, 9)
    ]
    header = [field.name for field in fields(Iteration)]
    write_table(folder / "objective.csv", header, map(astuple, history))


def make_run(folder, source, indices=range(12), **record):
    """A finished run whose masks are `square`, on clips of the flat levels 60, 120 and 180."""
    masks = np.stack([square(index) for index in indices])
    frames, recovered, background = (
        np.full((*masks.shape, 1), level, np.uint8) for level in (60, 120, 180)
    )
    for name, clip in (("masks", masks), ("recovered", recovered), ("background", background)):
        write_folder(folder / name, dict(zip(indices, clip, strict=True)))
    save_samples(
        folder / "samples",
        position=0,
        indices=indices,
        frames=frames,
        missing=np.zeros_like(masks),
        pictures=lambda at: (recovered[at], background[at]),
        masks=masks,
        levels=Levels(),
    )
    write_history(folder, 2)
    header = ["frame", "missing_share", "foreground_share", "seconds"]
    write_table(folder / "frames.csv", header, ([at, 0, 1 / 24, 60 * at] for at in indices))
    outputs = ["recovered", "background", "masks"]
    whole = {
        "format_version": 1,
        "version": "1.0",
        "run_id": "first",
        "input": str(source),
        "settings": {"lam": 0.25, "scale": 1.0, "format": "png", "outputs": outputs},
        "frames": len(indices),
        "first_frame": indices[0],
        "height": HEIGHT,
        "width": WIDTH,
        "channels": 1,
        "dtype": "uint8",
        "fps": 10.0,
        "warnings": [],
    }
    (folder / "run.json").write_text(json.dumps(whole | record))
    return folder


def add_objects(folder, places, events, still=None):
    """Give a run its objects, each place as frame, id, x and y, and its rows of events."""
    header = ["frame", "seconds", "id", "left", "top", "width", "height", "area", "x", "y"]
    rows = ([frame, frame / 10, id, 0, 0, 1, 1, 1, x, y] for frame, id, x, y in places)
    write_table(folder / "objects.csv", header, rows)
    write_table(folder / "events.csv", Event._fields, events)
    summariser, tracks = Summariser(), []
    for frame, found in groupby(places, lambda place: place[0]):
        objects = [Sighting(frame, id, 0, 0, 1, 1, 1, x, y) for _, id, x, y in found]
        tracks += summariser.update(frame, frame / 10, objects)
    write_table(folder / "tracks.csv", TrackSummary._fields, tracks + summariser.finish(0.1))
    still = np.uint8(180) if still is None else still
    write_image(folder / "background.png", np.full((HEIGHT, WIDTH, *still.shape), still))
    record = json.loads((folder / "run.json").read_text())
    record["settings"]["outputs"].append("objects")
    record["format_version"] = 3
    (folder / "run.json").write_text(json.dumps(record))
