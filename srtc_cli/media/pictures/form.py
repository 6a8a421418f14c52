"""What must agree between the pictures of one clip."""

from typing import NamedTuple

import numpy as np


class PixelForm(NamedTuple):
    size: tuple[int, ...]
    channels: int
    dtype: np.dtype

    def fits(self, other: "PixelForm") -> bool:
        """Grey pictures may stand among colour ones."""
        return (self.size, self.dtype) == (other.size, other.dtype)
