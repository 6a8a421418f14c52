"""What one window hands to the next, as named arrays that can be stored as they are."""

from collections.abc import Mapping, Sequence

import numpy as np

from srtc_cli.core.grid.cells import Grid
from srtc_cli.core.grid.levels import Levels
from srtc_cli.core.separate.background.plate import MEMORY, Plate
from srtc_cli.core.separate.masks.shadows import Dimming
from srtc_cli.core.separate.masks.spread import Spread
from srtc_cli.core.separate.scene import Scene

# Interrupted runs keep these arrays on disk, so their names and meanings must last:
#   range                   the least and greatest value observed so far, in the clip's units
# and if a scene is known, in the grey levels that `range` implies:
#   plate, samples          the Plate
#   squares, spread_frames, clutter   the Spread
#   dimming                 the sums of the Dimming
#   hidden_for, unseen      for each cell
# and if it is known in another light too, the same again with `spare_` before each name.
# Version 1 of the checkpoint has only plate, noise and hidden_for, the last for each pixel.
# Version 2 has `spread`, five other mean squares, in place of `squares`.
# Version 3 has no `unseen`, four planes of `squares`, and a `noise` that is not needed.
Carry = Mapping[str, np.ndarray]
# What the names of each scene's arrays start with.
_PREFIXES = ("", "spare_")


def pack(limits: tuple[float, float], scenes: Sequence[Scene]) -> Carry:
    """The carry after a window."""
    carry = {"range": np.array(limits)}
    for prefix, scene in zip(_PREFIXES, scenes, strict=False):
        carry |= {prefix + name: array for name, array in _arrays(scene).items()}
    return carry


def _arrays(scene: Scene) -> Carry:
    return {
        "plate": scene.plate.picture,
        "samples": scene.plate.samples,
        "squares": scene.spread.squares,
        "spread_frames": np.array(scene.spread.frames),
        "clutter": scene.spread.clutter,
        "dimming": scene.dimming.sums,
        "hidden_for": scene.hidden_for,
        "unseen": scene.unseen,
    }


def widened(limits: tuple[float, float], carry: Carry | None) -> tuple[float, float]:
    """`limits`, widened to take in every earlier window's."""
    if carry is None:
        return limits
    low, high = carry["range"]
    return min(limits[0], float(low)), max(limits[1], float(high))


def carried_scenes(carry: Carry | None, levels: Levels, dtype: np.dtype) -> list[Scene]:
    """The remembered scene and any spare, in this window's grey levels."""
    if carry is None or "plate" not in carry:
        return []
    if "squares" not in carry:
        carry = _from_version_2(carry if "spread" in carry else _from_version_1(carry))
    low, high = carry["range"]
    before = Levels.spanning((float(low), float(high)), dtype)
    parts = (
        {name.removeprefix(prefix): carry[name] for name in carry if name.startswith(prefix)}
        for prefix in _PREFIXES
    )
    return [_scene(part, before, levels) for part in parts if part]


def _scene(carry: Carry, before: Levels, levels: Levels) -> Scene:
    picture, scale = carry["plate"], np.float32(before.step / levels.step)
    if before != levels:
        picture = levels.to_grey(before.from_grey(picture, np.float64))
    return Scene(
        Plate(picture, carry["samples"]),
        Spread(
            _three(carry["squares"]) * scale**2,
            float(carry["spread_frames"]),
            carry["clutter"] * scale**2,
        ),
        Dimming(carry["dimming"]),
        carry["hidden_for"],
        carry.get("unseen", np.zeros(carry["hidden_for"].shape, bool)),
    )


def _three(squares: np.ndarray) -> np.ndarray:
    """Version 3 has a plane for darkening and one for brightening, which are averaged."""
    return np.stack([squares[:-2].mean(axis=0), *squares[-2:]])


def _from_version_1(carry: Carry) -> Carry:
    """A pixel's noise stands in for its cell's spread until the next window has measured that."""
    noise, grid = carry["noise"], Grid.over(*carry["noise"].shape)
    return {
        **carry,
        "samples": np.full_like(noise, MEMORY),
        "spread": grid.means(np.square(noise)[None]).repeat(5, axis=0),
        "dimming": Dimming.unknown().sums,
        "hidden_for": carry["hidden_for"][:: grid.side, :: grid.side],
    }


def _from_version_2(carry: Carry) -> Carry:
    """Only the last plane of its spread, the mean square of X − L, is still measured alike."""
    shares = np.array([1, 0.2, 0.2], np.float32)[:, None, None]
    return {
        **carry,
        "squares": shares * carry["spread"][-1],
        "spread_frames": np.array(1.0),
        "clutter": 0 * carry["spread"][-1],
    }
