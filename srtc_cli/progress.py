"""What a job tells whoever is watching it. Events cross processes, so they hold plain values."""

from collections.abc import Callable
from dataclasses import dataclass


@dataclass(frozen=True)
class Note:
    """A line worth showing. A warning is shown even under --quiet."""

    text: str
    warning: bool = False


@dataclass(frozen=True)
class Progress:
    """`done` frames of about `total` are solved; within a window `done` is an estimate.

    Attributes:
        work: The share of the clip's work that is done, if it differs from that of its frames.
    """

    done: float
    total: int | None
    activity: str
    work: float | None = None


Event = Note | Progress
Tell = Callable[[Event], None]
