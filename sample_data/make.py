"""Draw the sample clips and their truth: `python sample_data/make.py [FOLDER]`.

The scene is painted at several times the clip's size and then reduced, which gives it the soft
edges of a lens. Coordinates are in pixels of the finished clip, and colours are RGB.
"""

import math
import subprocess
import sys
from collections.abc import Sequence
from pathlib import Path

import cv2
import imageio_ffmpeg
import numpy as np
import tifffile

WIDTH, HEIGHT, FRAMES, FPS = 320, 240, 80, 20
FINE = 4  # Painted pixels along each side of a finished one.
NOISE = 2.0  # Grey levels.
SHADE = 0.72  # Share of the light left in a shadow.
KERB, FAR_KERB = 212, 150
SHADOW, UNKNOWN, FOREGROUND = 50, 170, 255  # CDnet's labels.
SENSOR_FRAMES, SENSOR_DEFECTS, SENSOR_COLUMN = 40, 0.005, 101

Colour = Sequence[float]
Points = Sequence[tuple[float, float]]


class Canvas:
    """A picture that remembers where it has been painted."""

    def __init__(self) -> None:
        self.colour = np.zeros((HEIGHT * FINE, WIDTH * FINE, 3), np.float32)
        self.cover = np.zeros(self.colour.shape[:2], np.float32)

    def shape(self, points: Points, colour: Colour) -> None:
        for layer, value in ((self.colour, colour), (self.cover, (1,))):
            cv2.fillPoly(layer, [_fine(points)], tuple(map(float, value)))

    def line(self, points: Points, width: float, colour: Colour) -> None:
        for layer, value in ((self.colour, colour), (self.cover, (1,))):
            thickness = max(1, round(width * FINE))
            cv2.polylines(layer, [_fine(points)], False, tuple(map(float, value)), thickness)

    def box(self, x: float, y: float, width: float, height: float, colour: Colour) -> None:
        self.shape([(x, y), (x + width, y), (x + width, y + height), (x, y + height)], colour)

    def disc(self, x: float, y: float, radius: float, colour: Colour) -> None:
        self.line([(x, y), (x, y)], 2 * radius, colour)


def _fine(points: Points) -> np.ndarray:
    return np.rint(np.array(points) * FINE).astype(np.int32)


def _reduce(picture: np.ndarray, times: int = FINE) -> np.ndarray:
    return cv2.resize(picture, None, fx=1 / times, fy=1 / times, interpolation=cv2.INTER_AREA)


def _tone(colour: Colour, gain: float) -> Colour:
    return [value * gain for value in colour]


def _clouds(rng: np.random.Generator, sizes: Sequence[float], stretch: float = 1) -> np.ndarray:
    """Smooth noise of unit spread, with blotches of each of these heights."""
    total = np.zeros((HEIGHT * FINE, WIDTH * FINE), np.float32)
    for size in sizes:
        cells = (math.ceil(HEIGHT / size), math.ceil(WIDTH / size / stretch))
        coarse = rng.standard_normal(cells, np.float32)
        total += size**0.5 * cv2.resize(coarse, total.shape[::-1], interpolation=cv2.INTER_CUBIC)
    return (total / total.std())[..., None]


def _house(scene: Canvas, rng: np.random.Generator, x: int, top: int, wall: Colour) -> None:
    width, ground = 64, 134
    scene.box(x + 44, top - 22, 6, 14, (140, 92, 74))
    scene.shape([(x - 1, top), (x + 7, top - 14), (x + 57, top - 14), (x + 65, top)], (98, 84, 86))
    for y in range(top - 12, top, 3):
        scene.line([(x + 6, y), (x + 58, y)], 0.4, (76, 66, 70))
    scene.box(x, top, width, ground - top, wall)
    for row, y in enumerate(np.arange(top, ground - 2, 2.5)):
        for left in np.arange(x + row % 2 * 2.5, x + width - 5, 5.5):
            scene.box(left, y, 4.8, 1.8, _tone(wall, rng.normal(0.97, 0.035)))
    scene.box(x, top, width, 2.5, _tone(wall, 0.68))
    scene.box(x, ground - 4, width, 4, (146, 140, 132))
    for y in range(top + 8, ground - 44, 24):
        for left in (x + 8, x + 27, x + 46):
            _window(scene, left, y, 10, 15, rng.uniform(0.8, 1.3))
    _window(scene, x + 7, ground - 25, 30, 19, 0.9)
    scene.box(x + 44, ground - 27, 14, 27, (232, 228, 216))
    scene.box(x + 45.5, ground - 25.5, 11, 25.5, _tone(wall[::-1], 0.5))
    scene.disc(x + 54.5, ground - 12, 0.7, (226, 196, 110))
    for stripe in range(9):
        cloth = (238, 232, 220) if stripe % 2 else _tone(np.roll(wall, 1), 0.62)
        scene.box(x + 4 + 4 * stripe, ground - 31, 4, 7, cloth)


