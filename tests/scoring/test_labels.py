import cv2
import numpy as np
import pytest
from PIL import Image

from srtc_cli.errors import InputError
from srtc_cli.scoring.labels import label_reader, read_labels, read_span
from tests.report.runs import square


def jpeg(picture):
    return cv2.imdecode(cv2.imencode(".jpg", picture, [cv2.IMWRITE_JPEG_QUALITY, 70])[1], 0)


FORMS = {
    "0/255": lambda found: found * np.uint8(255),
    "0/1": lambda found: found.astype(np.uint8),
    "object numbers": lambda found: found * np.arange(1, 49, dtype=np.uint16),
    "16-bit": lambda found: found * np.uint16(65535),
    "float": lambda found: found.astype(np.float32),
    "red": lambda found: found[..., None] * np.uint8([128, 0, 0]),
    "two reds": lambda found: found[..., None] * np.uint8([[64, 0, 0]] * 14 + [[128, 0, 0]] * 34),
    "grey shadows": lambda found: np.where(found, 255, 127 * np.roll(found, 12, 1)).astype("u1"),
    "jpeg": lambda found: jpeg(found * np.uint8(255)),
}


@pytest.mark.parametrize("form", FORMS)
def test_plain_truth_of_any_form_gives_the_same_labels(form):
    truths = [np.zeros_like(square(0)), np.roll(square(7), (3, 3), (0, 1))]
    frames = [np.atleast_3d(FORMS[form](found)) for found in truths]
    assert np.array_equal(list(map(label_reader(frames), frames)), np.multiply(truths, 255))


@pytest.mark.parametrize("ids", [range(1, 201), range(1, 256), [3, 200]])
def test_object_numbers_past_half_of_the_range_keep_the_low_ones(ids):
    frame = np.kron(np.diag(ids), np.ones((5, 5))).astype(np.uint8)[..., None]
    assert np.array_equal(label_reader([frame])(frame), 255 * (frame[..., 0] > 0))


@pytest.mark.parametrize("labels", [[0, 50, 85, 170, 255], [85, 85], [0, 50]])
def test_cdnet_labels_are_kept_even_without_foreground(labels):
    frame = np.uint8(labels)[None, :, None]
    assert label_reader([frame])(frame).tolist() == [labels]


@pytest.mark.parametrize(
    ("palette", "labels"),
    [
        ({1: (128, 0, 0), 8: (22, 22, 22), 255: (224, 224, 192)}, [0, 255, 255, 170]),
        ({1: (50, 50, 50), 8: (255, 255, 255), 255: (85, 85, 85)}, [0, 50, 255, 85]),
        ({0: (255, 0, 0), 8: (255, 0, 0)}, [255, 0, 255, 0]),
    ],
    ids=["object numbers", "grey levels", "colours in any order"],
)
def test_a_palette_is_read_by_what_it_stands_for(tmp_path, palette, labels):
    picture = Image.frombytes("P", (4, 1), bytes([0, 1, 8, 255]))
    picture.putpalette([level for at in range(256) for level in palette.get(at, (0, 0, 0))])
    picture.save(tmp_path / "0.png")
    frame = read_labels(tmp_path / "0.png")
    assert label_reader([frame])(frame).tolist() == [labels]


@pytest.mark.parametrize("encoding", ["ascii", "utf-8-sig"])
@pytest.mark.parametrize("text", ["470 1700", " 470\t1700 \r\n\r\n", "470\n1700\n", "470, 1700"])
def test_the_temporal_region_counts_from_one_and_includes_its_end(tmp_path, text, encoding):
    (tmp_path / "span").write_bytes(text.encode(encoding))
    assert read_span(tmp_path / "span") == range(469, 1700)


@pytest.mark.parametrize("text", ["", "470", "470 1,700", "1.700", "1,700", "9 3", "-1 5", "a b"])
def test_an_unclear_temporal_region_is_refused(tmp_path, text):
    (tmp_path / "span").write_text(text)
    with pytest.raises(InputError, match="first and the last frame"):
        read_span(tmp_path / "span")
