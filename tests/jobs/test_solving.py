import numba

from srtc_cli.jobs.solving import COMPILING, compile_notice


def test_the_notice_comes_once_and_only_when_something_compiles():
    double = numba.njit(lambda value: 2 * value)
    notes = []
    with compile_notice(notes.append):
        assert (double(1), double(1.5)) == (2, 3.0)
    assert notes == [COMPILING]
    with compile_notice(notes.append):
        assert double(2) == 4
    assert notes == [COMPILING]
