import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from srtc_cli.core.grid.windows import SMALLEST_WINDOW, first_needed, slide


def windows(count, size, done=0, lost=()):
    times = range(first_needed(done, size), count)
    stream = ((np.array(at), np.full((32, 32), at in lost)) for at in times)
    return [
        (np.array(w.frames).tolist(), w.first, w.keep, w.done) for w in slide(stream, size, done)
    ]


@given(st.integers(1, 150), st.integers(SMALLEST_WINDOW, 40), st.sets(st.integers(0, 99)))
def test_kept_frames_cover_the_stream_once(count, size, lost):
    found = windows(count, size, lost=lost)
    assert [at for frames, _, keep, _ in found for at in frames[keep]] == list(range(count))
    for frames, first, _, _ in found:
        assert frames == list(range(first, first + len(frames)))
        assert min(size // 2, count) <= len(frames) <= size
    assert all(len(frames) == size for frames, *_ in found[:-1])


@given(st.integers(1, 150), st.integers(SMALLEST_WINDOW, 40), st.sets(st.integers(0, 99)))
def test_going_on_from_any_window_gives_the_same_windows(count, size, lost):
    found = windows(count, size, lost=lost)
    for index, (*_, done) in enumerate(found):
        assert windows(count, size, done, lost) == found[index + 1 :]


@given(st.integers(1, 90), st.integers(1, 5))
def test_lost_frames_are_solved_with_the_frames_on_both_sides(first, length):
    lost = range(first, first + length)
    for frames, _, keep, _ in windows(100, 24, lost=lost):
        if set(lost) & set(frames[keep]):
            assert frames[0] < first
            assert frames[-1] > lost[-1]
