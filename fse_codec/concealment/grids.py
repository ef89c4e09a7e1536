"""Values per cell, shaped (rows, columns, 16): the last axis is one vector of the processor."""

from __future__ import annotations

import numpy as np

from fse_codec.concealment.scene import Floats, Mask
from fse_codec.extrapolation.jit import compiled
from fse_codec.extrapolation.lanes import LANES, load, splat, store

_SWEEPS = 3


def stack(*layers: np.ndarray) -> Floats:
    """Up to 16 layers of shape (rows, columns) or (rows, columns, n), as one grid."""
    out = np.zeros((*layers[0].shape[:2], LANES), np.float32)
    lane = 0
    for layer in layers:
        layer = layer.reshape(*out.shape[:2], -1)
        out[..., lane : lane + layer.shape[2]] = layer
        lane += layer.shape[2]
    return out


def dilate(mask: Mask, cells: int) -> Mask:
    grown = np.array(mask, np.bool_, order="C")
    _dilate(grown.view(np.uint8), cells, np.empty((grown.shape[0] + 2, grown.shape[1]), np.uint8))
    return grown


@compiled
def _dilate(mask: np.ndarray, cells: int, wide: np.ndarray) -> None:
    """`wide` has a spare row above and below."""
    rows, columns = mask.shape
    for x in range(columns):
        wide[0, x] = wide[rows + 1, x] = 0
    for _ in range(cells):
        for y in range(rows):
            line, out = mask[y], wide[y + 1]
            for x in range(columns):
                out[x] = line[x]
            for x in range(columns - 1):
                out[x] |= line[x + 1]
            for x in range(columns - 1):
                out[x + 1] |= line[x]
        for y in range(rows):
            for x in range(columns):
                mask[y, x] = wide[y, x] | wide[y + 1, x] | wide[y + 2, x]


def smooth(values: Floats, octaves: int) -> Floats:
    """A blur over about 2 ** octaves cells."""
    shapes = []
    for _ in range(octaves):
        shapes.append(shape := values.shape[:2])
        values = resample(values, ((shape[0] + 1) // 2, (shape[1] + 1) // 2), (2, 2), (0, 0))
    for shape in reversed(shapes):
        values = resample(values, shape, (0.5, 0.5), (0, 0))
    return values


def spread(values: Floats, weights: np.ndarray) -> Floats:
    """Keep the values of weight 1, and fill those of weight 0 smoothly from their surroundings."""
    return _spread(values, np.ascontiguousarray(weights, np.float32))


@compiled
def _spread(values: Floats, weights: Floats) -> Floats:
    levels = [(values, weights)]
    while weights.size > 1:
        shape = (weights.shape[0] + 1) // 2, (weights.shape[1] + 1) // 2
        coarse = np.empty((*shape, LANES), np.float32), np.empty(shape, np.float32)
        _gather(values, weights, coarse[0], coarse[1])
        values, weights = coarse
        levels.append(coarse)
    out: Floats = np.empty((1, 1, LANES), np.float32)
    store(out, (0, 0, 0), load(values, (0, 0, 0)) * splat(weights[0, 0] > 0))
    for level in range(len(levels) - 2, -1, -1):
        values, weights = levels[level]
        finer = np.empty((*weights.shape, LANES), np.float32)
        _resample(out, 0.5, 0.5, 0.0, 0.0, finer)
        _relax(values, weights, finer)
        out = finer
    return out


@compiled
def _gather(values: Floats, weights: Floats, coarse: Floats, coarse_weights: Floats) -> None:
    rows, columns = weights.shape
    for y in range(coarse.shape[0]):
        for x in range(coarse.shape[1]):
            total, weight = splat(0), 0.0
            for row in range(2 * y, min(2 * y + 2, rows)):
                for column in range(2 * x, min(2 * x + 2, columns)):
                    total = total + load(values, (row, column, 0)) * splat(weights[row, column])
                    weight += weights[row, column]
            store(coarse, (y, x, 0), total * splat(1 / max(weight, 1e-12)))
            coarse_weights[y, x] = min(weight / 2, 1)


@compiled
def _relax(values: Floats, weights: Floats, out: Floats) -> None:
    rows, columns = weights.shape
    for sweep in range(2 * _SWEEPS + 1):
        for y in range(rows):
            for x in range((y + sweep) % 2, columns, 2):
                around = load(out, (max(y - 1, 0), x, 0)) + load(out, (min(y + 1, rows - 1), x, 0))
                around = around + load(out, (y, max(x - 1, 0), 0))
                around = around + load(out, (y, min(x + 1, columns - 1), 0))
                own = load(values, (y, x, 0)) * splat(weights[y, x])
                store(out, (y, x, 0), own + around * splat((1 - weights[y, x]) / 4))


def resample(
    values: Floats, shape: tuple[int, int], scale: tuple[float, float], origin: tuple[float, float]
) -> Floats:
    """A grid of cells of size `scale` whose corner lies at `origin`, both in the old cells."""
    out = np.empty((*shape, LANES), np.float32)
    _resample(values, float(scale[0]), float(scale[1]), float(origin[0]), float(origin[1]), out)
    return out


@compiled
def _resample(
    values: Floats, tall: float, wide: float, top: float, left: float, out: Floats
) -> None:
    rows, columns = values.shape[0], values.shape[1]
    for row in range(out.shape[0]):
        y = min(max(top + (row + 0.5) * tall - 0.5, 0.0), rows - 1.0)
        above, below = int(y), min(int(y) + 1, rows - 1)
        for column in range(out.shape[1]):
            x = min(max(left + (column + 0.5) * wide - 0.5, 0.0), columns - 1.0)
            first, second = int(x), min(int(x) + 1, columns - 1)
            near, far = splat(1 + first - x), splat(x - first)
            upper = load(values, (above, first, 0)) * near + load(values, (above, second, 0)) * far
            lower = load(values, (below, first, 0)) * near + load(values, (below, second, 0)) * far
            store(out, (row, column, 0), upper + (lower - upper) * splat(y - above))


def nearest_rows(known: Mask) -> tuple[np.ndarray, np.ndarray]:
    """The row of the nearest known cell above and below each cell; far outside if there is none."""
    rows = np.arange(len(known))[:, None]
    above = np.maximum.accumulate(np.where(known, rows, -1000), axis=0)
    below = np.minimum.accumulate(np.where(known, rows, 10_000)[::-1], axis=0)[::-1]
    return above, below
