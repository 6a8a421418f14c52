"""What one window hands to the next, as named arrays that can be stored as they are."""

from collections.abc import Mapping

import numpy as np

from srtc_cli.core.background.scene import Scene
from srtc_cli.core.grid.levels import Levels

# Interrupted runs keep these arrays on disk, so their names and meanings must last:
#   range       the least and greatest value observed so far, in the clip's units
#   plate, noise, hidden_for   the Scene, in the grey levels that `range` implies; absent if none
Carry = Mapping[str, np.ndarray]


def pack(limits: tuple[float, float], scene: Scene | None) -> Carry:
    """The carry after a window."""
    return {"range": np.array(limits), **({} if scene is None else vars(scene))}


def widened(limits: tuple[float, float], carry: Carry | None) -> tuple[float, float]:
    """`limits`, widened to take in every earlier window's."""
    if carry is None:
        return limits
    low, high = carry["range"]
    return min(limits[0], float(low)), max(limits[1], float(high))


def carried_scene(carry: Carry | None, levels: Levels, dtype: np.dtype) -> Scene | None:
    """The remembered scene, in this window's grey levels."""
    if carry is None or "plate" not in carry:
        return None
    low, high = carry["range"]
    before = Levels.spanning((float(low), float(high)), dtype)
    plate = levels.to_grey(before.from_grey(carry["plate"], np.float64))
    return Scene(plate, carry["noise"] * np.float32(before.step / levels.step), carry["hidden_for"])