def _window(scene: Canvas, x: float, y: float, width: float, height: float, glow: float) -> None:
    scene.box(x - 1.2, y - 1.2, width + 2.4, height + 2.4, (236, 232, 222))
    for row in np.arange(0, height, 0.5):
        scene.box(x, y + row, width, 0.25, _tone((78, 104, 128), glow * (1.2 - 0.6 * row / height)))
    scene.line([(x + width / 2, y), (x + width / 2, y + height)], 0.5, (226, 222, 212))
    scene.line([(x, y + height / 3), (x + width, y + height / 3)], 0.5, (226, 222, 212))
    scene.box(x - 2, y + height + 1.2, width + 4, 0.8, (110, 100, 92))


def _tree(scene: Canvas, rng: np.random.Generator, x: float, y: float, radius: float) -> None:
    scene.line([(x, 142), (x + 1, y)], 3, (84, 66, 50))
    for _ in range(1500):
        angle, reach = rng.uniform(0, 2 * math.pi), math.sqrt(rng.random())
        across, down = reach * math.cos(angle), reach * math.sin(angle)
        reach = radius * (1 + 0.1 * math.sin(5 * angle + x) + rng.normal(0, 0.05))
        light = 0.95 - 0.2 * across - 0.3 * down + rng.normal(0, 0.16)
        scene.disc(x + reach * across, y + 1.15 * reach * down, 1.2, _tone((84, 122, 58), light))


def paint_street(rng: np.random.Generator) -> np.ndarray:
    """The empty scene."""
    scene = Canvas()
    scene.box(0, 134, WIDTH, HEIGHT, (158, 152, 142))
    for y, height in ((134, 5), (139.5, 5.5), (KERB + 2, 7), (KERB + 9.5, 8), (KERB + 18, 10)):
        for x in np.arange(-rng.uniform(0, 9), WIDTH, 2.4 * height):
            slab = _tone((190, 183, 170), rng.normal(1, 0.025))
            scene.box(x, y, 2.4 * height - 0.8, height - 0.3, slab)
    scene.box(0, FAR_KERB - 4.5, WIDTH, 2, (204, 200, 192))
    scene.box(0, FAR_KERB, WIDTH, KERB - FAR_KERB, (112, 113, 118))
    scene.box(0, KERB - 1, WIDTH, 2.5, (206, 202, 194))
    for x in range(-8, WIDTH, 44):
        scene.box(x, 179, 22, 1.5, (222, 220, 208))
    walls = [(190, 116, 90), (226, 204, 160), (150, 176, 184), (206, 150, 112), (214, 208, 194)]
    for x, top, wall in zip(range(0, WIDTH, 64), (52, 32, 56, 36, 54), walls, strict=True):
        _house(scene, rng, x, top, wall)
    _tree(scene, rng, 63, 88, 22)
    _tree(scene, rng, 258, 92, 20)
    scene.line([(190, 144), (190, 84), (184, 80)], 1.4, (48, 54, 56))
    scene.line([(184, 81), (179, 81)], 2.6, (70, 76, 78))
    wear = 1 + 0.03 * _clouds(rng, (1, 3, 9, 30), 2) + 0.015 * _clouds(rng, (0.8,))
    height = np.linspace(0, 1, HEIGHT * FINE, dtype=np.float32)[:, None, None]
    sky = np.float32([128, 174, 226]) + height * np.float32([260, 170, 50])
    sky = sky + (248 - sky) * np.clip(0.25 + 0.4 * _clouds(rng, (2, 5, 12, 24), 3), 0, 1)
    return _reduce(np.where(scene.cover[..., None] > 0, scene.colour * wear, sky))


