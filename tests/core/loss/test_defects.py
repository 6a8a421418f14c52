import cv2
import numpy as np
import pytest

from srtc_cli.core.loss.defects import find_defects

SIZE = 60, 80


def scene(noise=2.0, channels=1):
    """Texture, a highlight, a pole, an overexposed patch and a walker, all seen through a lens."""
    generator = np.random.default_rng(0)
    plate = 110 + 60 * cv2.GaussianBlur(generator.normal(size=SIZE), (0, 0), 1.5)
    plate[8, 70] += 400
    plate[:, 60] += 90
    plate[40:55, 5:30] += 160
    frames = np.tile(plate, (40, 1, 1))
    for at, frame in enumerate(frames):
        frame[20:35, 2 * at : 2 * at + 8] = 30
        frame[:] = cv2.GaussianBlur(frame, (0, 0), 0.9)
    frames = frames[..., None] + noise * generator.normal(size=(40, *SIZE, channels))
    return np.clip(np.rint(frames), 0, 255).astype(np.uint8)


def plant(frames):
    planted = np.zeros(SIZE, bool)
    faults = [((5, 5), 0), ((25, 40), 255), ((10, 30), 135), ((45, 15), 90), ((0, 79), 255)]
    for place, value in [*faults, ((50, 50), 0), ((50, 51), 0)]:
        frames[:, *place], planted[place] = value, True
    frames[:, 12, 45] += 50
    planted[12, 45] = True
    return planted


def find(frames, missing=None):
    missing = np.zeros(frames.shape[:3], bool) if missing is None else missing
    return find_defects(zip(frames, missing, strict=True), frames.shape[1:])


def places(found):
    return np.argwhere(found).tolist()


@pytest.mark.parametrize("noise", [0, 0.4, 2, 8])
@pytest.mark.parametrize("channels", [1, 3])
def test_a_sound_sensor_has_no_defects(noise, channels):
    assert places(find(scene(noise, channels))) == []


@pytest.mark.parametrize("channels", [1, 3])
def test_exactly_the_planted_pixels_are_found(channels):
    frames = scene(channels=channels)
    planted = plant(frames)
    assert places(find(frames)) == places(planted)


def test_a_fault_in_one_channel_is_found():
    frames = scene(channels=3)
    frames[:, 10, 10, 2] = 255
    assert places(find(frames)) == [[10, 10]]


@pytest.mark.parametrize("columns", [[0], [20], [20, 21, 22]])
@pytest.mark.parametrize("value", [0, 110, 255])
@pytest.mark.parametrize("axes", [(0, 1, 2, 3), (0, 2, 1, 3)])
def test_stuck_columns_and_rows_are_found_whole(columns, value, axes):
    frames = scene()
    frames[:, :, columns] = value
    planted = np.zeros((1, *SIZE, 1), bool)
    planted[:, :, columns] = True
    assert places(find(frames.transpose(axes))) == places(planted.transpose(axes)[0, ..., 0])


def test_a_column_that_reads_too_high_is_found():
    frames = scene()
    frames[:, :, 40] += 25
    assert places(find(frames)) == [[row, 40] for row in range(SIZE[0])]


def test_black_bars_and_sharp_corners_are_not_defects():
    frames = scene()
    frames[:, 10:16, 10:20] += 80
    frames[:, :4] = frames[:, :, -8:] = 0
    assert places(find(frames)) == []


@pytest.mark.parametrize(("dtype", "gain"), [(np.uint16, 16), (np.float32, 1 / 255)])
def test_depth_does_not_matter_even_beside_a_far_outlier(dtype, gain):
    frames = scene()
    planted = plant(frames)
    deep = frames.astype(dtype) * gain
    deep[:, 25, 40] = 4000 * gain
    assert places(find(deep)) == places(planted)


def test_missing_values_play_no_part():
    frames = scene()
    planted = plant(frames)
    missing = np.random.default_rng(1).random(frames.shape[:3]) < 0.5
    missing[:, 2:9, 50:56] = True
    for value in (0, 255):
        frames[missing] = value
        assert places(find(frames, missing)) == places(planted)


