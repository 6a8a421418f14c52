import cv2
import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from srtc_cli.core.tenpam.weighted.pieces import pieces_of, pieces_round


def times_kept(pieces, shape):
    counts = np.zeros(shape, int)
    for piece in pieces:
        counts[piece.outer][piece.kept] += 1
    return counts


@settings(derandomize=True, deadline=None, max_examples=25)
@given(st.tuples(st.integers(1, 50), st.integers(1, 140), st.integers(1, 420)))
def test_every_voxel_is_kept_once(shape):
    assert np.all(times_kept(pieces_of(shape), shape) == 1)


def test_objects_are_kept_and_specks_are_not():
    objects = np.zeros((20, 201, 333), np.uint8)
    for t, frame in enumerate(objects):
        cv2.circle(frame, (150 + t, 100), 95, 1, thickness=9)
        cv2.circle(frame, (150, 100 + t), 12, 1, thickness=-1)
    specks = np.zeros_like(objects)
    specks[3, 5:9, 320:324] = 1
    counts = times_kept(pieces_round(objects + specks > 0), objects.shape)
    assert counts[objects > 0].all()
    assert not counts[specks > 0].any()
    assert not pieces_round(np.zeros(objects.shape, bool))
