"""From a plane to a stream."""

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from fse_codec.intra.coder import arithmetic, contexts
from fse_codec.intra.coder.arithmetic import BIT, code_bit, spent
from fse_codec.intra.coder.levels import code_levels, scans
from fse_codec.intra.coder.modes import code_choice
from fse_codec.intra.coder.search import Leaf, Search
from fse_codec.intra.coder.stream import Header, pack
from fse_codec.intra.coder.tree import Tree
from fse_codec.intra.function import Predictor
from fse_codec.intra.references import Canvas

# No pixel can cost more: fifteen bits at their least probable, and the longest escape.
_MOST_BYTES_PER_PIXEL = 40

# `mode_bits` covers the splits before the block too. Bits are what the coder's model charged.
LEAF = np.dtype(
    [(name, np.int32) for name in ("y", "x", "size", "use", "variant", "mode")]
    + [(name, np.float64) for name in ("mode_bits", "level_bits")]
)


@dataclass(frozen=True)
class CodedPlane:
    """The stream, the picture that it decodes to, and one `LEAF` per block in coding order."""

    stream: bytes
    reconstruction: np.ndarray
    leaves: np.ndarray

    def owners(self) -> np.ndarray:
        """For each pixel, the index of its leaf."""
        owners = np.empty(self.reconstruction.shape, np.int32)
        for index, (y, x, size) in enumerate(self.leaves[["y", "x", "size"]].tolist()):
            owners[y : y + size, x : x + size] = index
        return owners


def encode(
    plane: np.ndarray,
    header: Header,
    function: Predictor | None = None,
    advance: Callable[[int], object] = lambda pixels: None,
) -> CodedPlane:
    """Code the plane as `header` says. `advance` is told of the pixels that are done."""
    tree, root = Tree(header, function), header.largest
    search = Search(tree, Canvas.holding(plane, root, header.bit_depth).pixels)
    writer = arithmetic.new_writer(contexts.TOTAL)
    records: list[tuple[float, ...]] = []
    for y, x in tree.roots():
        _, leaves = search.partition(arithmetic.new_counter(writer), y, x, root)
        writer = arithmetic.with_room(writer, _MOST_BYTES_PER_PIXEL * root * root)
        _write(tree, writer, deque(leaves), (y, x, root), spent(writer), records)
        advance(plane[y : y + root, x : x + root].size)
    picture = tree.canvas.picture()
    stream = pack(header, arithmetic.written(writer), picture)
    return CodedPlane(stream, picture, np.array(records, LEAF))


def _write(
    tree: Tree,
    writer: np.ndarray,
    leaves: deque[Leaf],
    block: tuple[int, int, int],
    start: int,
    records: list[tuple[float, ...]],
) -> None:
    """Write the block's leaves. `start` is what had been spent when the last leaf ended."""
    y, x, size = block
    is_split = len(leaves[0].pixels) < size
    if size > tree.header.smallest:
        code_bit(writer, tree.split_context(y, x, size), int(is_split))
    if is_split:
        for corner in tree.quarters(y, x, size):
            _write(tree, writer, leaves, (*corner, size // 2), start, records)
            start = spent(writer)
        return
    leaf, tools = leaves.popleft(), tree.tools[size]
    code_choice(writer, leaf.signalling, leaf.choice)
    middle = spent(writer)
    scan = scans(size)[tools.scan_kinds[leaf.choice.mode]]
    code_levels(writer, tools.size_class, scan, leaf.levels)
    bits = (middle - start) / BIT, (spent(writer) - middle) / BIT
    records.append((*block, *leaf.choice, *bits))
