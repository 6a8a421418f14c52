"""Identity and CLEAR scores of tracks, in memory that grows only with the boxes.

Tracks are rows of frame, id and place. The definitions are py-motmetrics', which the tests compare.
"""

from collections import Counter
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from scipy import sparse
from scipy.optimize import linear_sum_assignment
from scipy.sparse.csgraph import min_weight_full_bipartite_matching

# From true and found places to a table of their distances, NaN where they do not match.
Distances = Callable[[np.ndarray, np.ndarray], np.ndarray]

# A found box matches a true one if they share this much of their union, as in MOTChallenge.
LEAST_IOU = 0.5


def box_distances(true: np.ndarray, found: np.ndarray) -> np.ndarray:
    """1 − IoU between rows of left, top, width and height."""
    one, other = true[:, None], found[None]
    ends = np.minimum(one[..., :2] + one[..., 2:], other[..., :2] + other[..., 2:])
    shared = (ends - np.maximum(one[..., :2], other[..., :2])).clip(0).prod(axis=2)
    iou = shared / (one[..., 2:].prod(axis=2) + other[..., 2:].prod(axis=2) - shared)
    return np.where(iou >= LEAST_IOU, 1 - iou, np.nan)


def score_tracks(
    truth: np.ndarray, found: np.ndarray, distances: Distances = box_distances
) -> dict[str, Any]:
    """`truth` has one row at least."""
    together: Counter[tuple[float, float]] = Counter()
    partners: dict[float, float] = {}
    matches = switches = 0
    for true, ours in _shared_frames(truth, found):
        apart = distances(truth[true, 2:], found[ours, 2:])
        true_ids, ids = truth[true, 1].tolist(), found[ours, 1].tolist()
        for row, column in np.argwhere(np.isfinite(apart)).tolist():
            pair = true_ids[row], ids[column]
            together[pair] += 1
            # A pair that still matches is kept, even if another is closer.
            if partners.get(pair[0]) == pair[1] and np.isfinite(apart[row, column]):
                apart[row] = apart[:, column] = np.nan
                matches += 1
        for row, column in _closest_pairs(apart):
            switches += partners.get(true_ids[row], ids[column]) != ids[column]
            partners[true_ids[row]] = ids[column]
            matches += 1
    misses, false_boxes = len(truth) - matches, len(found) - matches
    return {
        "idf1": 2 * _most_boxes_one_to_one(together) / (len(truth) + len(found)),
        "mota": 1 - (misses + false_boxes + switches) / len(truth),
        "precision": matches / len(found) if len(found) else None,
        "recall": matches / len(truth),
        "switches": switches,
        "misses": misses,
        "false_boxes": false_boxes,
        "ids": len(np.unique(found[:, 1])),
        "true_ids": len(np.unique(truth[:, 1])),
    }


def without_distractors(
    found: np.ndarray, truth: np.ndarray, distractors: np.ndarray
) -> np.ndarray:
    """The found boxes, less those that match a distractor sooner than a true box."""
    both, kept = np.vstack([truth, distractors]), np.ones(len(found), bool)
    for true, ours in _shared_frames(both, found) if len(distractors) else ():
        for row, column in _closest_pairs(box_distances(both[true, 2:], found[ours, 2:])):
            kept[ours[column]] = true[row] < len(truth)
    return found[kept]


def _shared_frames(truth: np.ndarray, found: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """For each frame that both have, in order, the indices of its rows in each."""
    frames = np.intersect1d(truth[:, 0], found[:, 0])

    def rows_by_frame(rows: np.ndarray) -> Iterator[np.ndarray]:
        order = np.argsort(rows[:, 0], kind="stable")
        starts, stops = (rows[order, 0].searchsorted(frames, side) for side in ("left", "right"))
        return (order[start:stop] for start, stop in zip(starts, stops, strict=True))

    return zip(rows_by_frame(truth), rows_by_frame(found), strict=True)


def _closest_pairs(apart: np.ndarray) -> list[tuple[int, int]]:
    """As many pairs as match, and of those choices the closest in sum."""
    matching = np.isfinite(apart)
    if not matching.any():
        return []
    costs = np.where(matching, apart, apart[matching].sum() + 1)
    return [pair for pair in zip(*linear_sum_assignment(costs), strict=True) if matching[pair]]


def _most_boxes_one_to_one(together: Counter[tuple[float, float]]) -> int:
    """The most matching boxes, if each id may stand for one true id only."""
    if not together:
        return 0
    rows, columns = (np.unique(ids, return_inverse=True)[1] for ids in zip(*together, strict=True))
    # The solver pairs every row, so each gets a spare column of weight 1, and real pairs 1 more.
    pairs = sparse.coo_matrix(([count + 1.0 for count in together.values()], (rows, columns)))
    weights = sparse.hstack([pairs, sparse.identity(pairs.shape[0])], format="csr")
    chosen = min_weight_full_bipartite_matching(weights, maximize=True)
    return int(weights[chosen].sum()) - pairs.shape[0]
