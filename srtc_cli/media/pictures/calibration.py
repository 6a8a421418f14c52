"""What a stack's pixels and frames measure, and the tags in which ImageJ looks for that."""

from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class Calibration:
    """Attributes:
    pixel: A pixel's width and height in `unit`, if known.
    interval: Seconds from one frame to the next, if known.
    """

    pixel: tuple[float, float] | None = None
    unit: str = "pixel"
    interval: float | None = None

    def tiff_options(self, shape: tuple[int, ...]) -> dict[str, Any]:
        """What tifffile needs to write a (T, H, W) or (T, H, W, 3) stack, or one frame as T = 1.

        Its own ImageJ mode refuses doubles, wide integers and deep colour, which ImageJ opens.
        """
        from tifffile import imagej_description

        rgb, notes, options = len(shape) == 4, dict[str, Any](), dict[str, Any]()
        if self.interval:
            notes["finterval"] = self.interval
        if self.pixel:
            notes["unit"] = "".join(
                letter if " " <= letter <= "~" else f"\\u{ord(letter):04X}" for letter in self.unit
            )
            options = {"resolution": [1 / side for side in self.pixel], "resolutionunit": "NONE"}
        return options | {
            "description": imagej_description(shape, "TYXS"[: len(shape)], rgb=rgb, **notes),
            "photometric": "rgb" if rgb else "minisblack",
            "metadata": None,
        }
