"""HEVC's 35 luma intra modes (H.265 8.4.4.2), with strong intra smoothing enabled."""

from functools import cache

import numpy as np

from fse_codec.extrapolation.jit import compiled
from fse_codec.intra.references import References

PLANAR, DC, HORIZONTAL, DIAGONAL, VERTICAL = 0, 1, 10, 18, 26
MODE_COUNT = 35

# Displacement per row in 1/32 pixel, by a mode's distance from horizontal or vertical.
_ANGLES = (0, 2, 5, 9, 13, 17, 21, 26, 32)
# Modes further than this from horizontal and vertical use filtered references.
_FILTER_DISTANCE = {8: 7, 16: 1, 32: 0}


def predict_modes(references: References) -> np.ndarray:
    """One block's predictions (35, size, size)."""
    size = references.size
    predictions = np.empty((MODE_COUNT, size, size), np.int32)
    _predict(references.line, references.bit_depth, _angular_taps(size), predictions)
    return predictions


def allowed_modes(size: int, has_left: bool, has_top: bool) -> list[bool]:
    """All of them, because missing references are substituted."""
    return [True] * MODE_COUNT


def probable_modes(left: int | None, above: int | None) -> tuple[int, ...]:
    """The three most probable modes (8.4.2). None stands for a neighbour outside the picture."""
    left, above = (DC if mode is None else mode for mode in (left, above))
    if left != above:
        return left, above, next(m for m in (PLANAR, DC, VERTICAL) if m not in (left, above))
    if left in (PLANAR, DC):
        return PLANAR, DC, VERTICAL
    return left, 2 + (left + 29) % 32, 2 + (left - 1) % 32


def direction(size: int, mode: int) -> tuple[int, int]:
    """A step (dy, dx) along which the mode's prediction is constant; (0, 0) if there is none."""
    if mode in (PLANAR, DC):
        return 0, 0
    return (-32, _angle(mode)) if mode >= DIAGONAL else (_angle(mode), -32)


def _angle(mode: int) -> int:
    offset = mode - VERTICAL if mode >= DIAGONAL else HORIZONTAL - mode
    return int(np.sign(offset)) * _ANGLES[abs(offset)]


def _is_filtered(mode: int, size: int) -> bool:
    distance = min(abs(mode - HORIZONTAL), abs(mode - VERTICAL))
    return size in _FILTER_DISTANCE and distance > _FILTER_DISTANCE[size]


@compiled
def _predict(line: np.ndarray, bit_depth: int, taps: np.ndarray, predictions: np.ndarray) -> None:
    size = predictions.shape[1]
    corner = 2 * size
    both = _with_filtered(line, bit_depth)
    _planar(both[len(line) :] if size > 4 else both[: len(line)], predictions[PLANAR])
    _dc(line, predictions[DC])
    for angle in range(MODE_COUNT - 2):
        for y in range(size):
            for x in range(size):
                near, far = both[taps[0, angle, y, x]], both[taps[1, angle, y, x]]
                fraction = taps[2, angle, y, x]
                predictions[2 + angle, y, x] = near + ((fraction * (far - near) + 16) >> 5)
    if size < 32:
        peak = (1 << bit_depth) - 1
        for i in range(size):
            down = line[corner + 1] + ((line[corner - 1 - i] - line[corner]) >> 1)
            across = line[corner - 1] + ((line[corner + 1 + i] - line[corner]) >> 1)
            predictions[VERTICAL, i, 0] = min(max(down, 0), peak)
            predictions[HORIZONTAL, 0, i] = min(max(across, 0), peak)


@compiled
def _with_filtered(line: np.ndarray, bit_depth: int) -> np.ndarray:
    """The line, followed by its filtered copy (8.4.4.2.3)."""
    count, corner = len(line), len(line) // 2
    both = np.empty(2 * count, np.int32)
    for i in range(count):
        both[i] = both[count + i] = line[i]
    for i in range(1, count - 1):
        both[count + i] = (line[i - 1] + 2 * line[i] + line[i + 1] + 2) >> 2
    if corner == 64:
        left_bend = abs(line[corner] + line[0] - 2 * line[32])
        top_bend = abs(line[corner] + line[128] - 2 * line[96])
        if max(left_bend, top_bend) < 1 << (bit_depth - 5):
            for i in range(64):
                start = (64 - i) * line[corner] + 32
                both[count + corner - i] = (start + i * line[0]) >> 6
                both[count + corner + i] = (start + i * line[128]) >> 6
    return both


@compiled
def _planar(line: np.ndarray, block: np.ndarray) -> None:
    size = len(block)
    left, top = 2 * size - 1, 2 * size + 1
    for y in range(size):
        for x in range(size):
            across = (size - 1 - x) * line[left - y] + (x + 1) * line[top + size]
            down = (size - 1 - y) * line[top + x] + (y + 1) * line[left - size]
            block[y, x] = (across + down + size) // (2 * size)


@compiled
def _dc(line: np.ndarray, block: np.ndarray) -> None:
    size = len(block)
    left, top = 2 * size - 1, 2 * size + 1
    total = size
    for i in range(size):
        total += line[left - i] + line[top + i]
    mean = total // (2 * size)
    for y in range(size):
        for x in range(size):
            block[y, x] = mean
    if size < 32:
        for i in range(size):
            block[0, i] = (line[top + i] + 3 * mean + 2) >> 2
            block[i, 0] = (line[left - i] + 3 * mean + 2) >> 2
        block[0, 0] = (line[left] + line[top] + 2 * mean + 2) >> 2


@cache
def _angular_taps(size: int) -> np.ndarray:
    """Two indices into [line, filtered line] and the second's weight: (3, 33, size, size)."""
    taps = []
    y, x = np.indices((size, size))
    for mode in range(2, MODE_COUNT):
        # A horizontal mode is a vertical one, mirrored about the diagonal.
        vertical, angle = mode >= DIAGONAL, _angle(mode)
        along, away = (x, y) if vertical else (y, x)
        whole, fraction = np.divmod((away + 1) * angle, 32)
        position = along + whole + np.array([1, 2])[:, None, None]
        if angle < 0:
            # Positions before the corner are projected onto the other side.
            projected = -((position * round(8192 / angle) + 128) >> 8)
            position = np.where(position < 0, projected, position)
        index = 2 * size + (position if vertical else -position).clip(-2 * size, 2 * size)
        taps.append((*(index + _is_filtered(mode, size) * (4 * size + 1)), fraction))
    return np.ascontiguousarray(np.stack(taps, axis=1), np.uint16)
