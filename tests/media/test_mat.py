import struct

import numpy as np
import pytest
from scipy.io import savemat
from scipy.sparse import csc_matrix

from srtc_cli.errors import InputError
from srtc_cli.media.readers import open_clip
from srtc_cli.source.stream import Loss
from tests.media.clips import Read, assert_same, cut, noise
from tests.media.test_npy import filmed


def save(path, compress=True, **variables):
    savemat(path, variables, do_compression=compress)
    return path


def time_last(frames):
    return np.moveaxis(frames, 0, -1).squeeze()


@pytest.mark.parametrize("dtype", ["u1", "u2", "i2", "f4", "f8"])
@pytest.mark.parametrize("channels", [1, 3])
def test_the_one_clip_is_taken_with_time_last(tmp_path, channels, dtype):
    frames = noise(channels=channels).astype(dtype)
    others = {"fps": 25, "name": "hall", "still": frames[0], "sizes": [[1, 2], [3, 4]]}
    path = save(tmp_path / "a.mat", dtype == "u1", video=time_last(frames), **others)
    assert_same(Read(path).frames, frames)
    assert_same(Read(path, start=2, frames=3).frames, frames[2:5])


def test_a_mask_is_a_logical_clip_or_picture(tmp_path):
    clip = save(tmp_path / "a.mat", video=time_last(noise()))
    known = noise(channels=1)[..., 0] > 99
    for mask, wanted in (time_last(known), known), (known[0], known[[0] * 6]):
        loss = Loss(observed_mask=save(tmp_path / "mask.mat", omega=mask))
        assert_same(Read(clip, loss).missing, ~wanted)


def test_what_cannot_be_read_is_named_with_the_way_out(tmp_path):
    video = time_last(noise(channels=1))
    (tmp_path / "new.mat").write_bytes(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM" + bytes(400))
    (tmp_path / "text.mat").write_text("# Created by Octave\n# name: a\n" * 9)
    causes = {
        save(tmp_path / "two.mat", X=video, L=video): r"several .* X \(24×32×6 uint8\), L \(",
        save(tmp_path / "none.mat", a=np.ones((4, 4, 2, 5))): r"no H×W×T .* a \(4×4×2×5 double",
        save(tmp_path / "complex.mat", a=video * 1j): "complex",
        save(tmp_path / "sparse.mat", a=csc_matrix(video[..., 0] > 99)): r"sparse.* full\(",
        cut(save(tmp_path / "cut.mat", a=video), 0.5): "damaged",
        cut(save(tmp_path / "stub.mat", a=video), 0.01): "damaged",
        tmp_path / "new.mat": r"7\.3.*'-v7'",
        tmp_path / "text.mat": "not a binary MATLAB file",
    }
    for path, cause in causes.items():
        with pytest.raises(InputError, match=cause):
            Read(path)


@pytest.mark.parametrize("name", ["a", "a_longer_name"])
def test_no_damaged_byte_of_a_header_crashes_the_reader(tmp_path, name):
    frames = noise(channels=1)
    path = save(tmp_path / "a.mat", False, fps=25, **{name: time_last(frames)}, after=1)
    whole, refused = path.read_bytes(), 0
    values = whole.index(time_last(frames).tobytes("F"))
    for at in range(128, values):
        for byte in 0, 19, 255:
            path.write_bytes(whole[:at] + bytes([byte]) + whole[at + 1 :])
            try:
                assert np.shape(list(open_clip(path).frames(0, None, pytest.fail))) == frames.shape
            except InputError:
                refused += 1
    assert refused


def test_the_plan_counts_the_whole_array(tmp_path, srtc):
    save(tmp_path / "a.mat", video=np.zeros((128, 128, 2400)))
    assert "at least" in srtc("separate", "a.mat", "--max-memory", "500M").refusal()


def test_omega_beside_the_clip_says_what_was_observed(tmp_path):
    frames, known = noise(channels=1), noise(channels=1)[..., 0] > 99
    path = save(tmp_path / "a.mat", X=time_last(frames), Omega=time_last(known))
    read, lost = zip(*open_clip(path).marked_frames(0, None, print), strict=True)
    assert_same(np.stack(read), frames)
    assert_same(np.stack(lost), ~known)
    path = save(tmp_path / "b.mat", seen=time_last(known), X=time_last(frames))
    assert_same(Read(path, Loss(observed_mask=path)).missing, ~known)


def test_an_object_beside_the_clip_is_passed_over(tmp_path):
    def element(kind, data):
        return struct.pack("<II", kind, len(data)) + data.ljust(-(-len(data) // 8) * 8, b"\0")

    names = (element(1, text) for text in (b"when", b"MCOS", b"datetime"))
    opaque = element(14, element(6, struct.pack("<II", 17, 0)) + b"".join(names))
    whole = save(tmp_path / "a.mat", V=time_last(noise())).read_bytes()
    (tmp_path / "a.mat").write_bytes(whole[:128] + opaque + whole[128:])
    assert_same(Read(tmp_path / "a.mat").frames, noise())


def test_other_layouts_are_read_or_get_the_line_that_mends_them(tmp_path):
    assert_same(Read(save(tmp_path / "a.mat", V=noise())).frames, noise())
    turned = Read(save(tmp_path / "a.mat", V=filmed(), Omega=filmed() < 200))
    assert_same(turned.frames[..., 0], filmed())
    assert_same(turned.missing, filmed() >= 200)
    assert "permute(V" in turned.warnings[0]
    assert Read(save(tmp_path / "a.mat", V=time_last(filmed()))).warnings == []
    with pytest.raises(InputError, match=r"cat\(4"):
        open_clip(save(tmp_path / "a.mat", video={"frames": noise()}))
    with pytest.raises(InputError, match=r"reshape\(M"):
        open_clip(save(tmp_path / "a.mat", M=filmed().reshape(30, -1).T))
