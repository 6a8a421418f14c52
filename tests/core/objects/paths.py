"""Made-up clips whose objects follow known paths."""

import numpy as np

from tests.core.scenes import film, scenery

SIZE = (72, 128)


def walk(start, velocity, frames, half=(6, 6), during=None, oval=False, size=SIZE):
    """(T, H, W) bool: a box or an oval that is at `start`, as x and y, in frame 0."""
    times = np.arange(frames)[:, None, None]
    y, x = np.indices(size)
    across = np.abs(x - np.rint(start[0] + velocity[0] * times)) / (half[0] + 0.4)
    down = np.abs(y - np.rint(start[1] + velocity[1] * times)) / (half[1] + 0.4)
    shape = np.hypot(across, down) <= 1 if oval else np.maximum(across, down) <= 1
    return shape & np.isin(times, during or range(frames))


def paint(bodies, levels=(245, 15, 225, 35)):
    """The clip, with later bodies in front."""
    clip = scenery(size=bodies[0].shape[1:], low=90, high=160)
    for body, level in zip(bodies, levels, strict=False):
        clip = np.where(body, level, clip)
    return film(clip, np.zeros_like(bodies[0]))


def follow(rows, body, within=1.0):
    """The ids and the errors of the rows nearest to `body`, in each frame that has it."""
    ids, errors = set(), []
    for frame in np.flatnonzero(body.any(axis=(1, 2))):
        y, x = np.argwhere(body[frame]).mean(axis=0)
        here = rows[rows.frame == frame]
        ways = np.hypot(here.x - x, here.y - y)
        errors.append(ways.min(initial=np.inf))
        if (
            np.sum(ways <= errors[-1] + within + 1) == 1
        ):  # Two at one place cannot be told apart here.
            ids.add(int(here.id[ways.argmin()]))
    return ids, np.array(errors)


def assert_followed(rows, bodies, within=1.0):
    """Each body has one id of its own, and a centroid in every frame. There is no other id."""
    ids = []
    for body in bodies:
        own, errors = follow(rows, body, within)
        assert len(own) == 1
        assert errors.max() <= within
        ids += own
    assert sorted(ids) == sorted(set(rows.id))
