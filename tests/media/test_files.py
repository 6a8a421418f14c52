import sys

import pytest

from srtc_cli.media.files import Witness, flush_all


def test_a_recording_may_grow_and_close_its_header_but_not_change(tmp_path):
    path, data = tmp_path / "a", bytes(range(200))
    path.write_bytes(data)
    witness = Witness(path)
    for later, same in (
        (b"head" + data[4:] + b"more", True),
        (data[::-1], False),
        (data[:-1], False),
    ):
        path.write_bytes(later)
        assert witness.holds == same
    path.unlink()
    assert not witness.holds


def test_macos_empties_the_drives_cache_once_for_many_files(tmp_path, monkeypatch):
    fcntl = pytest.importorskip("fcntl")
    asked, files = [], [tmp_path / name for name in "abc"]
    for path in files:
        path.touch()
    with monkeypatch.context() as macos:
        macos.setattr(sys, "platform", "darwin")
        macos.setattr(fcntl, "F_FULLFSYNC", 51, raising=False)
        macos.setattr(fcntl, "fcntl", lambda descriptor, command: asked.append(command))
        flush_all(files)
    assert asked == [51]