@pytest.mark.parametrize("shape", [(5, 20, 20, 1), (1, 20, 20, 3), (5, 1, 9, 1), (5, 5, 5, 1)])
@pytest.mark.parametrize("dtype", [np.uint8, np.float32])
def test_blank_and_tiny_clips_have_none(shape, dtype):
    frames = np.zeros(shape, dtype)
    assert not find(frames).any()
    assert not find(frames, np.ones(shape[:3], bool)).any()


ROWS, COLUMNS = np.indices(SIZE)
FILTERS = {
    "none": [[1, 1], [1, 1]],
    "RGGB": [[0.55, 1], [1, 0.4]],
    "GBRG": [[1, 0.7], [0.9, 1]],
}


def filtered(frames, filters):
    return frames * np.array(FILTERS[filters])[ROWS % 2, COLUMNS % 2, None]


@pytest.mark.parametrize("blur", [0.6, 1, 2.5])
@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("filters", ["none", "RGGB"])
def test_stars_and_specks_stay_while_hot_pixels_among_them_go(blur, sign, filters):
    generator = np.random.default_rng(2)
    sky = np.full(SIZE, 800.0 if sign > 0 else 7000.0)
    for place in np.ndindex(3, 4):
        y, x = 20 * np.array(place) + 9 + generator.random(2)
        distance = np.hypot(ROWS - y, COLUMNS - x)
        sky += sign * generator.uniform(300, 6000) * np.exp(-0.5 * (distance / blur) ** 2)
    hot = (ROWS % 19 == 1) & (COLUMNS % 21 == 17)
    frames = filtered(sky[..., None], filters) + 900 * hot[..., None]
    frames = frames + generator.normal(0, 20, (20, *SIZE, 1))
    top = 4095 if sign > 0 else 65535  # The brightest stars clip.
    assert places(find(frames.clip(0, top).astype(np.uint16))) == places(hot)


@pytest.mark.parametrize("filters", ["RGGB", "GBRG"])
@pytest.mark.parametrize("channels", [1, 3])
def test_a_mosaic_is_compared_like_with_like(filters, channels):
    frames = (12 * filtered(scene(), filters)).astype(np.uint16).repeat(channels, axis=3)
    frames = frames[:, :-1, :-1]
    assert places(find(frames)) == []
    planted = np.zeros(frames.shape[1:3], bool)
    planted[3:18:7, 3:50:9] = True
    frames[:, planted] += 700
    frames[:, 50, 50], frames[:, :, 74] = 0, 0
    frames[:, :, 55] += 400
    planted[50, 50] = planted[:, [55, 74]] = True
    found = find(frames)
    assert places(found & ~planted) == []
    # This one lies on the very top of a real bump, and so may pass for a star.
    assert places(planted & ~found) in ([], [[17, 30]])


@pytest.mark.parametrize("value", [0, 150, 255])
def test_clusters_are_found_whole_and_an_overexposed_lamp_is_not(value):
    frames, planted = scene(), np.zeros(SIZE, bool)
    planted[3:5, 3:5] = planted[8:15, 30:37] = planted[56:, 70:73] = True
    frames[:, planted] = value
    lamp = np.zeros(SIZE)
    lamp[44:50, 42:48] = 400
    frames = (frames + cv2.GaussianBlur(lamp, (0, 0), 0.9)[..., None]).clip(0, 255).astype("u1")
    assert places(find(frames)) == places(planted)


@pytest.mark.parametrize("dtype", [np.uint8, np.float32])
def test_a_pixel_that_blinks_is_found_and_a_single_hit_is_not(dtype):
    frames = scene().astype(dtype)
    frames[np.arange(40) % 15 < 2, 10, 10] += 50
    frames[20, 12, 30] += 90
    assert places(find(frames / 255 if dtype is np.float32 else frames)) == [[10, 10]]
