import numpy as np
import pytest

from srtc_cli.core.grid.levels import Levels
from srtc_cli.core.tenpam.weighted.pieces import Piece
from srtc_cli.core.tenpam.weighted.transfer import kept_pixels, load_residual, paste


@pytest.mark.parametrize("channels", [1, 3])
def test_bytes_go_out_and_back_as_wider_integers_do(channels):
    rng = np.random.default_rng(0)
    clip = rng.integers(0, 256, (4, 12, 50, channels), np.uint8)
    owned, missing = rng.random((2, 6, 40)) < 0.5, rng.random((3, 10, 44)) < 0.5
    piece = Piece(np.s_[1:4, 2:12, 4:48], np.s_[2:4, 4:10, 6:46])
    background = rng.uniform(0, 255, (channels, *missing.shape)).astype(np.float32)
    step = missing * rng.normal(0, 40, background.shape).astype(np.float32)
    results = []
    for frames in clip.copy(), clip.astype(np.int16):
        residual = load_residual(frames, piece.outer, background, None, Levels()) + step
        pixels = kept_pixels(residual, background, piece, frames, missing, Levels())
        paste(pixels, owned, frames[piece.inner])
        results.append(frames.clip(0, 255))
    assert np.array_equal(*results)
    changed = (results[0] != clip).any(axis=3)
    assert 0 < changed.sum() == (changed[piece.inner] & owned & missing[piece.kept]).sum()
