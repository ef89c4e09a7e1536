"""H.264's luma intra modes: nine at 4x4 and 8x8, four at 16x16 (H.264 8.3.1 to 8.3.3)."""

from functools import cache

import numpy as np

from fse_codec.intra.references import References

VERTICAL, HORIZONTAL, DC = 0, 1, 2
PLANE = 3  # 16x16 only
DOWN_LEFT, DOWN_RIGHT, VERTICAL_RIGHT, HORIZONTAL_DOWN, VERTICAL_LEFT, HORIZONTAL_UP = range(3, 9)
MODE_COUNTS = {4: 9, 8: 9, 16: 4}

_DIRECTIONS = {
    VERTICAL: (1, 0),
    HORIZONTAL: (0, 1),
    DOWN_LEFT: (1, -1),
    DOWN_RIGHT: (1, 1),
    VERTICAL_RIGHT: (2, 1),
    HORIZONTAL_DOWN: (1, 2),
    VERTICAL_LEFT: (2, -1),
    HORIZONTAL_UP: (-1, 2),
}


def predict_modes(references: References) -> np.ndarray:
    """One block's predictions (modes, size, size), also of the modes that are not allowed."""
    size, line = references.size, references.line
    if size == 8:
        line = np.concatenate([line[:1], line, line[-1:]])
        line = (line[:-2] + 2 * line[1:-1] + line[2:] + 2) >> 2
    left, top = line[2 * size :: -1], line[2 * size :]
    predictions = np.empty((MODE_COUNTS[size], size, size), np.int32)
    predictions[VERTICAL] = top[1 : size + 1]
    predictions[HORIZONTAL] = left[1 : size + 1, None]
    predictions[DC] = _dc(left[1 : size + 1], top[1 : size + 1], references)
    if size == 16:
        predictions[PLANE] = _plane(left, top).clip(0, (1 << references.bit_depth) - 1)
    else:
        before, centre, after = line.take(_diagonal_taps(size))
        predictions[DOWN_LEFT:] = (before + 2 * centre + after + 2) >> 2
    return predictions


def allowed_modes(size: int, has_left: bool, has_top: bool) -> list[bool]:
    """Which modes have the neighbours that they predict from."""
    has_both = has_left and has_top
    if size == 16:
        return [has_top, has_left, True, has_both]
    return [has_top, has_left, True, has_top, has_both, has_both, has_both, has_top, has_left]


def direction(size: int, mode: int) -> tuple[int, int]:
    """A step (dy, dx) along which the mode's prediction is constant; (0, 0) if there is none."""
    return (0, 0) if mode == DC or (size, mode) == (16, PLANE) else _DIRECTIONS[mode]


def probable_modes(left: int | None, above: int | None) -> tuple[int, ...]:
    """The predicted 4x4 or 8x8 mode (8.3.1.1). None stands for a neighbour outside the picture."""
    return (DC if left is None or above is None else min(left, above),)


def _dc(left: np.ndarray, top: np.ndarray, references: References) -> int:
    # A missing side is replaced by the other. With neither, the line is already mid-grey.
    sides = (left if references.has_left else top) + (top if references.has_top else left)
    return (int(sides.sum()) + references.size) // (2 * references.size)


def _plane(left: np.ndarray, top: np.ndarray) -> np.ndarray:
    down, across = ((5 * (side[:17] @ np.arange(-8, 9)) + 32) >> 6 for side in (left, top))
    y, x = np.ogrid[-7:9, -7:9]
    return (16 * (left[16] + top[16]) + across * x + down * y + 16) >> 5


@cache
def _diagonal_taps(size: int) -> np.ndarray:
    """Line indices (3, 6, size, size) of the [1 2 1] taps of modes 3 to 8.

    Positions count from the corner: positive along the top, negative down the left side.
    """

    def around(position: np.ndarray) -> np.ndarray:
        return np.stack([position - 1, position, position + 1])

    def midway_after(position: np.ndarray) -> np.ndarray:
        return np.stack([position, position + 1, position])

    def steep_right(x: np.ndarray, y: np.ndarray) -> np.ndarray:
        on_top = np.where(y % 2, around(x - y // 2), midway_after(x - y // 2))
        return np.where(2 * x - y < 0, around(2 * x - y + 1), on_top)

    def steep_left(x: np.ndarray, y: np.ndarray) -> np.ndarray:
        return np.where(y % 2, around(x + y // 2 + 2), midway_after(x + y // 2 + 1))

    y, x = np.indices((size, size))
    modes = [
        around(x + y + 2),
        around(x - y),
        steep_right(x, y),
        -steep_right(y, x),
        steep_left(x, y),
        -steep_left(y, x),
    ]
    return 2 * size + np.stack(modes, axis=1).clip(-size, 2 * size)
