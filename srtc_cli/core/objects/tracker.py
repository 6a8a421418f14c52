"""Follow the objects in a stream of masks.

`linking` follows shapes from frame to frame. `identities` runs a few frames behind it, and says
which of them are objects, and which objects.
"""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from srtc_cli.core.objects import stored
from srtc_cli.core.objects.identities import Registry
from srtc_cli.core.objects.sighting import Sighting
from srtc_cli.core.objects.tracklets.linking import Linker
from srtc_cli.core.objects.tracklets.picture import Picture
from srtc_cli.core.objects.tracklets.regions import MOST_REGIONS

# The most frames that a frame's rows wait for: enough to tell a slow object from a speck, and
# less than the shortest default window.
DELAY = 16

CROWDED = (
    f"Some frames have {MOST_REGIONS} regions or more, and only so many are followed. The smaller "
    "ones are in the masks and have no rows: raise --min-area, or crop the clip."
)


class Tracker:
    """Gives each object an id, from 1 up, and returns the rows of each frame once, in order.

    A tracker made from another's `state()` goes on to the same rows.
    """

    def __init__(self, state: Mapping[str, Any] | None = None) -> None:
        parts = stored.load(state) if state else (Linker(), Registry(), [])
        self._linker, self._registry, self._waiting = parts
        self.warnings: list[str] = []

    @property
    def waiting(self) -> int:
        """How many frames it has taken, and not yet returned the rows of."""
        return len(self._waiting)

    def state(self) -> dict[str, Any]:
        """All that the tracker knows, in JSON's types."""
        return stored.save(self._linker, self._registry, self._waiting)

    def update(
        self,
        index: int,
        mask: np.ndarray,
        frame: np.ndarray,
        missing: np.ndarray,
        *,
        reported: np.ndarray | None = None,
        after_pause: bool = False,
    ) -> list[list[Sighting]]:
        """Take the next frame. Returns the rows of each frame that is settled by it.

        Args:
            index: The number that the rows give this frame.
            mask: (H, W) bool, true on objects.
            frame: X, (H, W) or (H, W, C), in any type and units.
            missing: (H, W) bool, true where X is a guess. Only `mean_value` depends on those.
            reported: The part of `mask` in the region of interest, to which the rows are cut.
            after_pause: Whether the recording stopped before this frame. No id lasts across that.
        """
        settled = self.finish(index - 1) if after_pause else []
        if after_pause:
            self._linker.tracklets, self._registry.known = [], []
        picture = Picture(mask, frame, missing, reported)
        if len(picture.regions) == MOST_REGIONS:
            self.warnings = [CROWDED]
        self._waiting.append(self._linker.update(picture))
        return [*settled, *self._settle(index, DELAY)]

    def finish(self, index: int) -> list[list[Sighting]]:
        """The rows of the frames that are waiting when the clip ends, with frame `index`."""
        if self._waiting:
            young = {
                one.key for one in self._linker.tracklets if one.evidence.is_promising(one.age)
            }
            last = self._waiting[-1].items()
            self._waiting[-1] = {key: v._replace(sure=v.sure or key in young) for key, v in last}
        return list(self._settle(index, 0))

    def _settle(self, last: int, delay: int) -> Iterator[list[Sighting]]:
        waiting, registry = self._waiting, self._registry
        while waiting and (len(waiting) > delay or registry.is_plain(waiting[0])):
            yield registry.settle(last + 1 - len(waiting), waiting)
            del waiting[0]
