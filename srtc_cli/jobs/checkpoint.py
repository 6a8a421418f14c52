"""What a run stores after each window, so that it can go on from there."""

import json
import zipfile
from collections.abc import Mapping
from dataclasses import asdict, dataclass, fields
from pathlib import Path
from typing import Any

import numpy as np

from srtc_cli.errors import OutputError
from srtc_cli.jobs.plan import Plan
from srtc_cli.jobs.totals import Totals
from srtc_cli.store.record import NewerFormatError, require_known_format

# Raised whenever a stored field, or a half-made file beside the checkpoint, changes its meaning.
# A new field needs only a default.
CHECKPOINT_VERSION = 1

_FILE = "checkpoint.npz"
_CARRY = "carry."


@dataclass(frozen=True)
class Checkpoint:
    """The plan that cut the clip, the totals so far, and what the next window starts from."""

    plan: Plan
    totals: Totals
    carry: Mapping[str, np.ndarray]


def has_checkpoint(work: Path) -> bool:
    return (work / _FILE).exists()


def save_checkpoint(work: Path, checkpoint: Checkpoint) -> None:
    """Replace the stored checkpoint in one step."""
    state = {
        "version": CHECKPOINT_VERSION,
        "plan": asdict(checkpoint.plan),
        "tally": asdict(checkpoint.totals),
    }
    arrays = {_CARRY + name: np.asarray(array) for name, array in checkpoint.carry.items()}
    draft = work / "checkpoint.draft"
    save_arrays(draft, {"state": np.frombuffer(json.dumps(state).encode(), np.uint8), **arrays})
    draft.replace(work / _FILE)


def load_checkpoint(work: Path) -> Checkpoint:
    """The stored checkpoint. Nothing in it is ever unpickled."""
    path = work / _FILE
    try:
        with np.load(path, allow_pickle=False) as stored:
            arrays = dict(stored)
        state = json.loads(arrays.pop("state").tobytes())
        require_known_format(path, state["version"], CHECKPOINT_VERSION)
        carry = {name.removeprefix(_CARRY): array for name, array in arrays.items()}
        plan, totals = _known(Plan, state["plan"]), _known(Totals, state["tally"])
        return Checkpoint(Plan(**plan), Totals(**totals), carry)
    except NewerFormatError:
        raise
    except (ValueError, KeyError, TypeError, EOFError, zipfile.BadZipFile) as error:
        raise OutputError(f"{path} is damaged: start again with --force.") from error


def _known(kind: type, stored: Mapping[str, Any]) -> dict[str, Any]:
    """`stored` without the fields that another release has added."""
    return {field.name: stored[field.name] for field in fields(kind) if field.name in stored}


def save_arrays(path: Path, arrays: Mapping[str, np.ndarray]) -> None:
    """An .npz file under exactly this name."""
    with path.open("wb") as file:
        np.savez(file, allow_pickle=False, **arrays)
