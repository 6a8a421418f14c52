import io

import numpy as np
import pytest
from PIL import Image

from srtc_cli.media.pictures.png import encode_png, plain_form


def saved(mode, **options):
    file = io.BytesIO()
    Image.new(mode, (5, 3)).save(file, "PNG", **options)
    return io.BytesIO(file.getvalue())


def test_plain_pictures_are_known_by_their_header():
    assert plain_form(saved("L")) == (5, 3, 1)
    assert plain_form(saved("RGB", dpi=(72, 72))) == (5, 3, 3)


@pytest.mark.parametrize(
    ("mode", "options"),
    [
        *((mode, {}) for mode in ("1", "P", "LA", "RGBA", "I;16")),
        ("L", {"transparency": 0}),
        ("L", {"exif": b"Exif\0\0II*\0"}),
        ("L", {"save_all": True, "append_images": [Image.new("L", (5, 3), 9)]}),
    ],
)
def test_anything_more_is_not_plain(mode, options):
    assert plain_form(saved(mode, **options)) is None


def test_a_damaged_header_is_not_plain():
    data = encode_png(np.zeros((3, 5), np.uint8))
    for at in range(33):
        assert plain_form(io.BytesIO(data[:at])) is None
        assert plain_form(io.BytesIO(data[:at] + bytes([data[at] ^ 1]) + data[at + 1 :])) is None