def _car(things: Canvas, shade: Canvas, x: float, y: float, size: float, paint: Colour) -> None:
    """A car whose wheels touch row `y`. It faces right if `size` is positive."""

    def at(*points: tuple[float, float]) -> Points:
        return [(x + size * along, y - abs(size) * up) for along, up in points]

    shade.shape([(a + 4, b) for a, b in at((-31, 5), (31, 5), (32, -4), (-29, -4))], (1,))
    cabin = at((-27, 13), (-20, 22), (-15, 23.5), (4, 23.5), (8, 22), (17, 13))
    things.shape(cabin, _tone(paint, 1.12))
    things.shape(at((-31, 4), (-31, 12), (-28, 15), (16, 15), (29, 12), (32, 9), (32, 4)), paint)
    things.shape(at((-31, 4), (-31, 7), (32, 7), (32, 4)), _tone(paint, 0.66))
    things.line(at((-28, 12.5), (24, 12)), 0.6, _tone(paint, 1.25))
    things.shape(at((-22, 15), (-17, 21.5), (-6, 21.5), (-6, 15)), (44, 60, 76))
    things.shape(at((-4, 15), (-4, 21.5), (5.5, 21.5), (12, 15)), (54, 74, 92))
    things.line(at((-5, 14), (-5, 5)), 0.4, _tone(paint, 0.55))
    things.line(at((28, 10.5), (30.5, 9.5)), 2, (250, 244, 214))
    things.line(at((-30.5, 11.5), (-30.5, 9.5)), 1.6, (150, 24, 22))
    for hub in at((-19, 5), (20, 5)):
        things.disc(*hub, 5.4 * abs(size), (28, 28, 31))
        things.disc(*hub, 2.9 * abs(size), (188, 190, 196))
        turn = np.array([math.cos(x / 5), math.sin(x / 5)]) * 2.4 * abs(size)
        things.line([tuple(hub - turn), tuple(hub + turn)], 0.7, (84, 86, 92))


def _walker(things: Canvas, shade: Canvas, x: float, y: float, size: float, coat: Colour) -> None:
    """A person whose feet touch row `y`. They face right if `size` is positive."""

    def limb(width: float, colour: Colour, *points: tuple[float, float]) -> None:
        placed = [(x + size * along, y - abs(size) * up) for along, up in points]
        things.line(placed, width * abs(size), colour)

    swing, skin = math.sin(x / size / 3.2), (214, 164, 132)
    shade.line([(x - 2, y), (x + 13 * abs(size), y + 2.5)], 3.6 * abs(size), (1,))
    limb(2, _tone(coat, 0.7), (0, 22), (2.5 * swing, 17.5), (1 + 4 * swing, 14))
    for step, cloth in ((-swing, (34, 40, 60)), (swing, (46, 56, 84))):
        limb(2.8, cloth, (0, 14), (0.8 + 3 * step, 7.5), (5 * step, 1.5))
        limb(1.6, (34, 30, 28), (5 * step - 0.5, 0.6), (5 * step + 2, 0.6))
    limb(6, coat, (0, 21.5), (0, 15))
    limb(2.1, _tone(coat, 0.84), (0, 22), (-2.5 * swing, 17.5), (1 - 4 * swing, 14))
    limb(4.8, (62, 42, 32), (0, 27.4), (0, 27.4))
    limb(3.6, skin, (0.9, 26.8), (0.9, 26.2))


# From far to near: how each object is drawn, its first x, its speed, and its y, size and colour.
TRAFFIC = (
    (_walker, 92, 1.1, 144, 0.95, (40, 96, 84)),
    (_car, 320, -3.9, 171, -1.0, (236, 190, 60)),
    (_car, -10, 4.4, 203, 1.25, (176, 36, 40)),
    (_walker, 288, -1.6, 232, -1.45, (44, 88, 168)),
)


