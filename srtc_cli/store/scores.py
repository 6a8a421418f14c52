"""scores.json: what `srtc evaluate` last found for each kind of truth, kept for the report."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from srtc_cli.media.files import replacing
from srtc_cli.store.layout import SCORES

FORMAT_VERSION = 1
SECTIONS = ("masks", "background", "video")


def read_scores(run_dir: Path, record: Mapping[str, Any]) -> dict[str, Any]:
    """The saved sections, or none if they are damaged or belong to a run since replaced."""
    try:
        saved = json.loads((run_dir / SCORES).read_bytes())
    except (FileNotFoundError, ValueError):
        return {}
    if not isinstance(saved, dict) or any(saved.get(k) != v for k, v in _stamp(record).items()):
        return {}
    return {name: saved[name] for name in SECTIONS if name in saved}


def save_scores(run_dir: Path, record: Mapping[str, Any], sections: Mapping[str, Any]) -> None:
    """Store `sections`, and keep the saved ones of other kinds."""
    content = {**_stamp(record), **read_scores(run_dir, record), **sections}
    with replacing(run_dir / SCORES) as partial:
        partial.write_text(json.dumps(content, allow_nan=False) + "\n", encoding="ascii")


def _stamp(record: Mapping[str, Any]) -> dict[str, Any]:
    return {"format_version": FORMAT_VERSION, "run_id": record.get("run_id")}
