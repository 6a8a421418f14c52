"""What one would write instead: python -m benchmarks.speed.scripts FUNCTION ARGUMENTS..."""

import sys
from collections.abc import Generator, Iterator
from concurrent.futures import ThreadPoolExecutor
from itertools import islice
from pathlib import Path

import cv2
import imageio_ffmpeg
import numpy as np

# Frames that are inpainted side by side.
BATCH = 8


def decoded(video: str | Path) -> Iterator[np.ndarray]:
    capture = cv2.VideoCapture(str(video))
    while (frame := capture.read()[1]) is not None:
        yield frame


def pictures(folder: str | Path) -> Iterator[np.ndarray]:
    return (cv2.imread(str(path), cv2.IMREAD_UNCHANGED) for path in sorted(Path(folder).iterdir()))


def encoder(path: str, like: str) -> Generator:
    """x264 at srtc's own preset and quality. It is sent frames of the size of the video `like`."""
    size, quality = next(decoded(like)).shape[1::-1], ["-preset", "superfast", "-crf", "18"]
    writer = imageio_ffmpeg.write_frames(
        path, size, "bgr24", fps=25, quality=None, macro_block_size=1, output_params=quality
    )
    writer.send(None)
    return writer


def lost(frame: np.ndarray, index: int, ratio: float) -> np.ndarray:
    return np.random.default_rng(index).random(frame.shape[:2], np.float32) < ratio


def subtract(video: str, out: str, ratio: str) -> None:
    """The repaired video, and a background and a mask for each frame."""

    def repaired(numbered: tuple[int, np.ndarray]) -> tuple[int, np.ndarray]:
        index, frame = numbered
        if float(ratio):
            missing = lost(frame, index, float(ratio)).view(np.uint8)
            frame = cv2.inpaint(frame, missing, 3, cv2.INPAINT_NS)
        return index, frame

    frames, model = enumerate(decoded(video)), cv2.createBackgroundSubtractorMOG2()
    writer = encoder(f"{out}/recovered.mp4", video)
    with ThreadPoolExecutor() as pool:
        while batch := list(islice(frames, BATCH)):
            for index, frame in pool.map(repaired, batch):
                writer.send(frame)
                mask = cv2.medianBlur(model.apply(frame), 5)
                pool.submit(cv2.imwrite, f"{out}/mask{index}.png", mask)
                pool.submit(cv2.imwrite, f"{out}/background{index}.png", model.getBackgroundImage())
    writer.close()


def regions(video: str, out: str, overlay: str | None = None) -> None:
    """A table of what moves, with no ids, and perhaps a video with its boxes."""
    model = cv2.createBackgroundSubtractorMOG2(detectShadows=False)
    writer = overlay and encoder(f"{out}/{overlay}", video)
    with Path(out, "regions.csv").open("w") as table:
        for frame in decoded(video):
            mask = model.apply(cv2.cvtColor(frame, cv2.COLOR_BGR2GRAY))
            found = cv2.connectedComponentsWithStats(cv2.morphologyEx(mask, cv2.MORPH_OPEN, None))
            np.savetxt(table, found[2][1:], "%d", ",")
            if writer:
                for box in found[2][1:, :4].tolist():
                    cv2.rectangle(frame, box, (0, 255, 0))
                writer.send(frame)
    if writer:
        writer.close()


def median(stack: str, out: str) -> None:
    """One background for a whole stack, which also fills the NaN, and masks by a threshold."""
    import tifffile

    clip = np.load(stack) if stack.endswith(".npy") else tifffile.imread(stack)
    background = np.nanmedian(clip, axis=0)
    recovered = np.where(np.isnan(clip), background, clip).astype(clip.dtype)
    np.save(f"{out}/recovered.npy", recovered)
    for index, frame in enumerate(recovered):
        mask = np.abs(frame - background) > background.std()
        cv2.imwrite(f"{out}/mask{index}.png", mask * np.uint8(255))


def degrade(video: str, out: str) -> None:
    for index, frame in enumerate(decoded(video)):
        missing = lost(frame, index, 0.5)
        cv2.imwrite(f"{out}/frame{index}.png", frame * ~missing[..., None])
        cv2.imwrite(f"{out}/missing{index}.png", missing * np.uint8(255))


def score(masks: str, truth: str) -> None:
    pairs = zip(pictures(masks), pictures(truth), strict=True)
    counts = [[np.count_nonzero(marks) for marks in (a & b, a, b)] for a, b in pairs]
    hits, *marked = np.sum(counts, axis=0)
    print(2 * hits / max(1, sum(marked)))


def compare(video: str, truth: str) -> None:
    def mean(values: np.ndarray) -> np.ndarray:
        return cv2.GaussianBlur(values, (11, 11), 1.5)

    for one, other in zip(decoded(video), decoded(truth), strict=True):
        a, b = one.astype(np.float32), other.astype(np.float32)
        mean_a, mean_b = mean(a), mean(b)
        product, squares = mean_a * mean_b, mean_a**2 + mean_b**2
        alike = (2 * product + 2.55**2) * (2 * (mean(a * b) - product) + 7.65**2)
        ssim = alike / ((squares + 2.55**2) * (mean(a * a + b * b) - squares + 7.65**2))
        print(cv2.PSNR(one, other), ssim.mean())


def load(run: str) -> None:
    clips = decoded(f"{run}/recovered.mp4"), pictures(f"{run}/background"), pictures(f"{run}/masks")
    print([np.stack(list(clip)).shape for clip in clips])


if __name__ == "__main__":
    globals()[sys.argv[1]](*sys.argv[2:])
