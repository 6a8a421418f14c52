"""The places that no frame of a clip observes."""

import cv2
import numpy as np

# Side in pixels of the smallest gap that is worth a warning. Narrower ones are filled well from
# the pixels beside them.
WIDE = 5


class Coverage:
    """Hears of each frame's missing pixels.

    Attributes:
        unseen: (H, W), true where every frame so far is missing; None before the first.
    """

    def __init__(self, unseen: np.ndarray | None = None) -> None:
        self.unseen = unseen

    def add(self, missing: np.ndarray) -> None:
        if self.unseen is None:
            self.unseen = missing.copy()
        self.unseen &= missing

    def warning(self) -> str | None:
        """What to tell the user, once the whole clip has been added."""
        if self.unseen is None:
            return None
        square = np.ones((WIDE, WIDE), np.uint8)
        # Beyond the frame's edge lies nothing that makes a thin border wide.
        cores = cv2.erode(self.unseen.view(np.uint8), square, borderValue=(0,))
        if not cores.any():
            return None
        return (
            f"{100 * cv2.dilate(cores, square).mean():.2g}% of the picture lies in areas that no "
            "frame observes. What the results show there is made up, not measured."
        )
