"""A block's quantised coefficients: their syntax, and their choice by rate and distortion.

The syntax is how far along the scan the levels reach, then the levels from there back to DC. As in
VVC, each takes its contexts from the five neighbours at higher frequencies, which came before it.
"""

from functools import cache

import numpy as np

from fse_codec.extrapolation.jit import compiled
from fse_codec.intra.coder import contexts
from fse_codec.intra.coder.arithmetic import (
    BIT,
    BYPASS,
    as_int,
    bit_cost,
    code_bit,
    code_bits,
    spent,
)

# An array of levels has this many more rows and columns of zeros, for the neighbours.
MARGIN = 2
DIAGONAL_SCAN, HORIZONTAL_SCAN, VERTICAL_SCAN = range(3)

# Magnitudes are unary up to here, and continue in an Exp-Golomb code.
_ESCAPE = 15
_LONGEST_ESCAPE = 15
_COUNT_STARTS = np.array([0, 1, *(start << shift for shift in range(10) for start in (2, 3))])
_COUNT_BITS = np.maximum(np.arange(contexts.COUNT_CLASSES) // 2 - 1, 0)
_BANDS = np.digitize(np.arange(64), (1, 3, 8))
_ACTIVITIES = np.digitize(np.arange(35), (1, 2, 3, 4, 6, 9, 13, 21, 34))


@cache
def scans(size: int) -> np.ndarray:
    """The (y, x) of each coefficient in the order of each scan: (3, size * size, 2)."""
    y, x = np.indices((size, size)).reshape(2, -1)
    # The directed scans lean to one side, where HEVC's take whole rows of a 4x4 group.
    orders = [np.lexsort(keys) for keys in ((x, x + y), (y, x + 3 * y), (x, y + 3 * x))]
    return np.column_stack([y, x]).astype(np.uint8)[orders]


@compiled
def code_levels(coder: np.ndarray, size_class: int, scan: np.ndarray, levels: np.ndarray) -> None:
    """Code a block's levels. A reader fills in `levels`, which it must be given as zeros."""
    count = len(scan)
    while count and not levels[scan[count - 1, 0], scan[count - 1, 1]]:
        count -= 1
    count = min(_code_count(coder, size_class, count), len(scan))
    for index in range(count - 1, -1, -1):
        y, x = as_int(scan[index, 0]), as_int(scan[index, 1])
        level = as_int(levels[y, x])
        nonzero, larger = _level_contexts(levels, size_class, y, x)
        if index == count - 1 or code_bit(coder, nonzero, as_int(level != 0)):
            magnitude = _code_magnitude(coder, larger, abs(level))
            negative = code_bit(coder, as_int(BYPASS), as_int(level < 0))
            levels[y, x] = -magnitude if negative else magnitude


@compiled
def choose_levels(
    counter: np.ndarray,
    size_class: int,
    scan: np.ndarray,
    steps: np.ndarray,
    error_per_cost: float,
    levels: np.ndarray,
) -> int:
    """Quantise by rate and distortion, into `levels`, which must be zeros. Returns their count.

    `steps` holds the coefficients, and both it and `error_per_cost` count in quantiser steps. Each
    level is the better of the two nearest, and then the tail that does not pay is dropped.
    """
    count = len(scan)
    while count and abs(steps[scan[count - 1, 0], scan[count - 1, 1]]) < 0.5:
        count -= 1
    # `saving` is what ending the block at the current level would save, against keeping all.
    saving, best_saving, best_count = 0.0, -1e30, 0
    for index in range(count - 1, -2, -1):
        ending = saving
        if index >= 0:
            y, x = as_int(scan[index, 0]), as_int(scan[index, 1])
            exact = abs(steps[y, x])
            nonzero, larger = _level_contexts(levels, size_class, y, x)
            flag = error_per_cost * bit_cost(counter, nonzero, as_int(1))
            least = exact * exact + error_per_cost * bit_cost(counter, nonzero, as_int(0))
            for magnitude in range(max(int(exact), 1), int(exact + 0.5) + 1):
                before = spent(counter)
                _code_magnitude(counter, larger, magnitude)
                rate = spent(counter) - before + BIT
                cost = (exact - magnitude) ** 2 + flag + error_per_cost * rate
                if cost < least:
                    least, levels[y, x] = cost, -magnitude if steps[y, x] < 0 else magnitude
            saving += least - exact * exact
            if not levels[y, x]:
                continue
            ending += flag  # The last level is known not to be zero.
        before = spent(counter)
        _code_count(counter, size_class, index + 1)
        ending -= error_per_cost * (spent(counter) - before)
        if ending > best_saving:
            best_saving, best_count = ending, index + 1
    for index in range(best_count, count):
        levels[scan[index, 0], scan[index, 1]] = 0
    return best_count


@compiled
def _code_count(coder: np.ndarray, size_class: int, count: int) -> int:
    first, group = contexts.COUNT + size_class * contexts.COUNT_CLASSES, 0
    while group < contexts.COUNT_CLASSES - 1 and code_bit(
        coder, first + group, as_int(count >= _COUNT_STARTS[group + 1])
    ):
        group += 1
    start = _COUNT_STARTS[group]
    return start + code_bits(coder, _COUNT_BITS[group], count - start)


@compiled
def _level_contexts(levels: np.ndarray, size_class: int, y: int, x: int) -> tuple[int, int]:
    """The context of "not zero", and the first of the magnitude's."""
    nearby = abs(levels[y, x + 1]) + abs(levels[y + 1, x]) + abs(levels[y + 1, x + 1])
    nearby += abs(levels[y, x + 2]) + abs(levels[y + 2, x])
    activity, band = _ACTIVITIES[min(nearby, len(_ACTIVITIES) - 1)], _BANDS[y + x]
    nonzero = (size_class * contexts.BANDS + band) * contexts.ACTIVITIES + activity
    larger = (min(band // 2, 1) * contexts.ACTIVITIES + activity) * contexts.MAGNITUDE_BITS
    return contexts.NONZERO + nonzero, contexts.MAGNITUDE + larger


@compiled
def _code_magnitude(coder: np.ndarray, first: int, magnitude: int) -> int:
    for value in range(1, _ESCAPE):
        context = first + min(value, contexts.MAGNITUDE_BITS) - 1
        if not code_bit(coder, context, as_int(magnitude > value)):
            return value
    rest, length = magnitude - _ESCAPE + 1, as_int(0)
    while length < _LONGEST_ESCAPE and code_bit(
        coder, as_int(BYPASS), as_int(rest >> (length + 1) > 0)
    ):
        length += 1
    return _ESCAPE - 1 + (1 << length) + code_bits(coder, length, rest)
