import numpy as np
import pytest

from srtc_cli.errors import InputError
from srtc_cli.scoring.truth import Truth
from tests.report.runs import write_folder

CDNET, TRUTH, BARE = "in{:06d}.png", "gt{:06d}.png", "{:06d}.png"


def clip(path, form):
    """A stack or a folder, whose frames each hold their own number."""
    name, numbers = form
    pictures = {number: np.full((4, 4), number, np.uint8) for number in numbers}
    if name != "stack":
        return write_folder(path, pictures, name)
    np.save(path, np.stack(list(pictures.values())))
    return path.with_suffix(".npy")


def paired(tmp_path, source, truth, frames, start=None):
    pairing = Truth(clip(tmp_path / "truth", truth)).pair(
        clip(tmp_path / "in", source), frames, start
    )
    return {at: int(f[0, 0, 0]) for at, f in zip(pairing.pairs, pairing.read(), strict=True)}


@pytest.mark.parametrize(
    ("source", "truth", "expected"),
    [
        ((CDNET, range(1, 13)), (TRUTH, range(1, 13)), {3: 4, 4: 5}),
        ((CDNET, range(12)), (TRUTH, range(12)), {3: 3, 4: 4}),
        (("stack", range(12)), (TRUTH, range(1, 13)), {3: 4, 4: 5}),
        (("stack", range(12)), ("{}.png", range(12)), {3: 3, 4: 4}),
        ((BARE, range(6)), (TRUTH, range(1, 13)), {3: 4, 4: 5}),
        ((CDNET, range(1, 13)), ("stack", range(12)), {3: 3, 4: 4}),
        ((CDNET, range(5, 11)), (TRUTH, range(1, 13)), {3: 8, 4: 9}),
        ((CDNET, range(5, 11)), (TRUTH, range(5, 11)), {3: 8, 4: 9}),
        ((CDNET, range(5, 11)), ("stack", range(6)), {3: 3, 4: 4}),
        ((CDNET, range(1, 13)), (TRUTH, [5, 9]), {4: 5}),
        ((CDNET, [1, 2, 6, 7, 9]), (TRUTH, range(1, 13)), {3: 7, 4: 9}),
        (("stack", range(12)), (TRUTH, [0, 4, 8]), {4: 4}),
        (("stack", range(12)), ("stack", range(4)), {3: 3}),
    ],
)
def test_truth_follows_the_frame_index(tmp_path, source, truth, expected):
    assert paired(tmp_path, source, truth, range(3, 5)) == expected


@pytest.mark.parametrize(
    ("source", "truth", "start", "expected"),
    [
        (("stack", range(12)), (TRUTH, range(3, 9)), 1, {3: 4, 4: 5}),
        (("stack", range(12)), ("stack", range(2)), -3, {3: 0, 4: 1}),
        ((BARE, range(4, 10)), (TRUTH, range(1, 13)), 4, {3: 8, 4: 9}),
        ((BARE, range(1, 7)), (TRUTH, range(1, 13)), 1, {3: 5, 4: 6}),
        ((CDNET, range(5, 11)), ("stack", range(12)), 4, {3: 7, 4: 8}),
    ],
)
def test_an_unclear_pairing_is_asked_for_not_guessed(tmp_path, source, truth, start, expected):
    with pytest.raises(InputError, match="--truth-start"):
        paired(tmp_path, source, truth, range(3, 5))
    (tmp_path / "told").mkdir()
    assert paired(tmp_path / "told", source, truth, range(3, 5), start) == expected


def test_truth_for_other_frames_is_an_error(tmp_path):
    with pytest.raises(InputError, match="no truth for the frames 8 to 11"):
        paired(tmp_path, ("stack", range(12)), ("stack", range(6)), range(8, 12))
