import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from srtc_cli.core.grid.sample import VIEWS, evenly, sampler_of, stride


@given(st.integers(0, 2000), st.integers(1, 70))
def test_a_stream_of_unknown_length_is_sampled_evenly_to_its_end(count, most):
    sample = evenly(iter(range(count)), most)
    step = sample[1] if len(sample) > 1 else max(count, 1)
    assert sample == list(range(0, count, step))
    assert len(sample) == count if count <= most else most / 2 < len(sample) <= most


@given(st.integers(1, 10**6), st.integers(1, 70))
def test_the_stride_is_the_shortest_that_draws_few_enough(count, most):
    step = stride(count, most)
    assert len(range(0, count, step)) <= most
    assert step == 1 or len(range(0, count, step - 1)) > most


def test_an_unknown_or_empty_clip_has_a_stride_of_one():
    assert stride(None, 8) == stride(0, 8) == 1


def test_the_few_frames_that_show_each_hidden_place_are_found():
    frames, missing = np.arange(500), np.ones((500, 1, 3), bool)
    missing[101:104, 0, 0] = missing[400:, 0, 1] = missing[:, 0, 2] = False
    found = sampler_of(frames, missing)(64, np.array([[True, True, False]]))
    assert [frame for frame, _ in found] == [101, 102, 103, *range(400, 400 + VIEWS)]
