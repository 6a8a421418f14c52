"""Any clip or picture read as yes and no: by its white, its object numbers or its transparency."""

from collections.abc import Callable, Generator
from contextlib import closing
from functools import partial

import numpy as np

from srtc_cli.arrays import FEW_LABELS
from srtc_cli.media.clip import Clip, Frames, OnDamage

# Like `Clip.frames`.
Reader = Callable[[int, int | None, OnDamage, int], Frames]

# Share of the dim marks that must lie in flat patches for them to be objects. Noise has few.
_FLAT_SHARE = 0.5


def brightest(frame: np.ndarray) -> np.ndarray:
    """Each pixel's largest channel, (H, W), so that a mark of any colour counts."""
    if frame.shape[2] == 1:
        return frame[..., 0]
    return np.maximum(np.maximum(frame[..., 0], frame[..., 1]), frame[..., 2])


class MaskClip:
    """A mask on disk. NaN is a mark.

    Args:
        marks_holes: Whether a transparent hole is the mark, as it is in a mask of missing pixels.
            Otherwise the opaque part is.

    Attributes:
        notes: How the mask was read, where that is not plain.
    """

    def __init__(self, clip: Clip, marks_holes: bool = False) -> None:
        self.clip = clip = clip.as_mask()
        self.notes: list[str] = []
        self._read: Reader = clip.frames
        self._inverted = False
        alphas = partial(_alphas, clip)
        if not clip.has_alpha or (level := _opaque_level(alphas)) is None:
            self._level = _white_level(clip)
            return
        self._read, self._level = alphas, level
        self._inverted = marks_holes and not _is_painted_layer(clip, alphas, level)
        part = "transparent" if self._inverted else "opaque"
        self.notes.append(f"{clip.path} is read by its transparency: the {part} part is marked.")

    def frames(
        self, start: int, stop: int | None, on_damage: OnDamage, step: int = 1
    ) -> Generator[np.ndarray | None, None, None]:
        """(H, W) bool for each frame, or None for one that cannot be read."""
        with closing(self._read(start, stop, on_damage, step)) as frames:
            for frame in frames:
                yield None if frame is None else (brightest(frame) <= self._level) == self._inverted


def _planes(read: Reader) -> Generator[np.ndarray, None, None]:
    """Every frame that can be read, (H, W), with 0 for what is not finite."""
    with closing(read(0, None, lambda problem: None, 1)) as frames:
        for frame in frames:
            if frame is not None:
                plane = brightest(frame)
                yield np.nan_to_num(plane, posinf=0, neginf=0) if plane.dtype.kind == "f" else plane


def _white_level(clip: Clip) -> float:
    """The value above which a pixel is marked: 0 if objects are numbered, else half the largest.

    The whole clip decides. In one frame alone, a 1 could be a mark or compression noise.
    """
    top = np.iinfo(clip.dtype.name).max if clip.dtype.kind in "ui" else np.inf
    census = Census()
    with closing(_planes(clip.frames)) as planes:
        for plane in planes:
            census.add(plane)
            if census.peak > top / 2 and not census.shows_labels():
                return top // 2
    return 0 if census.shows_labels() else census.peak / 2


class Census:
    """Tells a mask's object numbers from grey levels, which blur and compression leave."""

    def __init__(self) -> None:
        self.peak = 0.0
        self._numbers: set[float] = set()
        self._whole, self._has_zero = True, False
        self._dim = self._flat = 0

    def add(self, plane: np.ndarray) -> None:
        peak = float(plane.max())
        self.peak = max(self.peak, peak)
        self._has_zero |= not plane.all()
        if not self._whole or not peak:
            return
        alike = np.count_nonzero(plane == peak) == np.count_nonzero(plane)
        numbers = [peak] if alike else np.unique(plane[plane != 0])
        self._numbers.update(map(float, numbers))
        self._whole = len(self._numbers) < 2**16 and not np.mod(numbers, 1).any()
        inner = plane[:-1, :-1]
        dim = (inner > 0) & (inner <= peak / 2)
        flat = dim & (inner == plane[1:, :-1]) & (inner == plane[:-1, 1:])
        self._dim += int(np.count_nonzero(dim))
        self._flat += int(np.count_nonzero(flat))

    def shows_labels(self) -> bool:
        # A mask that reaches white has grey levels, unless most of the numbers are in use.
        numbered = self.peak not in (255, 65535) or self.peak <= 2 * len(self._numbers)
        flat = self._flat >= _FLAT_SHARE * self._dim
        return self._whole and self._has_zero and (self.peak <= FEW_LABELS or (numbered and flat))


def _alphas(clip: Clip, start: int, stop: int | None, on_damage: OnDamage, step: int) -> Frames:
    """Each frame's opacity as a grey frame."""
    opaque = np.iinfo(clip.dtype.name).max if clip.dtype.kind in "ui" else 1
    with closing(clip.layers(start, stop, on_damage, step)) as pictures:
        for picture in pictures:
            if picture and picture.alpha is None:
                picture = picture._replace(alpha=np.full(clip.size, opaque))
            yield np.atleast_3d(np.asarray(picture.alpha)) if picture else None


def _opaque_level(alphas: Reader) -> float | None:
    """Half of the greatest opacity, if some pixel has no more than that and so is a hole."""
    least, most = np.inf, 0.0
    with closing(_planes(alphas)) as planes:
        for plane in planes:
            least, most = min(least, float(plane.min())), max(most, float(plane.max()))
    return most / 2 if most and least <= most / 2 else None


def _is_painted_layer(clip: Clip, alphas: Reader, level: float) -> bool:
    """Whether the mask is strokes of one bright colour on an empty layer, which is no hole."""
    painted = pixels = 0
    with closing(_planes(clip.frames)) as colours, closing(_planes(alphas)) as opacities:
        for colour, opacity in zip(colours, opacities, strict=False):
            paint = colour[opacity > level]
            if paint.size and not 0 < paint.min() == paint.max():
                return False
            if colour[opacity == 0].any():
                return False
            painted, pixels = painted + paint.size, pixels + colour.size
    return 2 * painted < pixels
