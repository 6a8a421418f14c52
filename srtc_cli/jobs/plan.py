"""Choose the window and the tile size that keep a run within its memory."""

from dataclasses import dataclass, replace
from itertools import product
from typing import TYPE_CHECKING

from srtc_cli.errors import SrtcError
from srtc_cli.messages import size_text

if TYPE_CHECKING:
    from srtc_cli.core.engine.workspace import Workspace

_MIB = 2**20
# Python with NumPy, OpenCV, SciPy and Numba, at its peak while the kernels compile.
INTERPRETER_BYTES = 375 * _MIB
# One ffmpeg before it holds a picture; the pictures that it holds as references and for its
# threads; those that its conversions take; and bytes for each of their pixels.
FFMPEG_BYTES = 30 * _MIB
FFMPEG_PICTURES, FFMPEG_SCRATCH_PICTURES = 16, 4
FFMPEG_PIXEL_BYTES = 6
# Bytes for each pixel × channel of a frame, whatever the window: the carried background in its
# old and new state, and the scratch pictures of the readers and the writers.
SCRATCH_BYTES = 40

# Frames. Below this a slow walker never uncovers the scene, so tiles shrink before windows do.
TILED_WINDOW = 40
# Frames. With fewer the foreground cannot be told from the background at all.
SHORTEST_WINDOW = 12
# Pixels in a tile. Below the first, the overlap between tiles costs more time than a shorter
# window does; below the second, a tile is hardly more than its overlap.
ROOMY_TILE = 384 * 384
SMALLEST_TILE = 128 * 128
# Coarse steps, so that a little more or less free memory seldom changes the result.
_TILES = [(side << doubling) ** 2 for doubling in range(7) for side in (128, 192)]
# Frames are read ahead up to this share of a window.
READ_AHEAD_SHARE = 0.5


@dataclass(frozen=True)
class Plan:
    """How a clip is cut. Results depend on it, so a resumed run keeps it.

    Attributes:
        window: Frames solved together.
        max_voxels: Most pixels × frames solved at once; None if whole windows fit.
        peak_bytes: The most that the run is expected to take.
        in_turns: Whether each window is written before the next is solved. That saves memory and
            costs time, and changes no result.
    """

    window: int
    max_voxels: int | None
    peak_bytes: int
    in_turns: bool = False

    def read_ahead(self, draws: bool) -> int:
        """Frames. A run that `draws` no pictures has their room for the whole next window."""
        return max(1, int(self.window * READ_AHEAD_SHARE)) if draws else self.window


@dataclass(frozen=True, kw_only=True)
class Needs:
    """What a clip's memory depends on.

    Attributes:
        pixels, channels, value_bytes: Of one frame as it is solved.
        solver: What the engine takes.
        input_pixels: Of one frame before --scale.
        decoders, encoders: How many ffmpeg processes of each kind run beside the solve.
        foreground, labels: Whether S, and the pictures of ids, are among the results.
        most_frames: The clip's length, if it is known.
        search_bytes: What --find-defects takes for each input pixel, and frees before solving.
        repair_bytes: What --find-loss takes for each input pixel, all the time.
        input_bytes: What inputs that are read whole take, all the time.
        in_turns: As in `Plan`.
    """

    pixels: int
    channels: int
    value_bytes: int
    solver: "Workspace"
    input_pixels: int
    decoders: int = 0
    encoders: int = 0
    foreground: bool = False
    labels: bool = False
    most_frames: int | None = None
    search_bytes: int = 0
    repair_bytes: int = 0
    input_bytes: int = 0
    in_turns: bool = False

    def length(self, window: int) -> int:
        return min(window, self.most_frames or window)

    def _ffmpeg_bytes(self, pixels: int) -> int:
        pictures = self.length(FFMPEG_PICTURES) + FFMPEG_SCRATCH_PICTURES
        return FFMPEG_BYTES + FFMPEG_PIXEL_BYTES * pictures * pixels

    def searching_bytes(self) -> int:
        """The peak while defects are looked for, or 0 if they are not."""
        reading = INTERPRETER_BYTES + self.decoders * self._ffmpeg_bytes(self.input_pixels)
        return (
            self.search_bytes and reading + self.input_bytes + self.search_bytes * self.input_pixels
        )

    def held_bytes(self, window: int) -> int:
        """Everything but the solver's working arrays."""
        ffmpeg = self.decoders * self._ffmpeg_bytes(self.input_pixels)
        encoding = self.encoders * self._ffmpeg_bytes(self.pixels)
        if self.in_turns:  # The encoders then take what the solver has freed.
            encoding = max(0, encoding - self.solver.peak(self.pixels, self.length(window)))
        ffmpeg += encoding
        scratch = SCRATCH_BYTES * self.channels * max(self.pixels, self.input_pixels // 4)
        scratch += self.repair_bytes * self.input_pixels + self.input_bytes
        picture = self.channels * self.value_bytes
        read = picture + 1.125  # With its missing pixels, and a bit for each simulated one.
        solved = 2 * picture + 1 + 4 * self.channels * self.foreground + 2 * self.labels
        voxel = read + solved
        if self.length(window + 1) > window:  # One window is written and another read meanwhile.
            voxel = (1 if self.in_turns else 2) * voxel + READ_AHEAD_SHARE * read
        return int(INTERPRETER_BYTES + ffmpeg + scratch + voxel * self.pixels * self.length(window))

    def least_bytes(self, window: int, tile: int) -> int:
        pixels = min(tile, self.pixels) if self.solver.tiled else self.pixels
        return self.held_bytes(window) + self.solver.peak(pixels, self.length(window))


def make_plan(needs: Needs, budget: int, window: int | None = None) -> Plan:
    """The longest window, and then the largest tile, that fit in `budget` bytes."""
    choices = _choices(needs.solver.window) if window is None else [(window, SMALLEST_TILE)]
    options = [needs] if needs.solver.tiled else [needs, replace(needs, in_turns=True)]
    searching, solving = needs.searching_bytes(), options[-1].least_bytes(*choices[-1])
    for (length, tile), option in product(choices, options):
        if max(searching, option.least_bytes(length, tile)) <= budget:
            plan = _fit_tiles(option, budget, length)
            return replace(plan, peak_bytes=max(searching, plan.peak_bytes))
    least = size_text(max(searching, solving))
    ways = "shrink the frames with --scale or --gray" + (", or lower --window" if window else "")
    if searching > solving:
        ways = "leave out --find-defects, which works at the input's own size"
    raise SrtcError(
        f"This clip needs at least {least} of memory, and {size_text(budget)} is allowed: "
        f"raise --max-memory, or {ways}."
    )


def _choices(longest: int) -> list[tuple[int, int]]:
    """Windows with the smallest tile that each is worth, best first."""
    long = range(longest, TILED_WINDOW - 1, -4)
    short = range(min(longest, TILED_WINDOW), SHORTEST_WINDOW - 1, -4)
    return [(n, ROOMY_TILE) for n in long] + [(n, SMALLEST_TILE) for n in short]


def _fit_tiles(needs: Needs, budget: int, window: int) -> Plan:
    whole = needs.least_bytes(window, needs.pixels)
    if whole <= budget:
        return Plan(window, None, whole, needs.in_turns)
    held = needs.held_bytes(window) + needs.solver.peak(0, needs.length(window))
    room = (budget - held) // (needs.solver.voxel * needs.length(window))
    voxels = max(tile for tile in _TILES if tile <= room) * needs.length(window)
    return Plan(window, voxels, held + voxels * needs.solver.voxel)
