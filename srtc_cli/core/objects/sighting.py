"""The tracker's rows, for readers that need no tracker."""

from typing import NamedTuple

# The most frames in a row that an id may be absent from, and still come back.
PATIENCE = 40


class Sighting(NamedTuple):
    """One object in one frame. The centre of the top left pixel is x = y = 0."""

    frame: int
    id: int
    left: int
    top: int
    width: int
    height: int
    area: int
    x: float
    y: float
