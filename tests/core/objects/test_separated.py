"""From a damaged clip, through `separate`, to objects and events."""

import subprocess
import sys

import numpy as np
import pytest

from srtc_cli import separate
from srtc_cli.core.objects.events import EventFinder
from srtc_cli.core.objects.sighting import Sighting
from tests.core.objects.paths import assert_followed, follow, paint, walk
from tests.core.scenes import lost

FRAMES, FPS, SIZE = 110, 10, (96, 160)
# The first two cross, and the third comes two seconds after they have gone.
BODIES = [
    walk((6, 40), (2, 0), FRAMES, (10, 10), range(8, 62), size=SIZE),
    walk((154, 50), (-2, 0), FRAMES, (9, 13), range(12, 58), oval=True, size=SIZE),
    walk((-130, -60), (2, 1), FRAMES, (12, 9), range(82, 104), size=SIZE),
]


@pytest.fixture(scope="module", params=[0, 0.5, 0.9])
def ratio(request):
    return request.param


@pytest.fixture(scope="module")
def result(ratio):
    clip = paint(BODIES)
    return separate(clip, lost(clip.shape, ratio), window=48)


def test_each_object_has_one_id_and_a_centroid_within_a_pixel(result, ratio):
    # With a tenth of the pixels, an outline is in doubt in a crossing and where it ends abruptly.
    assert_followed(result.objects, BODIES, within=2.5 if ratio > 0.5 else 1)
    errors = np.concatenate([follow(result.objects, body)[1] for body in BODIES])
    assert np.mean(errors <= 1) >= 0.85


def test_events_start_and_end_within_two_frames(result):
    finder, events = EventFinder(), []
    for at, mask in enumerate(result.masks):
        rows = [Sighting(*row) for row in result.objects[result.objects.frame == at].tolist()]
        events += finder.update(at / FPS, rows, mask.mean())
    events += finder.finish(1 / FPS)
    assert [event.objects for event in events] == [2, 1]
    frames = np.array([(event.first_frame, event.last_frame) for event in events])
    assert np.abs(frames - [(8, 61), (82, 103)]).max() <= 2


def test_an_empty_scene_has_the_columns_and_no_rows():
    objects = separate(paint([np.zeros((12, 32, 32), bool)])).objects
    assert objects.dtype.names == (
        "frame",
        "id",
        "left",
        "top",
        "width",
        "height",
        "area",
        "x",
        "y",
        "mean_value",
    )
    assert len(objects) == 0


def test_nothing_is_tracked_until_it_is_asked_for():
    script = """
import sys, numpy, srtc_cli
result = srtc_cli.separate(numpy.zeros((8, 16, 16), "uint8"))
assert "srtc_cli.core.objects.tracker" not in sys.modules
assert result.objects is result.objects
assert "srtc_cli.core.objects.tracker" in sys.modules
"""
    subprocess.run([sys.executable, "-c", script], check=True)
