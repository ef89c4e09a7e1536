"""A picture while the backward repair works on it or its neighbours."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from fse_codec.concealment.backward import memory
from fse_codec.concealment.backward.link import Link
from fse_codec.concealment.grids import dilate, resample, stack
from fse_codec.concealment.images import PAD, cut, halve, shrink_to
from fse_codec.concealment.motion import View, active_levels, estimate, mismatch, pyramid
from fse_codec.concealment.scene import Box, Floats, Mask
from fse_codec.concealment.settings import CELL
from fse_codec.extrapolation.jit import compiled
from fse_codec.extrapolation.lanes import LANES, load, splat, store

_ANALYSIS_PIXELS = 600_000
_REFINEMENTS = 2
_CONTEXT = 3  # Cells around the damage whose motion is measured too.


class Node:
    """Its grids have cells of `shrink` times 8 pixels, and its motion is in pixels that large."""

    def __init__(self, link: Link) -> None:
        self.link, self.time = link, link.planes.time
        self.pixels = link.planes.samples[0].size
        self.shrink = shrink_to(link.planes.samples[0], _ANALYSIS_PIXELS)
        rows, columns = (-(-side // self.shrink) for side in link.spread.shape)
        self.shape = rows, columns
        self.cells = self.coarse(link.spread) > 0
        self.trace, self.holes = self.coarse(link.trace), self.coarse(link.holes)
        self.decoded = [self._image(index) for index in range(len(link.planes.samples))]
        self.mended = self.decoded
        self.corrections: list[Floats] | None = None
        """Per plane, what has to be added to `decoded`, as far as the later pictures tell."""
        self.memory = np.zeros((*self.shape, LANES), np.float32)
        self.memory[..., memory.TRACE], self.memory[..., memory.HOLES] = self.trace, self.holes
        self.onward: Floats | None = None
        """The velocity towards the picture after it."""
        self.unrest: Floats | None = None
        """For the picture that ends a run: how much changes after it, apart from the motion."""
        self._velocities: dict[float, Floats] = {}

    def coarse(self, cells: np.ndarray) -> Floats:
        values, shrink = cells.astype(np.float32), self.shrink
        if shrink == 1:
            return values
        values = np.pad(values, [(0, -side % shrink) for side in values.shape], "edge")
        return values.reshape(self.shape[0], shrink, -1, shrink).mean(axis=(1, 3))

    def small(self, luma: Floats) -> Floats:
        """An image of the luma plane's size, at that of the analysis."""
        for _ in range(self.shrink.bit_length() - 1):
            luma = halve(luma)
        return luma

    @cached_property
    def view(self) -> View:
        return View(pyramid(self.small(self.decoded[0])), self.time)

    def pass_on(self, corrections: list[Floats]) -> None:
        self.corrections = corrections
        self.mended = [plane + part for plane, part in zip(self.decoded, corrections, strict=True)]
        vars(self).pop("mended_view", None)

    @cached_property
    def mended_view(self) -> View:
        if self.corrections is None:
            return self.view
        return View(pyramid(self.small(self.mended[0])), self.time)

    def velocity(self, other: Node) -> Floats:
        """Between the pictures as they were decoded, so it is the way that errors have taken."""
        if other.time not in self._velocities:
            self._velocities[other.time] = measure(self.view, other.view, self.cells | other.cells)
        return self._velocities[other.time]

    def look_beyond(self, beyond: Node, cells: Mask) -> None:
        self.onward = measure(self.view, beyond.view, cells)
        first, second = View(self.view.levels, 0), View(beyond.view.levels, beyond.time - self.time)
        everywhere = np.ones_like(first.levels[0])
        self.unrest = np.log1p(mismatch(first, second, self.onward, everywhere, dilate(cells, 2)))

    def _image(self, index: int) -> Floats:
        planes = self.link.planes
        plane = planes.samples[index]
        height, width = (-(-side // CELL) * CELL for side in plane.shape)
        return cut(plane, planes.depth, Box(0, 0, height, width).grown(PAD))

    def on_plane(self, grid: Floats, index: int) -> Floats:
        """A grid of the analysis, on the 8x8 cells of a plane."""
        tall, wide = (step / self.shrink for step in self.link.planes.subsampling(index))
        if tall == wide == 1:
            return grid
        rows, columns = (-(-side // CELL) for side in self.link.planes.samples[index].shape)
        return resample(grid, (rows, columns), (tall, wide), (0, 0))


def measure(first: View, second: View, cells: Mask) -> Floats:
    everywhere = [np.ones_like(level) for level in first.levels]
    active = active_levels(dilate(cells, _CONTEXT))
    return estimate(first, second, everywhere, active, _REFINEMENTS)[0]


def follow(grid: Floats, way: Floats) -> Floats:
    """The values of `grid` at the place that each cell's `way`, in pixels, leads to."""
    out = np.empty_like(grid)
    _follow(grid, np.ascontiguousarray(way, np.float32), out)
    return out


def moved(velocity: Floats, time: float) -> Floats:
    """The velocity of another picture, which is shown `time` later, on this one's cells."""
    grid = stack(velocity)
    for _ in range(2):
        velocity = follow(grid, velocity * np.float32(time))[..., :2]
    return velocity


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
