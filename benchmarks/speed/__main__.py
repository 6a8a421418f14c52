"""Time every feature on a made-up input and on one ten times as long, and print a Markdown table.

    python -m benchmarks.speed
    python -m benchmarks.speed --only objects join-mp4
    python -m benchmarks.speed --only repair --size 1280 720 --frames 16 --video VIDEO

Each job is a process of its own, from files to files, so its time includes starting Python.
Let nothing else run meanwhile, or else read only the CPU seconds.
"""

import argparse
import tempfile
from collections.abc import Iterator, Sequence
from functools import cache
from pathlib import Path

from benchmarks.speed.cost import Cost, cost_of
from benchmarks.speed.features import FEATURES
from benchmarks.speed.inputs import Inputs

LONGER = 10
COLUMNS = "Feature", "Short", "Long", "Growth", "MiB", "Alternative", "Short", "Long", "Ratio"


def table(options: argparse.Namespace, work: Path) -> Iterator[Sequence[str]]:
    """Seconds are CPU / wall. Growth and ratio are in CPU seconds, and the ratio on long input."""
    short, long = (
        Inputs(work / str(frames), frames, *options.size, options.video)
        for frames in (options.frames, LONGER * options.frames)
    )
    measured = cache(cost_of)  # One feature's run may be another's alternative.
    yield COLUMNS
    yield ["---"] * len(COLUMNS)
    for name in options.only:
        command, rival, alternative = FEATURES[name]
        ours = [measured(command, inputs) for inputs in (short, long)]
        row = [name, *map(_seconds, ours), f"{ours[1].cpu / ours[0].cpu:.1f}"]
        row.append(f"{ours[1].peak / 2**20:.0f}")
        if alternative:
            theirs = [measured(alternative, inputs) for inputs in (short, long)]
            row += [rival, *map(_seconds, theirs), f"{ours[1].cpu / theirs[1].cpu:.2f}"]
        yield row + [""] * (len(COLUMNS) - len(row))


def _seconds(cost: Cost) -> str:
    return f"{cost.cpu:.1f} / {cost.wall:.1f}"


def main(argv: Sequence[str] | None = None) -> None:
    layout = argparse.RawDescriptionHelpFormatter
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=layout)
    add = parser.add_argument
    names = ", ".join(FEATURES)
    add("--only", nargs="+", choices=FEATURES, default=[*FEATURES], metavar="FEATURE", help=names)
    add("--frames", type=int, default=30, help="of the short input (default: %(default)s)")
    add("--size", type=int, nargs=2, default=(256, 192), metavar=("WIDTH", "HEIGHT"))
    add("--video", type=Path, help="footage from a fixed camera, in place of the made-up street")
    options = parser.parse_args(argv)
    if options.frames < 10 or any(side < 48 or side % 2 for side in options.size):
        parser.error("give 10 --frames or more, and an even --size of 48 or more")
    with tempfile.TemporaryDirectory(prefix="srtc-speed-") as work:
        for row in table(options, Path(work)):
            print("|", " | ".join(row), "|", flush=True)


if __name__ == "__main__":
    main()
