"""How the camera saw the scene in one frame: an affine motion, and a blur."""

import math
from dataclasses import dataclass

import cv2
import numpy as np

from srtc_cli.core.kernels.jit import kernel

# A pose is taken only if it leaves under this share of the misfit at rest. Water and objects
# can always be matched a little better by moving the picture.
CLEAR_GAIN = 0.9
# Most Gauss–Newton steps, and the share of the misfit that one must remove for another to follow.
STEPS, LEAST_FALL = 10, 0.01
# Grey levels beyond which a residual counts less and less.
MISFIT_SCALE = 4.0
# Grey levels a cell. Flatter places say nothing about motion.
LEAST_SLOPE = 1.0
# A mean misfit above this, about 6 grey levels, may be a jump beyond the reach of the steps.
JUMP_MISFIT = 0.9
# Limits on the blur's variance in cells². A frame may be a little sharper than the plate.
SHARPEST, SOFTEST = -0.4, 25.0
# The most cells that are compared.
COMPARED = 5000
# The most that a fixed camera's picture is stretched or turned, and shifted, as shares of it.
LARGEST_STRETCH, LARGEST_SHIFT = 0.15, 0.25


@dataclass(frozen=True)
class Pose:
    """The frame shows, at x from its centre, the blurred plate at x + motion·(x, y, 1).

    Attributes:
        motion: (2, 3), with shifts in cells.
        blur: (2, 2), the covariance of a Gaussian in cells².
    """

    motion: np.ndarray
    blur: np.ndarray

    def seen(self, planes: np.ndarray, side: int = 1) -> np.ndarray:
        """(C, H, W) planes of the scene as the frame shows them, with `side` pixels to a cell."""
        spread = _point_spread(self.blur * side**2)
        blurred = [cv2.filter2D(plane, -1, spread) for plane in planes]
        return np.stack([self._warp(plane, side, cv2.WARP_INVERSE_MAP) for plane in blurred])

    def undone(self, plane: np.ndarray, side: int, *, extend: bool = False) -> np.ndarray:
        """A plane of the frame in the scene's position: 0 past its edges, or `extend`ed."""
        return self._warp(plane, side, 0, cv2.BORDER_REPLICATE if extend else cv2.BORDER_CONSTANT)

    def outside(self, shape: tuple[int, ...]) -> np.ndarray:
        """The cells of the frame that look past the plate's edge."""
        inside = self._warp(
            np.ones(shape, np.float32), 1, cv2.WARP_INVERSE_MAP, cv2.BORDER_CONSTANT
        )
        return inside < 0.5

    def _warp(
        self, plane: np.ndarray, side: int, flags: int, border: int = cv2.BORDER_REPLICATE
    ) -> np.ndarray:
        stretch, size = self.motion[:, :2], plane.shape[::-1]
        shift = side * self.motion[:, 2] - stretch @ (np.array(size) - 1) / 2
        matrix = np.column_stack([np.eye(2) + stretch, shift])
        return cv2.warpAffine(plane, matrix, size, None, cv2.INTER_LINEAR | flags, border)


def posed(planes: np.ndarray, pose: Pose | None, side: int = 1) -> np.ndarray:
    """`planes` as a frame shows them. No pose is a camera at rest."""
    return planes if pose is None else pose.seen(planes, side)


def register(frame: np.ndarray, plate: np.ndarray, weights: np.ndarray) -> Pose | None:
    """The pose that takes `plate` to `frame`, or None if rest explains the frame about as well.

    All are (h, w) float32, at about the same exposure. Cells count by `weights`.
    """
    frame, plate, weights = (
        np.require(one, np.float32, ["C", "W"]) for one in (frame, plate, weights)
    )
    step = 1 + int(np.sqrt(np.count_nonzero(weights > 0) / COMPARED))
    rows = np.empty((plate[::step, ::step].size, 12), np.float32)

    def assess(pose: Pose | None) -> tuple[float, np.ndarray]:
        """The mean robust misfit, and the normal equations with their right side last."""
        count, misfit = _equations(frame, posed(plate[None], pose)[0], plate, weights, step, rows)
        return misfit, (rows[:count].T @ rows[:count]).astype(np.float64)

    at_rest, system = assess(None)
    pose, misfit = None, at_rest
    guess = _jump(frame, plate) if at_rest > JUMP_MISFIT else None
    if guess is not None and (trial := assess(guess))[0] < misfit:
        pose, (misfit, system) = guess, trial
    for _ in range(STEPS):
        moved = _step(pose, system, plate.shape)
        if moved is None or (trial := assess(moved))[0] >= misfit:
            break
        pose, (misfit, system) = moved, trial
    return pose if misfit < CLEAR_GAIN * at_rest else None


