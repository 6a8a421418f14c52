"""`srtc separate` with no solving: an earlier run's pictures stand in for the solver's.

    python -m benchmarks.runners.floor ANSWERS ARGUMENTS...

What a PNG costs depends on what it shows, so blank results would set the floor too low.
Numerical libraries are imported late, after the process is set up as the command sets it up.
"""

import sys
from functools import partial
from pathlib import Path

from srtc_cli.cli.main import main
from srtc_cli.host.process import prepare_process, quick_exit

PICTURES = ("background", "masks")


def unpack(run: Path, answers: Path) -> None:
    """Store a run's pictures as arrays, which take no decoding."""
    import numpy as np

    from srtc_cli.media.readers import open_clip

    answers.mkdir()
    for name in PICTURES:
        if not (run / name).is_dir():
            raise SystemExit(f"The floor needs srtc's {name}: keep that output, or --skip floor.")
        clip = open_clip(run / name)
        shape, masks = (clip.count, *clip.size), name == "masks"
        layout = (bool, shape) if masks else (clip.dtype, (*shape, clip.channels))
        array = np.lib.format.open_memmap(answers / f"{name}.npy", "w+", *layout)
        for at, picture in enumerate(clip.frames(0, None, sys.exit)):
            array[at] = picture[..., 0] if masks else picture
        array.flush()


def replayed(answers: Path, window, request, *unused):
    """In place of `separate_window`. The decoded frames are written as the recovered ones."""
    import numpy as np

    from srtc_cli.core.engine.carry import pack
    from srtc_cli.core.engine.window import WindowResult
    from srtc_cli.core.grid.levels import WHITE, Levels

    span, kept = slice(window.first + window.keep.start, window.done), window.frames[window.keep]
    stored = {name: np.asarray(np.load(answers / f"{name}.npy", "r")[span]) for name in PICTURES}
    return WindowResult(
        **stored,
        whole_masks=stored["masks"],
        recovered=kept,
        foreground=np.zeros(kept.shape, np.float32) if request.foreground else None,
        sketches=np.full(len(kept), None),
        model={},
        converged=True,
        threshold=0.0,
        objective=0.0,
        levels=Levels(),
        cuts=[],
        warnings=[],
        carry=pack((0.0, WHITE), []),
    )


def run(answers: Path, arguments: list[str]) -> int:
    from srtc_cli.core.engine import clip as engine

    assert hasattr(engine, "separate_window"), "The solver would run, and be timed as the floor."
    engine.separate_window = partial(replayed, answers)
    return main(["separate", "--quiet", *arguments])


if __name__ == "__main__":
    prepare_process()
    code = run(Path(sys.argv[1]), sys.argv[2:])
    quick_exit()
    sys.exit(code)
