"""One made-up recording in every form that srtc takes. A form is made when it is first used."""

import subprocess
import sys
from collections.abc import Iterable, Iterator
from functools import cached_property
from itertools import chain, count, islice
from pathlib import Path

import cv2
import imageio_ffmpeg
import numpy as np
import tifffile

from benchmarks.speed.scripts import decoded

FFMPEG = [imageio_ffmpeg.get_ffmpeg_exe(), "-nostdin", "-v", "error"]
# Frames in a piece of the recording. The clip of events has as many events as there are pieces.
PIECE = 3


def street(count: int, height: int, width: int, channels: int) -> Iterator[np.ndarray]:
    """A textured scene with sensor noise, which four objects cross again and again."""
    for time, frame in zip(range(count), _scene(height, width, channels), strict=False):
        yield _with_traffic(frame, time)


def _scene(height: int, width: int, channels: int) -> Iterator[np.ndarray]:
    rng = np.random.default_rng(0)
    coarse = rng.uniform(60, 190, (height // 12, width // 12, channels)).astype(np.float32)
    scene = np.atleast_3d(cv2.resize(coarse, (width, height), interpolation=cv2.INTER_CUBIC))
    while True:
        frame = scene + 2 * rng.standard_normal(scene.shape, np.float32)
        yield np.clip(frame, 0, 255).astype(np.uint8)


def _with_traffic(frame: np.ndarray, time: int) -> np.ndarray:
    height, width = frame.shape[:2]
    for lane, (shade, pace) in enumerate([(20, 90), (235, -60), (10, 140), (225, -110)], 1):
        centre = round(width * ((time / pace + lane / 4) % 1)), height * lane // 5
        cv2.ellipse(frame, centre, (width // 24, height // 14), 0, 0, 360, (shade,) * 3, -1)
    return frame


class Inputs:
    """`length` frames of the street, or else of `footage`, which is repeated if it is short."""

    def __init__(
        self, folder: Path, length: int, width: int, height: int, footage: Path | None = None
    ) -> None:
        self.folder, self._length, self._footage = folder, length, footage
        self._width, self._height = width, height
        self.late = length - 5
        folder.mkdir()

    def filled(self, command: str, out: Path) -> list[str]:
        """The command's words, with each {name} replaced."""
        words = []
        for word in command.split():
            if not word.startswith("{"):
                words.append(word)
                continue
            name, _, rest = word[1:].partition("}")
            value = out if name == "out" else getattr(self, name)
            words += [f"{one}{rest}" for one in (value if isinstance(value, list) else [value])]
        return words

    def _pictures(self) -> Iterator[np.ndarray]:
        if not self._footage:
            return street(self._length, self._height, self._width, 3)
        if next(decoded(self._footage), None) is None:
            raise SystemExit(f"OpenCV cannot read {self._footage}.")
        frames = islice(chain.from_iterable(decoded(self._footage) for _ in count()), self._length)
        size = self._width, self._height
        return (cv2.resize(frame, size, interpolation=cv2.INTER_AREA) for frame in frames)

    def _ffmpeg(self, name: str, *words: object) -> Path:
        subprocess.run([*FFMPEG, *map(str, words), self.folder / name], check=True)
        return self.folder / name

    def _encoded(self, name: str, frames: Iterable[np.ndarray], size: tuple, fps: int) -> Path:
        quality = ["-preset", "veryfast", "-crf", "18"]
        writer = imageio_ffmpeg.write_frames(
            self.folder / name,
            size,
            "bgr24",
            fps=fps,
            quality=None,
            macro_block_size=1,
            output_params=quality,
        )
        for frame in chain([None], frames):
            writer.send(frame)
        writer.close()
        return self.folder / name

    def _numbered(self, name: str, pictures: Iterable[np.ndarray]) -> Path:
        (self.folder / name).mkdir()
        for index, picture in enumerate(pictures):
            cv2.imwrite(str(self.folder / name / f"{index:06d}.png"), picture)
        return self.folder / name

    def _pieces(self, suffix: str, *options: object) -> list[Path]:
        cuts = "-f", "segment", "-segment_time", 0.001
        self._ffmpeg(f"piece%05d{suffix}", "-i", self.stream, "-c", "copy", *cuts, *options)
        return sorted(self.folder.glob(f"piece*{suffix}"))

    @cached_property
    def video(self) -> Path:
        return self._encoded("video.mp4", self._pictures(), (self._width, self._height), 25)

    @cached_property
    def gappy(self) -> Path:
        """Every tenth frame is absent."""
        drop = "-vf", r"select=mod(n+5\,10)", "-fps_mode", "passthrough"
        return self._ffmpeg("gappy.mkv", "-i", self.video, *drop, "-preset", "veryfast", "-crf", 18)

    @cached_property
    def stream(self) -> Path:
        """With sound, and with a key frame wherever a piece is to begin."""
        sound = "-f", "lavfi", "-i", f"sine=d={self._length / 25}", "-c:a", "aac"
        coding = "-preset", "veryfast", "-crf", 18, "-g", PIECE, "-bf", 0, "-sc_threshold", 0
        return self._ffmpeg("stream.ts", "-i", self.video, *sound, "-c:v", "libx264", *coding)

    @cached_property
    def ts_pieces(self) -> list[Path]:
        return self._pieces(".ts")

    @cached_property
    def mp4_pieces(self) -> list[Path]:
        return self._pieces(".mp4", "-reset_timestamps", 1)

    @cached_property
    def events(self) -> Path:
        """A small clip at five frames a second, which a box crosses every four seconds."""

        def frames() -> Iterator[np.ndarray]:
            for time, frame in enumerate(islice(_scene(64, 96, 3), 20 * self._length // PIECE)):
                if (step := time % 20 - 7) in range(7):
                    frame[20:40, 8 + 9 * step : 28 + 9 * step] = 250
                yield frame

        return self._encoded("events.mp4", frames(), (96, 64), 5)

    @cached_property
    def frames(self) -> Path:
        return self._numbered("frames", self._pictures())

    @cached_property
    def masks(self) -> Path:
        empty = (np.zeros((self._height, self._width), np.uint8) for _ in range(self._length))
        drawn = map(_with_traffic, empty, count())
        return self._numbered("masks", (np.sign(mask) * np.uint8(255) for mask in drawn))

    @cached_property
    def stack(self) -> Path:
        """Grey, in 12 of 16 bits."""
        grey = np.stack([frame[..., 1] for frame in self._pictures()])
        tifffile.imwrite(self.folder / "stack.tif", grey * np.uint16(16))
        return self.folder / "stack.tif"

    @cached_property
    def array(self) -> Path:
        """Grey floats, of which a fifth are NaN."""
        clip = np.stack([frame[..., 1] for frame in self._pictures()]).astype(np.float32)
        clip[np.random.default_rng(0).random(clip.shape) < 0.2] = np.nan
        np.save(self.folder / "array.npy", clip)
        return self.folder / "array.npy"

    @cached_property
    def run(self) -> Path:
        command = [sys.executable, "-m", "srtc_cli", "separate", self.video, "-q"]
        outputs = ["--outputs", "+objects,mot", "-o", self.folder / "run"]
        subprocess.run([*command, *outputs], check=True, cwd=Path(__file__).parents[2])
        return self.folder / "run"
