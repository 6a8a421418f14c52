"""The tracker's state in JSON's types, as a checkpoint holds it."""

import base64
import math
import zlib
from collections.abc import Mapping, Sequence
from dataclasses import fields
from typing import Any

import numpy as np

from srtc_cli.core.objects.identities import Identity, Registry, Views
from srtc_cli.core.objects.tracklets.appearance import MeanLook
from srtc_cli.core.objects.tracklets.linking import ESTABLISHED, Linker, TrackletView
from srtc_cli.core.objects.tracklets.picture import Picture
from srtc_cli.core.objects.tracklets.regions import union
from srtc_cli.core.objects.tracklets.specks import SURE, TrackEvidence
from srtc_cli.core.objects.tracklets.template import SIDE, Template
from srtc_cli.core.objects.tracklets.tracklet import Tracklet

Parts = tuple[Linker, Registry, list[Views]]


def save(linker: Linker, registry: Registry, waiting: Sequence[Views]) -> dict[str, Any]:
    state = _fields(linker) | _fields(registry)
    state["tracklets"] = [
        _fields(one) | {"template": _fields(one.template), "evidence": _fields(one.evidence)}
        for one in linker.tracklets
    ]
    state["known"] = [
        _fields(one) | {"appearance": _fields(one.appearance)} for one in registry.known
    ]
    for tracklet in state["tracklets"]:
        cells = zlib.compress(tracklet["template"]["cells"].astype("<f4").tobytes(), 1)
        tracklet["template"]["cells"] = base64.b64encode(cells).decode()
    return state | {"waiting": [[[key, *view] for key, view in one.items()] for one in waiting]}


def _made(kind: Any, stored: Mapping[str, Any], **parts: Any) -> Any:
    """A `kind` from `stored`, less the fields that only an earlier release had."""
    names = {field.name for field in fields(kind)}
    return kind(**{name: stored[name] for name in names & stored.keys()} | parts)


def _fields(record: Any) -> dict[str, Any]:
    """`asdict` without its slow deep copy. The tracker replaces its sequences, and changes none."""
    return {field.name: getattr(record, field.name) for field in fields(record)}


def load(state: Mapping[str, Any]) -> Parts:
    if "tracks" in state:
        return _from_version_2(state)
    tracklets = [
        _made(
            Tracklet,
            one,
            template=_template(one["template"]),
            evidence=_made(TrackEvidence, one["evidence"]),
        )
        for one in state["tracklets"]
    ]
    # Version 3 of the checkpoint had rows for every object that was followed, under its id.
    known = [
        _made(
            Identity,
            {"number": one["id"], "unreported": one["absent"], "neighbours": one.get("rivals")}
            | one,
            appearance=MeanLook(**one["appearance"]),
        )
        for one in state["known"]
    ]
    waiting: list[Views] = [
        {key: TrackletView(*view) for key, *view in one} for one in state["waiting"]
    ]
    registry = Registry(known, state["last_id"], state.get("last_number", state["last_id"]))
    return Linker(tracklets, state["count"]), registry, waiting


def _template(stored: dict[str, Any]) -> Any:
    cells = np.frombuffer(zlib.decompress(base64.b64decode(stored["cells"])), "<f4")
    return _made(Template, stored, cells=cells.astype(np.float32).reshape(SIDE, SIDE, -1))


def _from_version_2(state: Mapping[str, Any]) -> Parts:
    """Version 2 of the checkpoint held no frame back, and each object's shape in one frame."""
    linker, registry = Linker(), Registry([], state["last_id"], state["last_id"])
    for old in (one for one in state["tracks"] if one["id"]):
        (left, top), (across, down), missed = old["corner"], old["velocity"], old["missed"]
        picture = _picture_of_version_2(old["look"])
        region = union(picture.regions)
        linker.count += 1
        one = Tracklet(linker.count, Template.around(region, picture), (across, down))
        one.age, one.missed, one.credit = old["age"], missed, min(old["credit"], ESTABLISHED)
        one.evidence.score, appearance = SURE, MeanLook()
        look = one.start(region, picture)
        # One view gives no error from frame to frame, so the spread of its colours stands in.
        look[0] = one.template.error = float(np.std(old["look"]["colours"], axis=0).mean())
        appearance.add(look, 1.0)
        one.template.x, one.template.y = x, y = one.template.x + left, one.template.y + top
        seen = (x - missed * across, y - missed * down), (across, down), math.hypot(across, down)
        linker.tracklets.append(one)
        registry.known.append(
            Identity(
                old["id"], one.key, appearance, *seen, False, missed, missed, (), old["id"], missed
            )
        )
    registry.known.sort(key=lambda identity: identity.id)
    return linker, registry, []


def _picture_of_version_2(look: Mapping[str, Any]) -> Picture:
    """The shape is in runs, false first. The colours are of its pixels at about equal steps."""
    runs, colours = look["runs"], np.array(look["colours"], np.float32)
    shape = np.repeat(np.arange(len(runs)) % 2 == 1, runs).reshape(-1, look["width"])
    area = np.count_nonzero(shape)
    frame = np.zeros((*shape.shape, colours.shape[1]), np.float32)
    frame[shape] = colours[np.arange(area) * len(colours) // area]
    return Picture(shape, frame, ~shape, None)
