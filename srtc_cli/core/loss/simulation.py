"""Simulated loss. A frame's pattern follows from the seed, its index and its size alone."""

import math
from typing import Literal

import numpy as np

Pattern = Literal["random", "blocks", "lines", "dead", "frames"]

# Side of a lost block in pixels: the macroblock that a codec loses with a packet.
BLOCK = 16
# Whole frames are lost in a fixed share of every run of this many. Tossing a coin for each
# would leave a short clip far from the ratio asked for.
FRAME_RUN = 10


def simulate_loss(
    pattern: Pattern, ratio: float, seed: int, index: int, size: tuple[int, int]
) -> np.ndarray:
    """(H, W), true for the pixels that frame `index` loses, on average a share `ratio` of them."""
    height, width = size
    if pattern == "frames":
        return np.full(size, _frame_is_lost(ratio, seed, index))
    generator = _generator(seed, 0 if pattern == "dead" else index)
    if pattern == "blocks":
        lost = generator.random((-(-height // BLOCK), -(-width // BLOCK))) < ratio
        return np.ascontiguousarray(lost.repeat(BLOCK, 0).repeat(BLOCK, 1)[:height, :width])
    if pattern == "lines":
        return (generator.random((height, 1)) < ratio).repeat(width, 1)
    # This equals `generator.random(size, np.float32) < ratio`, in half the time.
    words = generator.bit_generator.random_raw(-(-height * width // 2)).astype("<u8", copy=False)
    limit = math.ceil(float(np.float32(ratio)) * 2**24) << 8
    return words.view("<u4")[: height * width].reshape(size) < limit


def _generator(seed: int, index: int) -> np.random.Generator:
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(index,)))


def _frame_is_lost(ratio: float, seed: int, index: int) -> bool:
    run, place = divmod(index, FRAME_RUN)
    quota = round((run + 1) * FRAME_RUN * ratio) - round(run * FRAME_RUN * ratio)
    return bool(_generator(seed, run).permutation(FRAME_RUN)[place] < quota)
