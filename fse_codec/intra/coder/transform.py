"""HEVC's transforms and scaling (H.265 8.6.2 to 8.6.4). The decoder's half is in integers."""

from typing import NamedTuple

import numpy as np

from fse_codec.extrapolation.jit import compiled

# 64 * sqrt(2) * cos(n * pi / 64) as the standard rounds it; entry 0 is the DC row's 64.
_COSINES = (
    *(64, 90, 90, 90, 89, 88, 87, 85, 83, 82, 80, 78, 75, 73, 70, 67),
    *(64, 61, 57, 54, 50, 46, 43, 38, 36, 31, 25, 22, 18, 13, 9, 4, 0),
)
_SINES = ((29, 55, 74, 84), (74, 74, 0, -74), (84, -29, -74, 55), (55, -84, 74, -29))
_LEVEL_SCALES = (40, 45, 51, 57, 64, 72)
_LARGEST_COEFFICIENT = (1 << 15) - 1


class Transform(NamedTuple):
    """The transform of one block size at one QP."""

    basis: np.ndarray  # int32 (frequency, position)
    forward: np.ndarray  # float32 (position, frequency); two passes give quantiser steps
    scale: int
    shift: int
    bit_depth: int
    step: float


def error_per_bit(qp: int, bit_depth: int) -> float:
    """The squared error that one bit is worth: HM's lambda for all-intra coding."""
    return 0.57 * 2 ** ((qp - 12) / 3) * 4 ** (bit_depth - 8)


def new_transform(size: int, qp: int, bit_depth: int, *, sine: bool = False) -> Transform:
    basis = np.array(_SINES, np.int32) if sine else _cosine_basis(size)
    scale = _LEVEL_SCALES[qp % 6] << (qp // 6 + bit_depth - 8)
    step = scale / 64
    # The basis is only nearly orthogonal, so its inverse serves better than its transpose.
    forward = np.linalg.inv(basis) * 64 * np.sqrt(size / step)
    shift = bit_depth + size.bit_length() - 10  # bdShift, less the 4 bits of a flat scaling list
    return Transform(basis, forward.astype(np.float32, order="C"), scale, shift, bit_depth, step)


def _cosine_basis(size: int) -> np.ndarray:
    half_period = [*_COSINES, *(-value for value in _COSINES[-2::-1])]
    frequency, position = np.ogrid[:size, :size]
    angle = frequency * (32 // size) * (2 * position + 1) % 128
    return np.array(half_period, np.int32)[np.minimum(angle, 128 - angle)]


@compiled
def to_steps(
    original: np.ndarray, prediction: np.ndarray, forward: np.ndarray, steps: np.ndarray
) -> None:
    """Put the coefficients of the difference, in quantiser steps, into `steps`."""
    size = len(forward)
    rows = np.zeros((size, size), np.float32)
    for y in range(size):
        for x in range(size):
            steps[y, x] = 0
            difference = np.float32(original[y, x] - prediction[y, x])
            for v in range(size):
                rows[y, v] += difference * forward[x, v]
    for y in range(size):
        for u in range(size):
            factor = forward[y, u]
            for v in range(size):
                steps[u, v] += factor * rows[y, v]


@compiled
def reconstruct(
    prediction: np.ndarray, levels: np.ndarray, transform: Transform, pixels: np.ndarray
) -> None:
    """Put the prediction plus the residual that `levels` stand for into `pixels`."""
    basis, size = transform.basis, len(transform.basis)
    columns, sums, width = np.zeros((size, size), np.int32), np.empty(size, np.int32), 0
    for u in range(size):
        for v in range(size):
            if levels[u, v]:
                width = max(width, v + 1)
                scaled = _limit(_rounded(levels[u, v] * transform.scale, transform.shift))
                for y in range(size):
                    columns[v, y] += scaled * basis[u, y]
    shift, peak = 20 - transform.bit_depth, (1 << transform.bit_depth) - 1
    for y in range(size):
        for x in range(size):
            sums[x] = 1 << (shift - 1)
        for v in range(width):
            value = _limit((columns[v, y] + 64) >> 7)
            for x in range(size):
                sums[x] += value * basis[v, x]
        for x in range(size):
            pixels[y, x] = min(max(prediction[y, x] + (sums[x] >> shift), 0), peak)


@compiled
def _rounded(value: int, shift: int) -> int:
    return (value + ((1 << shift) >> 1)) >> shift


@compiled
def _limit(value: int) -> np.int32:
    return np.int32(min(max(value, -_LARGEST_COEFFICIENT - 1), _LARGEST_COEFFICIENT))
