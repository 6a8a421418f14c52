import tracemalloc

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from srtc_cli.errors import InputError
from srtc_cli.scoring.mot import read_mot

PLAIN = "1,4,11,21,30.5,40,1,-1,-1,-1\n2,4,-2.5,21,30,40,1,-1,-1,-1\n"
BOXES = [[0, 4, 10, 20, 30.5, 40], [1, 4, -3.5, 20, 30, 40]]
HEADER = "frame,id,bb_left,bb_top,bb_width,bb_height,conf,x,y,z\n"
REUSING_FILES = settings(suppress_health_check=[HealthCheck.function_scoped_fixture])


@pytest.fixture
def read(tmp_path):
    def saved_and_read(content):
        path = tmp_path / "gt.txt"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_mot(path).scored.tolist()

    return saved_and_read


@pytest.mark.parametrize(
    "content",
    [
        PLAIN,
        HEADER + PLAIN,
        "# " + HEADER + PLAIN + "# the end",
        "Gate 3, May 2024\n\n" + HEADER + PLAIN + ",,,,,\n",
        "Bild,Nr,links,oben,Breite,Höhe\n".encode("cp1252") + PLAIN.encode(),
        PLAIN.replace(",", ";").replace(".", ","),
        PLAIN.replace(",", " ").replace(".", ","),
        PLAIN.replace(",1,-1,-1,-1", ""),
        PLAIN.replace("\n", "\r"),
        "frame,seconds,id,left,top,width,height,area\n0,0,4,10,20,30.5,40,9\n1,1,4,-3.5,20,30,40,9",
        "frame,id,left,top,width,height,class\n1,4,11,21,30.5,40,0\n2,4,-2.5,21,30,40,1",
        "frame,id,left,top,width,height\n" + PLAIN + "2,5,1,1,9,9,0",
        "1.000 4.000 11.000 21.000 30.500 40.000\n2.000 4.000 -2.500 21.000 30.000 40.000",
        PLAIN + "2,5,1,1,9,9,0,7,1\n",
        '"1.0","4.0","11","21","30,5","4e1"\n2,4,-2.5,21,30,40',
        "x,y,frame,id,left,top,w,h\n-1,-1,1,4,11,21,30.5,40\n-1,-1,2,4,-2.5,21,30,40",
        "ID,Frame,Seconds,X,Y,W,H\n4,1,0,11,21,30.5,40\n4,2,0.1,-2.5,21,30,40",
    ],
)
def test_the_same_boxes_however_they_are_saved(read, content):
    assert read(content) == BOXES


@pytest.mark.parametrize(
    "row",
    [
        '"1,001",7,"1,201.5",1,9.5,9',
        "1.001;7;1.201,5;1;9,5;9",
        "1\u00a0001;7;1\u202f201,5;1;9,5;9",
        "1,001\t7\t1201.5\t1\t9.5\t9",
    ],
)
def test_thousands_are_read_where_the_decimal_mark_is_plain(read, row):
    assert read(row) == [[1000, 7, 1200.5, 0, 9.5, 9]]


def test_a_large_file_that_is_no_text_is_refused_by_its_start(tmp_path):
    with (tmp_path / "day.mp4").open("wb") as file:
        file.truncate(2**26)
    tracemalloc.start()
    with pytest.raises(InputError, match="not text"):
        read_mot(tmp_path / "day.mp4")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 2**20


@REUSING_FILES
@given(
    st.sampled_from([",", ", ", ";", "\t", " ", "   ", "|"]),
    st.sampled_from(["\n", "\r\n", "\n\n", " \n \n"]),
    st.sampled_from(["", "\ufeff"]),
    st.sampled_from(["", HEADER, HEADER.upper()]),
)
def test_separators_line_ends_and_headers_combine(read, separator, end, mark, header):
    assert read(mark + (header + PLAIN).replace(",", separator).replace("\n", end)) == BOXES


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "no row"),
        (HEADER, "no row"),
        (b"\x89PNG\0\0", "not text"),
        (PLAIN.encode("utf-16"), "not text in UTF-8"),
        ('"1,000",7,5,5,9,9', "'1,000' as its frame, which may be thousands"),
        ("7;7;1.000;5;9;9", "'1.000' as its left, which may be thousands"),
        ("1.000\t7\t5\t5\t9\t9", "'1.000' as its frame, which may be thousands"),
        ("1,1,5,5\n", "Line 1 .* only 4"),
        (PLAIN + "\n3,4,1,1,9", "Line 4 .* only 5"),
        ("1,car,5,5,9,9\n" + PLAIN, "Line 1 .* 'car' as its id"),
        (PLAIN + HEADER, "Line 3 .* 'frame' as its frame"),
        ("1,1,nan,5,9,9", "'nan' as its left"),
        ("0.04,1,5,5,9,9", "whole number"),
        ("0,1,5,5,9,9", "count frames from 1"),
        ("1,-1,5,5,9,9,0.8", "detections"),
        ("1,1,5,5,0,9", "0×9"),
        (PLAIN + PLAIN, "Line 3 .* id 4 in frame 1 again"),
        ("1,1,5,5,9,9,0", "not to be scored"),
        ("frame,id,x1,y1,x2,y2\n1,1,5,5,9,9", "names no width"),
        ("frame,id,cx,cy,w,h\n1,1,5,5,9,9", "names no left"),
    ],
)
def test_a_wrong_file_is_refused_with_its_cause(read, content, cause):
    with pytest.raises(InputError, match=cause):
        read(content)


@REUSING_FILES
@given(st.binary() | st.text('0123456789,;.-e \t\n"#x'))
def test_anything_else_is_read_or_refused_in_one_line(read, content):
    try:
        assert all(len(row) == 6 for row in read(content))
    except InputError as error:
        assert "\n" not in str(error)
