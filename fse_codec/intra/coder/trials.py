"""The encoder's compiled comparisons of predictions."""

import numpy as np

from fse_codec.extrapolation.jit import compiled
from fse_codec.intra.coder.arithmetic import spent
from fse_codec.intra.coder.levels import MARGIN, choose_levels, code_levels
from fse_codec.intra.coder.transform import Transform, reconstruct, to_steps


@compiled
def rough_errors(original: np.ndarray, predictions: np.ndarray) -> np.ndarray:
    """Each prediction's SATD over 4x4 tiles, which ranks modes nearly as well as coding them."""
    count, size = len(predictions), len(original)
    errors, rows = np.empty(count, np.float64), np.empty((4, size), np.int32)
    for index in range(count):
        total = 0
        for y in range(0, size, 4):
            for x in range(size):
                rows[0, x], rows[1, x], rows[2, x], rows[3, x] = _hadamard(
                    original[y, x] - predictions[index, y, x],
                    original[y + 1, x] - predictions[index, y + 1, x],
                    original[y + 2, x] - predictions[index, y + 2, x],
                    original[y + 3, x] - predictions[index, y + 3, x],
                )
            for row in range(4):
                for x in range(0, size, 4):
                    a, b, c, d = _hadamard(
                        rows[row, x], rows[row, x + 1], rows[row, x + 2], rows[row, x + 3]
                    )
                    total += abs(a) + abs(b) + abs(c) + abs(d)
        errors[index] = total / 2
    return errors


@compiled
def _hadamard(a: int, b: int, c: int, d: int) -> tuple[int, int, int, int]:
    return a + b + c + d, a + b - c - d, a - b + c - d, a - b - c + d


@compiled
def try_predictions(
    counter: np.ndarray,
    original: np.ndarray,
    inside: tuple[int, int],
    predictions: np.ndarray,
    size_class: int,
    scans: np.ndarray,
    scan_kinds: np.ndarray,
    transform: Transform,
    error_per_cost: float,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Code the block from each prediction. Returns the costs, the levels and the pixels.

    A cost is the squared error of the `inside` rows and columns, plus what the levels are worth.
    """
    count, size = len(predictions), len(original)
    costs = np.empty(count, np.float64)
    levels = np.zeros((count, size + MARGIN, size + MARGIN), np.int32)
    pixels = np.empty((count, size, size), np.int32)
    steps = np.zeros((size, size), np.float32)
    in_steps = error_per_cost / (transform.step * transform.step)
    for index in range(count):
        scan = scans[scan_kinds[index]]
        to_steps(original, predictions[index], transform.forward, steps)
        choose_levels(counter, size_class, scan, steps, in_steps, levels[index])
        before = spent(counter)
        code_levels(counter, size_class, scan, levels[index])
        reconstruct(predictions[index], levels[index], transform, pixels[index])
        error = 0
        for y in range(inside[0]):
            for x in range(inside[1]):
                difference = original[y, x] - pixels[index, y, x]
                error += difference * difference
        costs[index] = error + error_per_cost * (spent(counter) - before)
    return costs, levels, pixels
