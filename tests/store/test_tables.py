import pytest
from hypothesis import given
from hypothesis import strategies as st

from srtc_cli.errors import OutputError
from srtc_cli.store.tables import append_rows, finish_sorted, seconds_text, upgrade_rows


@given(st.floats(0, 1e7))
def test_seconds_are_plain_decimals(seconds):
    text = seconds_text(seconds)
    assert text.replace(".", "", 1).isdigit()
    assert float(text) == pytest.approx(seconds, abs=1e-6)


def test_rows_of_a_lost_attempt_are_dropped_and_lost_rows_are_an_error(tmp_path):
    path = tmp_path / "a.csv"
    length = append_rows(path, 0, ["a"], [[1]])
    append_rows(path, length, ["a"], [[2], [3]])
    length = append_rows(path, length, ["a"], [[4]])
    assert path.read_text() == "a\n1\n4\n"
    with pytest.raises(OutputError, match="lost rows"):
        append_rows(path, length + 1, ["a"], [])


def test_an_old_table_that_is_cut_short_is_refused_and_left_alone(tmp_path):
    path, text = tmp_path / "frames.csv", "frame,missing_share,foreground_share\n0,0,0.5\n1,0,0."
    path.write_text(text)
    with pytest.raises(OutputError, match="lost rows"):
        upgrade_rows(path, len(text) + 2, "abcd", 2, str)
    assert [file.read_text() for file in tmp_path.iterdir()] == [text]


def test_sorting_at_the_end_can_be_repeated_from_the_length_before(tmp_path):
    path, header = tmp_path / "tracks.csv", ("id", "frames")
    length = append_rows(path, 0, header, [(10, 5), (2, 6)])
    for _ in range(2):
        assert finish_sorted(path, length, header, [(1, 700)]) == path.stat().st_size
        assert path.read_text() == "id,frames\n1,700\n2,6\n10,5\n"