def best_shift(frame: np.ndarray, plate: np.ndarray) -> np.ndarray:
    """The shift (x, y) at which the plate's detail best matches the frame's."""
    if min(plate.shape) < 8:
        return np.zeros(2)
    taper = cv2.createHanningWindow(plate.shape[::-1], cv2.CV_32F)
    return np.array(cv2.phaseCorrelate(frame - frame.mean(), plate - plate.mean(), taper)[0])


def _jump(frame: np.ndarray, plate: np.ndarray) -> Pose | None:
    shift = best_shift(frame, plate)
    if not 1 <= np.hypot(*shift) <= LARGEST_SHIFT * min(plate.shape):
        return None
    return Pose(np.column_stack([np.zeros((2, 2)), shift]), np.zeros((2, 2)))


def _step(pose: Pose | None, system: np.ndarray, shape: tuple[int, ...]) -> Pose | None:
    """The next pose, or None if it promises little or is no fixed camera's."""
    matrix, pull = system[:-1, :-1], system[:-1, -1]
    step = np.linalg.solve(matrix + np.diag(1e-3 * matrix.diagonal() + 1e-6), pull)
    if step[:9] @ pull[:9] <= LEAST_FALL * system[-1, -1]:
        return None
    motion, blur = step[:6].reshape(2, 3), step[[6, 7, 7, 8]].reshape(2, 2)
    if pose is not None:
        motion, blur = motion + pose.motion, blur + pose.blur
    stretch, shift = np.abs(motion[:, :2]).max(), np.hypot(*motion[:, 2]) / min(shape)
    if stretch > LARGEST_STRETCH or shift > LARGEST_SHIFT:
        return None
    variances, axes = np.linalg.eigh(blur)
    return Pose(motion, axes * variances.clip(SHARPEST, SOFTEST) @ axes.T)


def _point_spread(covariance: np.ndarray) -> np.ndarray:
    """A kernel with this covariance. Made from its spectrum, it holds for the smallest too."""
    radius = 1 + int(2.5 * np.sqrt(np.abs(covariance).max()))
    angles = 2 * np.pi * np.fft.fftfreq(2 * radius + 1)
    bend, turn = 1 - np.cos(angles), np.sin(angles)
    decay = covariance[0, 0] * bend + covariance[1, 1] * bend[:, None]
    decay = decay + covariance[0, 1] * np.outer(turn, turn)
    return np.fft.fftshift(np.fft.ifft2(np.exp(np.minimum(-decay, 1))).real).astype(np.float32)


@kernel
def _equations(
    frame: np.ndarray,
    model: np.ndarray,
    plate: np.ndarray,
    weights: np.ndarray,
    step: int,
    rows: np.ndarray,
) -> tuple[int, float]:
    """A weighted row for every `step`th cell where the `plate` is not flat; their count and misfit.

    It has the `model`'s change with motion, blur, gain and offset, and then its residual.
    """
    (height, width), count, misfit, total = plate.shape, 0, 0.0, 1e-9
    for y in range(1, height - 1, step):
        above, line, below = model[y - 1], model[y], model[y + 1]
        for x in range(1, width - 1, step):
            slope = abs(plate[y, x + 1] - plate[y, x - 1]) + abs(plate[y + 1, x] - plate[y - 1, x])
            if weights[y, x] <= 0 or slope < 2 * LEAST_SLOPE:
                continue
            residual, u, v = frame[y, x] - line[x], x - (width - 1) / 2, y - (height - 1) / 2
            across, down = (line[x + 1] - line[x - 1]) / 2, (below[x] - above[x]) / 2
            twist = (above[x - 1] + below[x + 1] - above[x + 1] - below[x - 1]) / 4
            bends = (line[x - 1] + line[x + 1]) / 2 - line[x], (above[x] + below[x]) / 2 - line[x]
            motions = across * u, across * v, across, down * u, down * v, down
            row = (
                *motions,
                bends[0],
                twist,
                bends[1],
                np.float64(line[x]),
                1.0,
                np.float64(residual),
            )
            size = abs(residual) / MISFIT_SCALE
            weight = math.sqrt(weights[y, x] / (1 + size * size))
            for at in range(12):
                rows[count, at] = weight * row[at]
            misfit += weights[y, x] * math.log(np.float32(1 + size))
            count, total = count + 1, total + weights[y, x]
    return count, misfit / total
