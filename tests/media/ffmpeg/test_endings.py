import pytest
from hypothesis import given
from hypothesis import strategies as st

from srtc_cli.errors import InputError
from srtc_cli.media.ffmpeg import endings
from tests.media.clips import Read, cut, noise, save_video

FORMS = {
    "wmv": ("-q:v", 2),
    "flv": ("-q:v", 2),
    "gif": (),
    "avi": ("-c:v", "ffv1"),
    "ogv": ("-c:v", "libtheora", "-q:v", 9, "-g", 1),
    "y4m": ("-pix_fmt", "yuv444p"),
}


@pytest.mark.parametrize("suffix", FORMS)
def test_a_cut_is_told_with_the_last_frame_and_a_whole_file_passes(tmp_path, suffix):
    path = save_video(tmp_path / f"a.{suffix}", noise(20, 48, 64), *FORMS[suffix])
    assert len(Read(path, strict=True).frames) == 20
    for share in (0.83, 0.71):
        read = Read(cut(path, share))
        (warning,) = read.warnings
        assert "cut short" in warning and f"ends with frame {len(read.frames) - 1}" in warning
    with pytest.raises(InputError, match="--strict"):
        Read(path, strict=True)


def test_a_live_flv_states_no_size_and_is_judged_by_its_last_packet(tmp_path):
    path = save_video(tmp_path / "a.flv", noise(20, 48, 64), "-flvflags", "no_duration_filesize")
    assert Read(path).warnings == []
    assert "cut short" in Read(cut(path, 0.7)).warnings[0]


@given(
    st.sampled_from(["asf", "avi", "flv", "gif", "matroska", "mov", "ogg", endings.Y4M]),
    st.binary(min_size=1, max_size=200),
)
def test_any_bytes_get_an_answer(tmp_path_factory, container, data):
    path = tmp_path_factory.getbasetemp() / "ending"
    path.write_bytes(data)
    assert isinstance(endings.sign_of_a_cut(path, container), str | None)
    assert endings.is_several_files(path, container) in (True, False)


@pytest.mark.parametrize("form", ["mp4", "mov -movflags +faststart", "wmv", "flv"], ids=str)
def test_files_end_to_end_are_refused_with_the_way_out(tmp_path, form):
    suffix, *options = form.split()
    path = save_video(tmp_path / f"a.{suffix}", noise(), *options)
    path.write_bytes(2 * path.read_bytes())
    with pytest.raises(InputError, match=r"end to end.*--join"):
        Read(path)
