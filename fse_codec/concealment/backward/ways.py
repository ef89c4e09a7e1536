"""A way is a displacement per cell, in pixels (y, x): from a picture to its place in another."""

from __future__ import annotations

from functools import lru_cache

import numpy as np

from fse_codec.concealment import matching
from fse_codec.concealment.backward.node import Node
from fse_codec.concealment.grids import dilate, spread, stack
from fse_codec.concealment.images import enlarge
from fse_codec.concealment.motion import View, active_levels, estimate, mismatch, refine
from fse_codec.concealment.patches import WINDOW, scratch
from fse_codec.concealment.scene import Floats, Mask
from fse_codec.concealment.settings import CELL
from fse_codec.extrapolation.jit import compiled
from fse_codec.extrapolation.lanes import LANES, load, splat, store

_POOR_MATCH = 12  # Variance.

Layers = dict[str, Floats]
"""Named values per cell. A way has two."""


def measure(node: Node, other: Node, cells: Mask) -> Floats:
    """Between the pictures as they were decoded, so it is the way that errors have taken."""
    if other is node:
        return np.zeros((*node.shape, 2), np.float32)
    ones = [_ones(level.shape) for level in node.view.levels]
    first, second = View(node.view.levels[1:], 0), View(other.view.levels[1:], 1)
    way = estimate(first, second, ones[1:], active_levels(cells)[1:], refinements=1)[0]
    way = np.ascontiguousarray(2 * enlarge(way, 2, 2)[: node.shape[0], : node.shape[1]])
    # The finest level takes most of the time, so only damaged cells that match poorly search there.
    images = node.view.levels[0], other.view.levels[0], ones[0]
    poor = difference(node, other, way, dilate(node.cells | other.cells, 1))[..., 0] > _POOR_MATCH
    matching.select((*images, WINDOW), poor, 0, scratch(matching.PATCHES), way)
    refine(images, cells, way, refinements=1)
    refine(images, poor, way, refinements=1)
    return way


def matched(node: Node, other: Node, way: Floats) -> Floats:
    """A way that is nearly right, such as a chain of short ones, made to fit the two pictures."""
    one, two = node.view.levels[0], other.view.levels[0]
    way = np.array(way, np.float32, order="C")
    refine((one, two, _ones(one.shape)), dilate(node.cells, 1), way, refinements=1)
    return way


def difference(node: Node, other: Node, way: Floats, cells: Mask) -> Floats:
    """The variance and the squared mean of the two pictures' difference along a way."""
    first, second = View(node.view.levels, 0), View(other.view.levels, 1)
    return mismatch(first, second, np.ascontiguousarray(way), _ones(first.levels[0].shape), cells)


@lru_cache(4)
def _ones(shape: tuple[int, ...]) -> Floats:
    """All pixels of a level are valid."""
    return np.ones(shape, np.float32)


def corrected(steady: Floats, seen: Floats, sound: np.ndarray) -> Floats:
    """A guess at a way, plus its error in the `sound` cells nearby, where `seen` is right."""
    return steady + spread(stack(seen - steady), sound)[..., :2]


def length(way: Floats) -> Floats:
    return np.abs(way[..., 0]) + np.abs(way[..., 1])


def leaves_picture(way: Floats) -> Floats:
    """From 0 to 1, how much of each cell moves past the picture's edge."""
    rows, columns = way.shape[:2]
    y = np.arange(rows, dtype=np.float32)[:, None] + way[..., 0] / CELL
    x = np.arange(columns, dtype=np.float32) + way[..., 1] / CELL
    return np.maximum(np.maximum(-y, y + 1 - rows), np.maximum(-x, x + 1 - columns)).clip(0, 1)


def follow(layers: Layers, way: Floats) -> Layers:
    """The values at the place that each cell's way leads to. They have to fit into one grid."""
    grid = stack(*layers.values())
    out, found, lane = np.empty_like(grid), {}, 0
    _follow(grid, np.ascontiguousarray(way, np.float32), out)
    for name, layer in layers.items():
        found[name] = out[..., lane] if layer.ndim == 2 else out[..., lane : lane + 2]
        lane += layer.ndim - 1
    assert lane <= LANES
    return found


def fetch(values: Floats, way: Floats) -> Floats:
    return follow({"": values}, way)[""]


@compiled
def _follow(grid: Floats, way: Floats, out: Floats) -> None:
    rows, columns = grid.shape[0], grid.shape[1]
    for row in range(rows):
        for column in range(columns):
            y = min(max(row + way[row, column, 0] / CELL, 0.0), rows - 1.0)
            x = min(max(column + way[row, column, 1] / CELL, 0.0), columns - 1.0)
            above, first = int(y), int(x)
            below, second = min(above + 1, rows - 1), min(first + 1, columns - 1)
            near, far = splat(1 + first - x), splat(x - first)
            upper = load(grid, (above, first, 0)) * near + load(grid, (above, second, 0)) * far
            lower = load(grid, (below, first, 0)) * near + load(grid, (below, second, 0)) * far
            store(out, (row, column, 0), upper + (lower - upper) * splat(y - above))
