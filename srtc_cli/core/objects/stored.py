"""The tracker's state in JSON's types, as a checkpoint holds it."""

import base64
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


def _fields(record: Any) -> dict[str, Any]:
    """`asdict` without its slow deep copy. The tracker replaces its sequences, and changes none."""
    return {field.name: getattr(record, field.name) for field in fields(record)}


def load(state: Mapping[str, Any]) -> Parts:
    if "tracks" in state:
        return _from_version_2(state)
    tracklets, known = [], []
    for one in state["tracklets"]:
        parts = {
            "template": _template(one["template"]),
            "evidence": TrackEvidence(**one["evidence"]),
        }
        tracklets.append(_made(Tracklet, one | parts))
    for one in state["known"]:
        # Version 3 of the checkpoint had rows for every object that was followed, under its id.
        old = {"number": one["id"], "unreported": one["absent"], "neighbours": one.get("rivals")}
        known.append(_made(Identity, old | one | {"appearance": MeanLook(**one["appearance"])}))
    waiting: list[Views] = [
        {key: TrackletView(*view) for key, *view in one} for one in state["waiting"]
    ]
    registry = Registry(known, state["last_id"], state.get("last_number", state["last_id"]))
    return Linker(tracklets, state["count"]), registry, waiting


def _made(kind: Any, stored: Mapping[str, Any]) -> Any:
    """A `kind` from `stored`, less the fields that only an earlier release had."""
    return kind(**{one.name: stored[one.name] for one in fields(kind) if one.name in stored})


def _template(stored: dict[str, Any]) -> Any:
    cells = np.frombuffer(zlib.decompress(base64.b64decode(stored["cells"])), "<f4")
    return _made(Template, stored | {"cells": cells.astype(np.float32).reshape(SIDE, SIDE, -1)})


def _from_version_2(state: Mapping[str, Any]) -> Parts:
    """Version 2 of the checkpoint held no frame back, and each object's shape as runs, false first.

    Their colours are learnt again.
    """
    tracklets, known = [], []
    for old in sorted((one for one in state["tracks"] if one["id"]), key=lambda one: one["id"]):
        id, missed, look = old["id"], old["missed"], old["look"]
        pixels = np.repeat(np.arange(len(look["runs"])) % 2 == 1, look["runs"])
        shape = pixels.reshape(-1, look["width"])
        blank = np.zeros((*shape.shape, len(look["colours"][0])))
        picture = Picture(shape, blank, np.ones_like(shape), None)
        region = union(picture.regions)
        one = Tracklet(id, Template.around(region, picture), old["velocity"], old["age"], missed)
        one.start(region, picture)
        one.credit, one.evidence.score = min(old["credit"], ESTABLISHED), SURE
        one.template.x, one.template.y = place = np.add(region.centroid, old["corner"]).tolist()
        tracklets.append(one)
        seen = {"place": place, "velocity": one.velocity, "absent": missed, "unreported": missed}
        known.append(Identity(id, id, number=id, **seen))
    last = state["last_id"]
    return Linker(tracklets, last), Registry(known, last, last), []
