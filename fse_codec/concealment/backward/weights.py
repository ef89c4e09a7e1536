"""The network that weighs the estimates: a small U-Net. `benchmarks/fitting` fits it."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np

from fse_codec.concealment.backward.evidence import Evidence
from fse_codec.concealment.images import enlarge
from fse_codec.concealment.network import load_layers
from fse_codec.concealment.scene import Floats
from fse_codec.extrapolation.jit import compiled
from fse_codec.extrapolation.lanes import LANES, load, splat_at, store

BANDS = 3
"""An estimate is weighed as it is, by its blocks' means, and by those of a wide area."""
WIDTH = 3 * LANES
_LIMIT = 1.5  # No estimate is amplified more, however unusual the evidence.

Grid = TypeVar("Grid", bound=Any)


def network(
    blocks: Grid,
    cells: Grid,
    whole: Grid,
    layer: Callable[[Grid, int], Grid],
    doubled: Callable[[Grid, Grid], Grid],
    rectified: Callable[[Grid], Grid],
) -> Grid:
    """The same for arrays here and for tensors in the fit.

    Args:
        layer: Applies the next convolution, of the given side. A side of 2 halves the grid.
        doubled: A grid at the size of a second, finer one.
    """

    def step(grid: Grid, side: int) -> Grid:
        return rectified(layer(grid, side))

    fine = step(blocks, 1)
    grid = rectified(layer(fine, 2) + layer(cells, 1) + layer(whole, 1))
    levels = [grid + step(grid, 1)]
    for _ in range(2):
        grid = step(levels[-1], 2)
        levels.append(grid + step(grid, 3))
    grid = levels.pop()
    grid = grid + step(grid, 3)
    while levels:
        grid = levels[-1] + doubled(grid, levels.pop())
        grid = grid + step(grid, 3)
    fine = rectified(layer(fine, 1) + doubled(layer(grid, 1), fine))
    return layer(fine, 1)


def weigh(evidence: Evidence) -> Floats:
    """Shaped (bands, rows, columns, 16): per block, the factor of each estimate."""
    matrices = iter(load_layers("backward", evidence.names))

    def doubled(grid: Floats, finer: Floats) -> Floats:
        return enlarge(grid, 2, 2)[: len(finer), : finer.shape[1]]

    weights = network(
        evidence.blocks,
        evidence.cells,
        evidence.whole[None, None],
        lambda grid, side: convolve(grid, side, next(matrices)),
        doubled,
        lambda grid: np.maximum(grid, 0, out=grid),
    ).clip(-_LIMIT, _LIMIT)
    return np.stack(np.split(weights, BANDS, axis=2))


def convolve(grid: Floats, side: int, matrix: Floats) -> Floats:
    """The matrix has a row per input, tap by tap, and then the bias. Outside, the grid is 0."""
    rows, columns = grid.shape[:2]
    stride = 2 if side == 2 else 1
    if side > 1:
        edges = [(0, length % 2) if side == 2 else (1, 1) for length in (rows, columns)]
        grid = np.pad(grid, [*edges, (0, 0)])
    out = np.empty((-(-rows // stride), -(-columns // stride), WIDTH), np.float32)
    _convolve(grid.reshape(len(grid), -1), side, stride * grid.shape[2], matrix, out)
    return out


@compiled
def _convolve(lines: Floats, side: int, pitch: int, matrix: Floats, out: Floats) -> None:
    """Four places and all outputs at a time, so that twelve sums stay in registers."""
    span, last = (len(matrix) - 1) // side, out.shape[1] - 1
    for row in range(out.shape[0]):
        for a in range(0, out.shape[1], 4):
            b, c, d = min(a + 1, last), min(a + 2, last), min(a + 3, last)
            a0 = b0 = c0 = d0 = load(matrix, (side * span, 0))
            a1 = b1 = c1 = d1 = load(matrix, (side * span, LANES))
            a2 = b2 = c2 = d2 = load(matrix, (side * span, 2 * LANES))
            for tap in range(side):
                y = (2 * row if side == 2 else row) + tap
                for index in range(span):
                    m0 = load(matrix, (tap * span + index, 0))
                    m1 = load(matrix, (tap * span + index, LANES))
                    m2 = load(matrix, (tap * span + index, 2 * LANES))
                    value = splat_at(lines, (y, a * pitch + index))
                    a0, a1, a2 = a0 + m0 * value, a1 + m1 * value, a2 + m2 * value
                    value = splat_at(lines, (y, b * pitch + index))
                    b0, b1, b2 = b0 + m0 * value, b1 + m1 * value, b2 + m2 * value
                    value = splat_at(lines, (y, c * pitch + index))
                    c0, c1, c2 = c0 + m0 * value, c1 + m1 * value, c2 + m2 * value
                    value = splat_at(lines, (y, d * pitch + index))
                    d0, d1, d2 = d0 + m0 * value, d1 + m1 * value, d2 + m2 * value
            for column, sums in (
                (a, (a0, a1, a2)),
                (b, (b0, b1, b2)),
                (c, (c0, c1, c2)),
                (d, (d0, d1, d2)),
            ):
                for part in range(3):
                    store(out, (row, column, part * LANES), sums[part])
