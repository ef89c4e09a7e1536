"""What a decoder has around a block, and the line of it that the standard modes predict from."""

from typing import NamedTuple

import numpy as np

from fse_codec.extrapolation.jit import compiled
from fse_codec.intra.blocks import BLOCK_SIZES

# The side of the smallest block. What is known per block is stored per cell of this size.
CELL = BLOCK_SIZES[0]


class Canvas(NamedTuple):
    """A picture in the course of being decoded.

    `pixels` is int32 and reaches to the end of the blocks that overhang. `order` has the picture's
    own shape: a decoder has a pixel if its number is below that of the block's top left pixel.
    """

    pixels: np.ndarray
    order: np.ndarray
    bit_depth: int

    @classmethod
    def blank(cls, shape: tuple[int, ...], root: int, bit_depth: int) -> "Canvas":
        """Squares of side `root` go in raster order, and the cells of each in Z order (6.5.2)."""
        height, width = shape
        rows, columns = -(-height // root), -(-width // root)
        y, x = np.ogrid[:height, :width]
        order = y // root * columns + x // root
        for size in reversed([size for size in BLOCK_SIZES if size < root]):
            order = 4 * order + 2 * (y // size % 2) + x // size % 2
        pixels = np.zeros((rows * root, columns * root), np.int32)
        return cls(pixels, order.astype(np.int32), bit_depth)

    @classmethod
    def holding(cls, plane: np.ndarray, root: int, bit_depth: int) -> "Canvas":
        """A canvas with all of `plane` on it. The overhang repeats the border."""
        canvas = cls.blank(plane.shape, root, bit_depth)
        overhang = [(0, -side % root) for side in plane.shape]
        canvas.pixels[:] = np.pad(plane, overhang, mode="edge")
        return canvas

    def picture(self) -> np.ndarray:
        """A copy without the overhang: uint8 at 8 bits, otherwise uint16."""
        height, width = self.order.shape
        return self.pixels[:height, :width].astype(sample_type(self.bit_depth))


def sample_type(bit_depth: int) -> type[np.unsignedinteger]:
    return np.uint8 if bit_depth == 8 else np.uint16


class References(NamedTuple):
    """The reference samples of one block.

    `line` is int32 (4 * size + 1). It runs up the left side, through the corner at index
    2 * size, and along the top.
    """

    line: np.ndarray
    has_left: bool
    has_top: bool
    bit_depth: int

    @property
    def size(self) -> int:
        return len(self.line) // 4


def gather_references(canvas: Canvas, y: int, x: int, size: int) -> References:
    """Collect the references, substituting missing ones as in H.265 8.4.4.2.2.

    Wherever H.264 allows a mode, its rules for missing samples give the same values.
    """
    line = np.empty(4 * size + 1, np.int32)
    _gather(canvas.pixels, canvas.order, y, x, 1 << (canvas.bit_depth - 1), line)
    return References(line, x > 0, y > 0, canvas.bit_depth)


@compiled
def is_decoded(order: np.ndarray, y: int, x: int, now: int) -> bool:
    """Whether the pixel lies in the picture and comes before the block whose number is `now`."""
    return 0 <= y < order.shape[0] and 0 <= x < order.shape[1] and order[y, x] < now


@compiled
def _gather(
    pixels: np.ndarray, order: np.ndarray, top: int, left: int, grey: int, line: np.ndarray
) -> None:
    corner, now = len(line) // 2, order[top, left]
    value, found = grey, False
    for i in range(len(line)):
        y, x = top - 1 + max(corner - i, 0), left - 1 + max(i - corner, 0)
        if is_decoded(order, y, x, now):
            value = pixels[y, x]
            if not found:
                found = True
                for before in range(i):
                    line[before] = value
        line[i] = value
