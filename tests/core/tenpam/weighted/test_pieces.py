import cv2
import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from srtc_cli.core.tenpam.weighted.pieces import pieces_of, pieces_round


def times_kept(pieces, shape):
    counts = np.zeros(shape, int)
    for piece in pieces:
        counts[piece.outer][piece.kept] += True if piece.owned is None else piece.owned
    return counts


@settings(derandomize=True, deadline=None, max_examples=25)
@given(st.tuples(st.integers(1, 50), st.integers(1, 140), st.integers(1, 420)))
def test_every_voxel_is_kept_once(shape):
    assert np.all(times_kept(pieces_of(shape), shape) == 1)


def test_objects_are_kept_once_even_when_one_box_holds_another():
    objects = np.zeros((20, 201, 333), np.uint8)
    for t, frame in enumerate(objects):
        cv2.circle(frame, (150 + t, 100), 95, 1, thickness=9)
        cv2.circle(frame, (150, 100 + t), 12, 1, thickness=-1)
    counts = times_kept(pieces_round(objects > 0), objects.shape)
    assert np.all(counts[objects > 0] == 1)
    assert counts.max() == 1
    assert not pieces_round(np.zeros(objects.shape, bool))