def silhouettes(index: int) -> list[np.ndarray]:
    """Each object's pixels in one frame, with those that nearer objects hide."""
    found = []
    for draw, x, speed, *rest in TRAFFIC:
        alone = Canvas()
        draw(alone, Canvas(), x + speed * index, *rest)
        found.append(_reduce(alone.cover) > 0.5)
    return found


def film_frame(street: np.ndarray, index: int) -> tuple[np.ndarray, np.ndarray]:
    """One noiseless frame and its labels."""
    things, shade = Canvas(), Canvas()
    for draw, x, speed, *rest in TRAFFIC:
        draw(things, shade, x + speed * index, *rest)
    cover = _reduce(things.cover)
    shadow = cv2.GaussianBlur(_reduce(shade.cover), (0, 0), 1.0)
    lit = street * ((1 - (1 - SHADE) * shadow) * (1 - cover))[..., None]
    kinds = [cover > 0.75, cover > 0.1, shadow > 0.2]
    labels = np.select(kinds, [FOREGROUND, UNKNOWN, SHADOW]).astype(np.uint8)
    return lit + _reduce(things.colour), labels


def _bytes(values: np.ndarray) -> np.ndarray:
    return np.clip(np.rint(values), 0, 255).astype(np.uint8)


def _save_png(path: Path, picture: np.ndarray) -> None:
    picture = picture[..., ::-1] if picture.ndim == 3 else picture
    path.write_bytes(cv2.imencode(".png", picture, [cv2.IMWRITE_PNG_COMPRESSION, 9])[1].tobytes())


def _save_mp4(path: Path, frames: np.ndarray) -> None:
    raw = f"-v error -y -f rawvideo -pix_fmt rgb24 -s {WIDTH}x{HEIGHT} -r {FPS} -i pipe:"
    coded = "-c:v libx264 -crf 15 -pix_fmt yuv420p -sws_flags accurate_rnd -threads 1 -bitexact"
    coded += " -chroma_sample_location center"  # Where the conversion from RGB puts it.
    command = [imageio_ffmpeg.get_ffmpeg_exe(), *raw.split(), *coded.split(), str(path.resolve())]
    subprocess.run(command, input=frames.tobytes(), check=True)


def break_sensor(rng: np.random.Generator, clean: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A small grey clip with dead and hot pixels and a dead column, and where they are."""
    grey = np.stack([_reduce(cv2.cvtColor(frame, cv2.COLOR_RGB2GRAY), 2) for frame in clean])
    frames = _bytes(grey + rng.normal(0, NOISE, grey.shape))
    luck = rng.random(frames.shape[1:])
    dead, hot = luck < SENSOR_DEFECTS / 2, luck > 1 - SENSOR_DEFECTS / 2
    dead[:, SENSOR_COLUMN] = True
    frames[:, hot] = 255
    frames[:, dead] = 0
    return frames, dead | hot


def make(folder: Path) -> None:
    rng = np.random.default_rng(7)
    street = paint_street(rng)
    pairs = [film_frame(street, index) for index in range(FRAMES)]
    clean, labels = (np.stack(part) for part in zip(*pairs, strict=True))
    folder.mkdir(parents=True, exist_ok=True)
    _save_mp4(folder / "street.mp4", _bytes(clean + rng.normal(0, NOISE, clean.shape)))
    _save_png(folder / "street_background.png", _bytes(street))
    frames, defects = break_sensor(rng, clean[:: FRAMES // SENSOR_FRAMES])
    _save_png(folder / "sensor_defects.png", defects * np.uint8(255))
    for name, stack in (("street_masks.tif", labels), ("sensor.tif", frames)):
        tifffile.imwrite(folder / name, stack, photometric="minisblack", compression="zlib")


if __name__ == "__main__":
    make(Path(sys.argv[1]) if len(sys.argv) > 1 else Path(__file__).parent)
