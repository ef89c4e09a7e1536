"""What the encoder and the decoder share: the blocks so far, and the contexts of the next one."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from fse_codec.intra.blocks import BLOCK_SIZES
from fse_codec.intra.coder import contexts
from fse_codec.intra.coder.extras import extra_for
from fse_codec.intra.coder.levels import DIAGONAL_SCAN, HORIZONTAL_SCAN, VERTICAL_SCAN
from fse_codec.intra.coder.modes import Signalling
from fse_codec.intra.coder.site import Choice, Site, Use
from fse_codec.intra.coder.stream import Header
from fse_codec.intra.coder.transform import Transform, new_transform
from fse_codec.intra.function import Predictor
from fse_codec.intra.references import CELL, Canvas
from fse_codec.intra.standards import Standard, standards_at

_SIZE, _USE, _VARIANT, _MODE = range(4)


class Tools(NamedTuple):
    """All that depends on the block size alone. `scan_kinds` has an entry for each mode."""

    size_class: int
    standard: Standard
    transform: Transform
    scan_kinds: np.ndarray


class Tree:
    """The reconstruction, and for each cell the size and the `Choice` of its block."""

    def __init__(self, header: Header, function: Predictor | None):
        self.header = header
        self._extra = extra_for(header.extra, function)
        self.canvas = Canvas.blank((header.height, header.width), header.largest, header.bit_depth)
        self.tools = {size: _tools(header, size) for size in header.sizes}
        rows, columns = self.canvas.pixels.shape
        self.cells = np.zeros((rows // CELL, columns // CELL, 1 + len(Choice._fields)), np.uint8)

    def roots(self) -> Iterator[tuple[int, int]]:
        for y in range(0, self.header.height, self.header.largest):
            for x in range(0, self.header.width, self.header.largest):
                yield y, x

    def quarters(self, y: int, x: int, size: int) -> list[tuple[int, int]]:
        """The corners of those quarters of a block that reach into the picture, in Z order."""
        corners = [(y + dy, x + dx) for dy in (0, size // 2) for dx in (0, size // 2)]
        return [(y, x) for y, x in corners if y < self.header.height and x < self.header.width]

    def site(self, y: int, x: int, size: int) -> Site:
        standard = self.tools[size].standard
        modes = (cell[_MODE] if cell else None for cell in self._neighbours(y, x))
        return Site(self.canvas, y, x, size, standard, standard.probable_modes(*modes), self._extra)

    def place(self, y: int, x: int, choice: Choice, pixels: np.ndarray) -> None:
        size = len(pixels)
        self.canvas.pixels[y : y + size, x : x + size] = pixels
        cells = np.s_[y // CELL : (y + size) // CELL, x // CELL : (x + size) // CELL]
        self.cells[cells] = size, *map(int, choice)

    def split_context(self, y: int, x: int, size: int) -> int:
        smaller = sum(cell[_SIZE] < size for cell in self._neighbours(y, x) if cell)
        return contexts.SPLIT + self.tools[size].size_class * contexts.NEIGHBOURS + smaller

    def signalling(self, site: Site) -> Signalling:
        probable = site.probable
        ranking: Sequence[int] = range(site.standard.mode_count)
        if self._extra:
            ranking = site.modes_by_likeness(0)
            # The extra predictor's guess at the direction replaces the least probable mode.
            if len(probable) > 1 and ranking[0] not in probable:
                probable = (*probable[:-1], ranking[0])
        size_class = self.tools[site.size].size_class
        users = [cell for cell in self._neighbours(site.y, site.x) if cell and cell[_USE]]
        first = size_class * contexts.NEIGHBOURS
        mode = contexts.MODE + min(size_class, 1) * 2 * contexts.MODE_BITS
        return Signalling(
            self.header.extra.variants,
            np.array(probable, np.int64),
            np.array([mode for mode in ranking if mode not in probable], np.int64),
            extra=contexts.EXTRA + first + len(users),
            alone=contexts.ALONE + first + sum(cell[_USE] == Use.ALONE for cell in users),
            variant=contexts.VARIANT + first + sum(cell[_VARIANT] for cell in users),
            mode=mode,
            averaged_mode=mode + contexts.MODE_BITS,
        )

    def _neighbours(self, y: int, x: int) -> tuple[list[int] | None, list[int] | None]:
        row, column = y // CELL, x // CELL
        left = self.cells[row, column - 1].tolist() if x else None
        return left, self.cells[row - 1, column].tolist() if y else None


def _tools(header: Header, size: int) -> Tools:
    standard = standards_at(size)[header.anchor]
    transform = new_transform(size, header.qp, header.bit_depth, sine=standard.sine_transform)
    # As in H.265 7.4.9.11, small blocks scan across the direction of their prediction.
    kinds = np.full(standard.mode_count, DIAGONAL_SCAN)
    if size <= 8:
        dy, dx = np.abs([standard.direction(size, mode) for mode in range(standard.mode_count)]).T
        kinds[dy > 2 * dx], kinds[dx > 2 * dy] = HORIZONTAL_SCAN, VERTICAL_SCAN
    return Tools(BLOCK_SIZES.index(size), standard, transform, kinds)
