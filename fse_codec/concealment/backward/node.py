"""A picture while the backward repair works on it or its neighbours."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from fse_codec.concealment.backward.link import Link
from fse_codec.concealment.grids import resample
from fse_codec.concealment.images import PAD, cut, halve, shrink_to
from fse_codec.concealment.motion import View, pyramid
from fse_codec.concealment.scene import Box, Floats
from fse_codec.concealment.settings import CELL

_ANALYSIS_PIXELS = 600_000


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

    @cached_property
    def decoded(self) -> list[Floats]:
        """Its planes. They stay as they are when the picture is mended."""
        return [self._image(index) for index in range(len(self.link.planes.samples))]

    @cached_property
    def view(self) -> View:
        return View(pyramid(self.small(self._image(0))), self.time)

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

    def scale(self, index: int) -> tuple[float, float]:
        """The height and width of a pixel of the analysis, in the samples of a plane."""
        tall, wide = self.link.planes.subsampling(index)
        return self.shrink / tall, self.shrink / wide

    def on_plane(self, grid: Floats, index: int) -> Floats:
        """A grid of the analysis, on the 8x8 cells of a plane."""
        tall, wide = self.scale(index)
        if tall == wide == 1:
            return grid
        rows, columns = (-(-side // CELL) for side in self.link.planes.samples[index].shape)
        return resample(grid, (rows, columns), (1 / tall, 1 / wide), (0, 0))

    def _image(self, index: int) -> Floats:
        planes = self.link.planes
        plane = planes.samples[index]
        height, width = (-(-side // CELL) * CELL for side in plane.shape)
        return cut(plane, planes.depth, Box(0, 0, height, width).grown(PAD))
