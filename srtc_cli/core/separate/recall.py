"""Which scene some frames show: one that is known, that one in another light, or a new one."""

from dataclasses import dataclass
from itertools import compress, pairwise

import numpy as np

from srtc_cli.core.grid.cells import grown, luma
from srtc_cli.core.grid.footage import Footage
from srtc_cli.core.grid.sample import MOST_FRAMES, Pair, Sampler, sample_size, sampler_of
from srtc_cli.core.kernels.threads import parallel_map
from srtc_cli.core.measure.cuts import SHORTEST_SCENE, same_scene
from srtc_cli.core.measure.gain import OTHER_LIGHT, light_gap
from srtc_cli.core.measure.jolts import has_slipped
from srtc_cli.core.separate.scene import Scene
from srtc_cli.core.tuning import Tuning

# Frames of a window that are compared with a picture, to tell whether it shows their scene.
COMPARED = 3
# The clip's first frames, which join its sample. They may be its only view of a place.
OPENING = 3
# An area that is missing in over this share of a sample is sought in the other frames.
SELDOM_SEEN = 7 / 8


@dataclass(frozen=True)
class Segment:
    """Frames in one scene and light. `seen` are those with any pixel, and `pictures` a few."""

    footage: Footage
    seen: list[int]
    pictures: list[np.ndarray]
    tuning: Tuning

    @classmethod
    def of(cls, footage: Footage, tuning: Tuning) -> "Segment":
        seen = [time for time in range(len(footage)) if not footage.missing[time].all()]
        times = [seen[len(seen) * k // COMPARED] for k in range(COMPARED) if seen]
        return cls(
            footage, seen, list(footage.chosen(times).cells().values) if seen else [], tuning
        )

    def recalled(self, known: list[Scene], *, fixed: bool) -> list[Scene]:
        """Those of the `known` scenes that these frames show, the first one in their light.

        Unless the plate is `fixed`, it is learnt again if none has that light. The brightest is
        then kept as a spare, since the light may return while someone hides a place.
        """
        plates = [self.footage.grid.means(scene.plate.picture) for scene in known]
        shown = (at for at, one in enumerate(plates) if self._shows(one) and not self._slipped(one))
        gaps = {at: self._gap(plates[at]) for at in shown}
        order = sorted(gaps, key=gaps.__getitem__)
        learns = self.tuning.relearning and not fixed and len(self.seen) >= SHORTEST_SCENE
        if not (order and learns) or gaps[order[0]] <= OTHER_LIGHT:
            return [known[at] for at in order]
        brightest = max(order, key=lambda at: plates[at].mean())
        return [known[order[0]].relearnt(self.sample(None), self.tuning), known[brightest]]

    def first(self, sampler: Sampler | None, given: np.ndarray | None) -> Scene:
        """Their scene, learnt anew. The user may have `given` a (C, H, W) picture of it."""
        whole_clip = self.tuning.whole_clip and given is None
        return Scene.first(self.sample(sampler if whole_clip else None), given, self.tuning)

    def sample(self, sampler: Sampler | None) -> Footage:
        """Frames of this scene and light from the whole clip, or failing that from these.

        The few that show a place which the others hide come last.
        """
        footage, seen = self.footage, self.seen
        own = footage.chosen(seen or [0])
        most, nearby = sample_size(len(footage)), sampler_of(own.frames, own.missing)
        drawn = [pair for pair in sampler(most) if not pair[1].all()] if sampler and seen else []
        opening = [(footage.frames[time], footage.missing[time]) for time in seen[1:OPENING]]
        pairs = self._alike(drawn and opening + drawn)
        if 4 * len(pairs) <= len(drawn):
            pairs = nearby(MOST_FRAMES)
        if (hidden := _seldom_seen(Footage.of(pairs, footage.levels))).any():
            pairs += self._alike((sampler or nearby)(most // 2, hidden))
        return Footage.of(pairs, footage.levels)

    def _alike(self, pairs: list[Pair]) -> list[Pair]:
        """Those that show this scene in this light."""
        if not pairs:
            return []
        coarse = Footage.of(pairs, self.footage.levels).cells().values
        same = parallel_map(lambda pair: same_scene(*pair), pairwise(coarse))
        breaks = [at for at, goes_on in enumerate(same, 1) if not goes_on]
        runs = (range(*ends) for ends in pairwise([0, *breaks, len(pairs)]))
        shown = [at for run in runs if any(self._shows(coarse[k]) for k in run) for at in run]

        def is_alike(at: int) -> bool:
            return self._gap(coarse[at]) <= OTHER_LIGHT and not self._slipped(coarse[at])

        return [pairs[at] for at in compress(shown, parallel_map(is_alike, shown))]

    def _shows(self, other: np.ndarray) -> bool:
        return not self.pictures or any(same_scene(other, picture) for picture in self.pictures)

    def _slipped(self, other: np.ndarray) -> bool:
        return len(self.seen) >= SHORTEST_SCENE and has_slipped([other], self.pictures)

    def _gap(self, other: np.ndarray) -> float:
        grey = luma(other[:, ::2, ::2])
        return min((light_gap(grey, luma(one[:, ::2, ::2])) for one in self.pictures), default=0.0)


def _seldom_seen(footage: Footage) -> np.ndarray:
    """(H, W), the inside of the areas that are missing in nearly all frames."""
    grid, count = footage.grid, np.zeros(footage.grid.size, np.uint8)
    for missing in footage.missing:
        count += missing
    # Scattered loss misses any share of the frames at a pixel, but not at all of those round it.
    usual = np.median(count[::4, ::4])
    hidden = count > usual + SELDOM_SEEN * (len(footage) - usual)
    return ~grown(~hidden, grid.side + 1)
