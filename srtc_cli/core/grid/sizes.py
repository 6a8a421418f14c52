"""How finely a frame is solved. A plan needs only this, and so is made before the solver loads."""

import math

# The most cells in a frame, about 256 × 144. Masks decided at this size lose nothing once their
# outlines are refined, and a cell holds samples even when most pixels are missing.
MOST_CELLS = 40_000
# The most frames whose S is smoothed together, with one more on each side for context.
BATCH = 22


def cell_side(height: int, width: int) -> int:
    return math.ceil(math.sqrt(height * width / MOST_CELLS))
