import numpy as np
import pytest

from srtc_cli.core.grid.levels import Levels
from srtc_cli.errors import InputError, OutputError
from srtc_cli.media.images import read_image
from srtc_cli.report import preview, samples
from srtc_cli.report.samples import list_samples, save_samples


def save(folder, frames, missing=None, masks=None, position=0, levels=None, expected=0):
    blank = np.zeros(frames.shape[:3], bool)
    missing = blank if missing is None else missing
    whole = np.where(missing[..., None], frames[0, 0, 0], frames)
    save_samples(
        folder,
        position=position,
        indices=range(100 + position, 100 + position + len(frames)),
        frames=frames,
        missing=missing,
        pictures=lambda at: (whole[at], whole[at, ::-1]),
        masks=blank if masks is None else masks,
        levels=levels or Levels(),
        expected=expected,
    )


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


@pytest.mark.parametrize("count", [2, 32, 33, 1000])
def test_samples_are_bounded_and_even_whatever_the_windows_and_repeats(tmp_path, count):
    frames = np.random.default_rng(0).integers(0, 256, (count, 4, 6, 1), np.uint8)
    save(tmp_path / "whole", frames)
    starts = list(range(0, count, 7))
    for start in starts + starts[-3:]:
        save(tmp_path / "pieces", frames[start : start + 7], position=start)
    assert contents(tmp_path / "pieces") == contents(tmp_path / "whole")
    indices = [sample.index for sample in list_samples(tmp_path / "whole")]
    assert min(count, samples.MOST_SAMPLES // 2) <= len(indices) <= samples.MOST_SAMPLES
    assert indices == list(range(100, 100 + count, indices[1] - indices[0]))


def test_an_expected_length_spares_the_samples_that_would_be_thinned_out(tmp_path):
    frames = np.random.default_rng(0).integers(0, 256, (100, 4, 6, 1), np.uint8)
    save(tmp_path / "whole", frames)
    save(tmp_path / "told", frames[:20], expected=100)
    assert contents(tmp_path / "told").items() < contents(tmp_path / "whole").items()
    save(tmp_path / "told", frames[20:], position=20, expected=100)
    assert contents(tmp_path / "told") == contents(tmp_path / "whole")


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("shape", [(30, 40, 1), (400, 500, 1), (400, 500, 3)])
@pytest.mark.parametrize(("dtype", "junk"), [(np.uint8, 255), (np.float32, np.inf)])
def test_a_missing_value_never_shows(tmp_path, shape, dtype, junk):
    missing = np.random.default_rng(0).random((1, *shape[:2])) < 0.5
    missing[0, 0, 0] = False
    for name, value in (("a", 3), ("b", junk)):
        frames = np.where(missing[..., None], value, np.full((1, *shape), 200)).astype(dtype)
        save(tmp_path / name, frames, missing)
    assert contents(tmp_path / "a") == contents(tmp_path / "b")
    observed = list_samples(tmp_path / "a")[0].read()[0]
    assert observed.shape[0] * observed.shape[1] <= 1.01 * samples.PANEL_PIXELS
    assert np.mean(observed < 100) == pytest.approx(0.5, abs=0.05)


def test_deep_frames_are_shown_in_their_own_range(tmp_path):
    save(tmp_path, np.full((1, 16, 16, 1), 2000, np.uint16), levels=Levels(1000, 10))
    assert list_samples(tmp_path)[0].read()[1] == pytest.approx(100, abs=1)


def test_faults_of_the_folder_are_one_line_errors(tmp_path):
    frames = np.zeros((1, 8, 8, 1), np.uint8)
    with pytest.raises(InputError, match="no sampled frames"):
        list_samples(tmp_path)
    save(tmp_path, frames)
    (sample,) = list_samples(tmp_path)
    with pytest.raises(OutputError, match="Cannot write"):
        save(sample.pictures / "below a file", frames)
    sample.foreground.write_bytes(b"")
    with pytest.raises(InputError, match="damaged"):
        sample.read()


def test_the_preview_has_labelled_columns_true_colours_and_frames_with_foreground(tmp_path):
    frames = np.broadcast_to(np.uint8([200, 40, 10]), (15, 32, 160, 3))
    masks = np.zeros(frames.shape[:3], bool)
    masks[0] = True
    save(tmp_path / "samples", frames, masks=masks)
    preview.write_preview(tmp_path / "samples", tmp_path / "preview.png")
    sheet = read_image(tmp_path / "preview.png")
    first_row = sheet[preview.HEADER + 16, 80 :: 160 + preview.GAP]
    assert first_row == pytest.approx(np.array([[200, 40, 10]] * 3 + [[255] * 3]), abs=3)
    assert all(label.min() < 128 for label in np.array_split(sheet[: preview.HEADER], 4, axis=1))
    assert len(sheet) == preview.HEADER + preview.ROWS * (32 + preview.CAPTION)


@pytest.mark.parametrize("size", [(1, 1), (1, 700), (700, 1), (17, 9)])
def test_any_shape_has_a_preview(tmp_path, size):
    save(tmp_path / "samples", np.zeros((2, *size, 1), np.uint8))
    preview.write_preview(tmp_path / "samples", tmp_path / "preview.png")
    assert read_image(tmp_path / "preview.png").shape[1] > 4 * preview.NARROWEST_CELL
