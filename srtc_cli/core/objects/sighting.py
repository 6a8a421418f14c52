"""The tracker's rows, for readers that need no tracker."""

import math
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
    mean_value: float = math.nan


# The columns of objects.csv that every release has written, with their types.
PLACE_COLUMNS = dict(list(Sighting.__annotations__.items())[:-1])
