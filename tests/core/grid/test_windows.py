import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from srtc_cli.core.grid.windows import SMALLEST_WINDOW, first_needed, slide


def windows(count, size, done=0):
    stream = ((np.array(at), np.array(False)) for at in range(first_needed(done, size), count))
    return [(w.frames.tolist(), w.first, w.keep, w.done) for w in slide(stream, size, done)]


@given(st.integers(1, 150), st.integers(SMALLEST_WINDOW, 40))
def test_kept_frames_cover_the_stream_once(count, size):
    found = windows(count, size)
    assert [at for frames, _, keep, _ in found for at in frames[keep]] == list(range(count))
    for frames, first, _, _ in found:
        assert frames == list(range(first, first + len(frames)))
        assert min(size // 2, count) <= len(frames) <= size
    assert all(len(frames) == size for frames, *_ in found[:-1])


@given(st.integers(1, 150), st.integers(SMALLEST_WINDOW, 40))
def test_going_on_from_any_window_gives_the_same_windows(count, size):
    found = windows(count, size)
    for index, (*_, done) in enumerate(found):
        assert windows(count, size, done) == found[index + 1 :]
