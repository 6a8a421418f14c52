"""How the camera saw the scene in one frame: an affine motion, and a blur."""

from dataclasses import dataclass

import cv2
import numpy as np

from srtc_cli.core.kernels.jit import kernel, plus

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
# Every other row is compared, and one more row is skipped for each so many cells in the frame.
CELLS_A_SKIP = 16_000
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


def register(
    frame: np.ndarray, plate: np.ndarray, weights: np.ndarray, start: Pose | None = None
) -> Pose | None:
    """The pose that takes `plate` to `frame`, or None if rest explains the frame about as well.

    All are (h, w) float32, at about the same exposure. Cells count by `weights`.
    """

    def assess(pose: Pose | None) -> tuple[float, np.ndarray]:
        return _normal_equations(frame, posed(plate[None], pose)[0], plate, weights)

    at_rest, system = assess(None)
    pose, misfit = None, at_rest
    guess = start or (_jump(frame, plate) if at_rest > JUMP_MISFIT else None)
    if guess is not None and (trial := assess(guess))[0] < misfit:
        pose, (misfit, system) = guess, trial
    for _ in range(STEPS):
        moved, promise = _step(pose, system, plate.shape)
        if moved is None or promise < LEAST_FALL or (trial := assess(moved))[0] >= misfit:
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


def _step(
    pose: Pose | None, system: np.ndarray, shape: tuple[int, ...]
) -> tuple[Pose | None, float]:
    """The next pose, or None if it is no fixed camera's, and the share of misfit it may remove."""
    matrix, pull = system[:-1, :-1], system[:-1, -1]
    step = np.linalg.solve(matrix + np.diag(1e-3 * matrix.diagonal() + 1e-6), pull)
    promise = float(step[:9] @ pull[:9] / max(system[-1, -1], 1e-9))
    motion, blur = step[:6].reshape(2, 3), step[[6, 7, 7, 8]].reshape(2, 2)
    if pose is not None:
        motion, blur = motion + pose.motion, blur + pose.blur
    stretch, shift = np.abs(motion[:, :2]).max(), np.hypot(*motion[:, 2]) / min(shape)
    if stretch > LARGEST_STRETCH or shift > LARGEST_SHIFT:
        return None, 0.0
    variances, axes = np.linalg.eigh(blur)
    return Pose(motion, axes * variances.clip(SHARPEST, SOFTEST) @ axes.T), promise


def _point_spread(covariance: np.ndarray) -> np.ndarray:
    """A kernel with this covariance. Made from its spectrum, it holds for the smallest too."""
    radius = 1 + int(2.5 * np.sqrt(np.abs(covariance).max()))
    angles = 2 * np.pi * np.fft.fftfreq(2 * radius + 1)
    bend, turn = 1 - np.cos(angles), np.sin(angles)
    decay = covariance[0, 0] * bend + covariance[1, 1] * bend[:, None]
    decay = decay + covariance[0, 1] * np.outer(turn, turn)
    return np.fft.fftshift(np.fft.ifft2(np.exp(np.minimum(-decay, 1))).real).astype(np.float32)


@kernel
def _normal_equations(
    frame: np.ndarray, model: np.ndarray, plate: np.ndarray, weights: np.ndarray
) -> tuple[float, np.ndarray]:
    """The mean robust misfit on the plate's slopes, and the weighted moments of a step.

    The columns are six for motion, three for blur, one each for gain and offset, and the residual.
    """
    height, width = frame.shape
    moments = np.zeros((12, 12))
    misfit = total = 0.0
    columns = np.empty((13, width), np.float32)
    for y in range(1, height - 1, 2 + height * width // CELLS_A_SKIP):
        count = 0
        for x in range(1, width - 1):
            slope = abs(plate[y, x + 1] - plate[y, x - 1]) + abs(plate[y + 1, x] - plate[y - 1, x])
            if weights[y, x] == 0 or slope < 2 * LEAST_SLOPE:
                continue
            here, residual = model[y, x], frame[y, x] - model[y, x]
            left, right, up, down = (
                model[y, x - 1],
                model[y, x + 1],
                model[y - 1, x],
                model[y + 1, x],
            )
            twist = model[y + 1, x + 1] + model[y - 1, x - 1]
            twist -= model[y + 1, x - 1] + model[y - 1, x + 1]
            u, v, dx, dy = x - (width - 1) / 2, y - (height - 1) / 2, right - left, down - up
            terms = (dx * u, dx * v, dx * 1.0, dy * u, dy * v, dy * 1.0)
            for i in range(6):
                columns[i, count] = terms[i] / 2
            columns[6, count], columns[8, count] = (left + right) / 2 - here, (up + down) / 2 - here
            columns[7, count], columns[9, count], columns[10, count] = twist / 4, here, 1
            columns[11, count] = residual
            size = abs(residual) / np.float32(MISFIT_SCALE)
            columns[12, count] = weights[y, x] / (1 + size * size)
            misfit += weights[y, x] * np.log(np.float32(1) + size)
            total += weights[y, x]
            count += 1
        for i in range(12):
            for j in range(i + 1):
                moment = np.float32(0)
                for n in range(count):
                    moment = plus(moment, columns[12, n] * columns[i, n] * columns[j, n])
                moments[i, j] += moment
                moments[j, i] = moments[i, j]
    return misfit / max(total, 1e-9), moments
