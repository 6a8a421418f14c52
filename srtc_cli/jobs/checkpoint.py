"""What a run stores after each window, so that it can go on from there."""

import json
import zipfile
from collections.abc import Mapping
from dataclasses import asdict, dataclass, fields
from pathlib import Path
from typing import Any

import numpy as np
from numpy.lib import format as npy_format

from srtc_cli.errors import OutputError, writing
from srtc_cli.jobs.plan import Plan
from srtc_cli.jobs.totals import Totals
from srtc_cli.media.files import put_in_place
from srtc_cli.store.record import LOSS_KINDS, NewerFormatError, require_known_format

# Raised whenever a stored field, or a half-made file beside the checkpoint, changes its meaning.
# A new field needs only a default.
#   2: frames.csv ends with `seconds`, and the pieces of an MP4 state the input's tags.
#   3: the carry and the tracker's state have new contents, and objects have a tracks.csv.
#   4: objects.csv ends with `mean_value`, and the pieces of an MP4 state more of the input's tags.
CHECKPOINT_VERSION = 4

Arrays = Mapping[str, np.ndarray]

# The names under which the states of the engine and of the outputs are stored.
CARRY, OUTPUTS = "carry", "outputs"

_FILE = "checkpoint.npz"


@dataclass(frozen=True)
class Checkpoint:
    """The plan that cut the clip, the totals so far, and what the next window starts from.

    Attributes:
        states: The arrays of each part that remembers earlier windows, by a name with no dot.
        version: The format that it was stored in, for a part whose arrays have changed since.
    """

    plan: Plan
    totals: Totals
    states: Mapping[str, Arrays]
    version: int = CHECKPOINT_VERSION

    @property
    def carry(self) -> Arrays | None:
        return self.states.get(CARRY)


def has_checkpoint(work: Path) -> bool:
    return (work / _FILE).exists()


def save_checkpoint(work: Path, checkpoint: Checkpoint) -> None:
    """Replace the stored checkpoint in one step. What it vouches for must be flushed already."""
    state = {
        "version": CHECKPOINT_VERSION,
        "plan": asdict(checkpoint.plan),
        "tally": vars(checkpoint.totals),
    }
    arrays = {
        f"{part}.{name}": array
        for part, named in checkpoint.states.items()
        for name, array in named.items()
    }
    draft = work / "checkpoint.draft"
    save_arrays(draft, {"state": np.frombuffer(json.dumps(state).encode(), np.uint8), **arrays})
    put_in_place(draft, work / _FILE)


def load_checkpoint(work: Path) -> Checkpoint:
    """The stored checkpoint. Nothing in it is ever unpickled."""
    path = work / _FILE
    try:
        with np.load(path, allow_pickle=False) as stored:
            arrays = dict(stored)
        state = json.loads(arrays.pop("state").tobytes())
        require_known_format(path, state["version"], CHECKPOINT_VERSION)
        states: dict[str, dict[str, np.ndarray]] = {}
        for key, array in arrays.items():
            part, dot, name = key.partition(".")
            if dot:
                states.setdefault(part, {})[name] = array
        plan, totals = Plan(**_known(Plan, state["plan"])), Totals(**_known(Totals, state["tally"]))
        if state["version"] == 1:
            totals.untimed_rows = totals.untagged_video = True
        if state["version"] < 4:
            totals.rows_lack_means = totals.old_video = True
            totals.value_met = bool(totals.missing)
            totals.lost_frames = dict.fromkeys(LOSS_KINDS, 0) | totals.lost_frames
        return Checkpoint(plan, totals, states, state["version"])
    except NewerFormatError:
        raise
    except (ValueError, KeyError, TypeError, EOFError, zipfile.BadZipFile) as error:
        raise OutputError(f"{path} is damaged: start again with --force.") from error


def _known(kind: type, stored: Mapping[str, Any]) -> dict[str, Any]:
    """`stored` without the fields that another release has added."""
    return {field.name: stored[field.name] for field in fields(kind) if field.name in stored}


def save_arrays(path: Path, arrays: Arrays) -> None:
    """An .npz file under exactly this name. Only from NumPy 2.2 can `savez` refuse to pickle."""
    with writing(path), path.open("wb") as file, zipfile.ZipFile(file, "w") as archive:
        for name, array in arrays.items():
            with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                npy_format.write_array(member, np.asarray(array), allow_pickle=False)
