import os
import struct
import subprocess
import zlib

import numpy as np
import pytest
import tifffile
from numpy.lib import format as npy_format

from srtc_cli.errors import InputError
from srtc_cli.media import limits
from srtc_cli.media.images import encode_png, write_image
from srtc_cli.media.readers import open_clip
from tests.media.clips import (
    Read,
    ffmpeg,
    linux_only,
    noise,
    picture,
    python,
    save_folder,
)


def refusal(path):
    with pytest.raises(InputError) as caught:
        Read(path)
    message = str(caught.value)
    assert str(path) in message
    assert "\n" not in message
    return message


@pytest.mark.parametrize("suffix", ["mp4", "txt", "gif", "npy", "tif", "png"])
def test_an_absent_empty_or_foreign_file_gets_one_line(tmp_path, suffix, capfd):
    path = tmp_path / f"a.{suffix}"
    assert "does not exist" in refusal(path)
    path.touch()
    assert "is empty" in refusal(path)
    path.write_text("Some notes on the clip.\n" * 200)
    assert " not a " in refusal(path)
    assert capfd.readouterr().err == ""


def test_sound_alone_is_refused(tmp_path):
    ffmpeg("-f", "lavfi", "-i", "sine=d=0.1", tmp_path / "a.mp4")
    assert "no video stream" in refusal(tmp_path / "a.mp4")


def test_a_folder_without_readable_frames_is_refused(tmp_path):
    assert "holds no frames" in refusal(tmp_path)
    (tmp_path / "1.png").touch()
    assert "No picture" in refusal(tmp_path)


@linux_only
def test_a_pipe_is_refused_without_waiting_on_it(tmp_path):
    os.mkfifo(tmp_path / "a.mp4")
    assert "pipe" in refusal(tmp_path / "a.mp4")


def test_8k_is_accepted(tmp_path):
    write_image(tmp_path / "a.png", np.zeros((4320, 8192), np.uint8))
    ffmpeg("-i", tmp_path / "a.png", "-c", "copy", tmp_path / "a.mov")
    assert open_clip(tmp_path / "a.png").size == open_clip(tmp_path / "a.mov").size == (4320, 8192)


@pytest.mark.parametrize("limit", ["MAX_FILES", "MAX_IMAGE_BYTES"])
def test_what_is_read_whole_is_limited(tmp_path, monkeypatch, limit):
    monkeypatch.setattr(limits, limit, 5)
    assert " 5 " in refusal(save_folder(tmp_path, noise()))


def absurd_files(folder, side):
    """Small files whose headers claim frames of `side` × `side`."""
    data = bytearray(encode_png(noise()[0]))
    data[16:24] = struct.pack(">II", side, side)
    data[29:33] = struct.pack(">I", zlib.crc32(data[12:29]))
    (folder / "a.png").write_bytes(data)
    (save_folder(folder / "frames", noise()) / "003.png").write_bytes(data)

    def patch(name, marker, offset, layout):
        picture(noise()[0]).save(folder / name)
        data = bytearray((folder / name).read_bytes())
        struct.pack_into(layout, data, data.index(marker) + offset, side, side)
        (folder / name).write_bytes(data)

    patch("a.jpg", b"\xff\xc0", 5, ">HH")
    patch("a.bmp", b"BM", 18, "<II")
    patch("a.gif", b"GIF", 6, "<HH")
    (folder / "a.y4m").write_text(f"YUV4MPEG2 W{side} H{side} F25:1 C444\nFRAME\n" + "x" * 99)
    tifffile.imwrite(folder / "a.tif", noise()[0], metadata=None)
    with tifffile.TiffFile(folder / "a.tif", mode="r+") as stack:
        for tag in ("ImageWidth", "ImageLength"):
            stack.pages[0].tags[tag].overwrite(side)
    for name, shape in (("wide.npy", (2, side, side)), ("long.npy", (side**3, 4, 4))):
        with (folder / name).open("wb") as file:
            header = {"descr": "<f8", "fortran_order": False, "shape": shape}
            npy_format.write_array_header_1_0(file, header)
            file.write(bytes(1000))
    return sorted(folder.iterdir())


@linux_only
@pytest.mark.parametrize("side", [15_000, 60_000])
def test_absurd_headers_are_refused_under_a_cap_on_memory_and_time(tmp_path, side):
    code = """
        import resource, sys
        import psutil, PIL.Image, srtc_cli.media.tiff
        from srtc_cli.errors import InputError
        from srtc_cli.media.readers import open_clip
        cap = psutil.Process().memory_info().vms + 200 * 2**20
        resource.setrlimit(resource.RLIMIT_AS, (cap, cap))
        resource.setrlimit(resource.RLIMIT_CPU, (20, 20))
        for path in sys.argv[1:]:
            try:
                open_clip(path)
            except InputError as error:
                print(error)
    """
    paths = absurd_files(tmp_path, side)
    done = subprocess.run(python(code, *paths), capture_output=True, text=True, check=True)
    for path, line in zip(paths, done.stdout.splitlines(), strict=True):
        assert line.startswith(str(path))
        assert "past the limit" in line
    assert done.stderr == ""
