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
    """`done` frames of about `total` are solved; within a window `done` is an estimate."""

    done: float
    total: int | None
    activity: str


Event = Note | Progress
Tell = Callable[[Event], None]
