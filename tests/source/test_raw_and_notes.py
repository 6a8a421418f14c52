"""What the readers find out reaches the frames and the user."""

import numpy as np
from PIL import Image

from srtc_cli import separate
from srtc_cli.source.stream import Loss, Selection, open_source
from tests.core.loss.test_defects import SIZE, filtered, scene
from tests.media.clips import save_array
from tests.media.test_npy import filmed


def test_a_mosaics_faults_come_out_in_their_own_colour(srtc, tmp_path):
    truth = (12 * filtered(scene(), "RGGB")).astype(np.uint16)[..., 0]
    hot = np.zeros(SIZE, bool)
    hot[3:12:7, 3:40:9] = hot[:, 45] = hot[16] = True
    clip = save_array(tmp_path / "a.npy", truth + np.uint16(1500) * hot)
    assert srtc("separate", clip, "--find-defects", "--format", "npy").code == 0
    errors = np.load(tmp_path / "a_srtc/recovered.npy")[:, hot] - truth[:, hot].astype(float)
    assert np.sqrt(np.mean(errors**2)) < 130


def test_the_user_hears_that_transparency_was_used(tmp_path):
    drawing = np.full((*SIZE, 4), 255, np.uint8)
    drawing[:9, :9, 3] = 0
    Image.fromarray(drawing).save(tmp_path / "mask.png")
    clip, said = save_array(tmp_path / "a.npy", scene()), []
    loss = Loss(missing_mask=tmp_path / "mask.png")
    open_source(clip, Selection(), loss, warn=said.append).read_region(tmp_path / "mask.png")
    assert len(said) == 2 and "transparent part" in said[0] and "opaque part" in said[1]


def test_separate_doubts_an_array_with_time_last():
    assert "moveaxis(array, 2, 0)" in separate(np.moveaxis(filmed(), 0, 2)).warnings[0]
