"""Kernels that read a VP8 frame's symbols, to learn where each macroblock's bytes end.

A *coder* is the state of one boolean decoder (section 7), and *odds* are all the probabilities
that last from frame to frame.
"""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from fse_codec.bitstream.vp8 import tables
from fse_codec.extrapolation.jit import compiled

Bytes = NDArray[np.uint8]
Integer = int | np.integer
Integers = NDArray[np.int64]

# A coder: what is left of the bytes read so far, its range, its spare bits, and its place.
VALUE, RANGE, SPARE, POSITION, END = range(5)
# Where each kind begins in the odds. Those from SEGMENT_ODDS on hold for one frame only.
VECTOR_ODDS, LUMA_ODDS, CHROMA_ODDS, SEGMENT_ODDS = 1056, 1094, 1098, 1101
SKIP_ODDS, INTRA_ODDS, LAST_ODDS, GOLDEN_ODDS, ODDS = range(1104, 1109)
# What is known of a macroblock. Its reference is 0 if it is intra, and 1 for the last frame.
REFERENCE, SKIPPED, WHOLE, SPLIT, FIELDS = range(5)

ROW = 1 << 24  # A vector is one number: its row times this, plus its column.
_EVEN = np.uint8(128)

DEFAULT_ODDS = np.concatenate(
    [tables.TOKENS, tables.VECTORS, tables.LUMA_MODES, tables.CHROMA_MODES, np.zeros(7, np.uint8)]
)


@compiled
def _bit(data: Bytes, coder: Integers, probability: Integer) -> int:
    value, size, spare = coder[VALUE], coder[RANGE], coder[SPARE]
    split = 1 + ((size - 1) * probability >> 8)
    bit = 1 if value >= split << spare else 0
    if bit:
        value, size = value - (split << spare), size - split
    else:
        size = split
    while size < 128:
        size, spare = 2 * size, spare - 1
    if spare < 0:
        at = coder[POSITION]
        value, spare = (value << 8 & 0xFFFFFF) + (data[at] if at < coder[END] else 0), spare + 8
        coder[POSITION] = at + 1
    coder[VALUE], coder[RANGE], coder[SPARE] = value, size, spare
    return bit


@compiled
def _literal(data: Bytes, coder: Integers, count: Integer) -> int:
    value = 0
    for _ in range(count):
        value = 2 * value + _bit(data, coder, _EVEN)
    return value


@compiled
def _tree(data: Bytes, coder: Integers, tree: Integers, odds: Bytes) -> int:
    node = tree[_bit(data, coder, odds[0])]
    while node > 0:
        node = tree[node + _bit(data, coder, odds[node >> 1])]
    return -node


@compiled
def _optional(data: Bytes, coder: Integers, count: Integer, bits: Integer) -> None:
    """Read past numbers that each have a flag before them."""
    for _ in range(count):
        _literal(data, coder, bits * _bit(data, coder, _EVEN))


@compiled
def read_header(
    data: Bytes, coder: Integers, is_key: bool, odds: Bytes, signs: Integers
) -> tuple[bool, bool, int, bool, bool]:
    """Section 19.2. It updates `odds`, and the `signs` of the references' vectors.

    Returns whether macroblocks name a segment, whether they can be skipped, the number of token
    partitions, whether later frames keep the new odds, and whether it becomes the last frame.
    """
    n = np.arange(12)  # Numba would compile a kernel anew for each constant that it is given.
    _literal(data, coder, n[2] * is_key)  # The colour space and clamping.
    has_segments = False
    if _bit(data, coder, _EVEN):
        has_segments = _bit(data, coder, _EVEN) > 0
        if _bit(data, coder, _EVEN):
            _bit(data, coder, _EVEN)
            _optional(data, coder, n[4], n[8])  # The segments' quantisers, and their filter levels.
            _optional(data, coder, n[4], n[7])
        for index in range(SEGMENT_ODDS, SEGMENT_ODDS + 3 * has_segments):
            odds[index] = _literal(data, coder, n[8]) if _bit(data, coder, _EVEN) else 255
    _literal(data, coder, n[10])  # The loop filter, and its adjustments.
    if _bit(data, coder, _EVEN) and _bit(data, coder, _EVEN):
        _optional(data, coder, n[8], n[7])
    partitions = 1 << _literal(data, coder, n[2])
    _literal(data, coder, n[7])  # The quantisers.
    _optional(data, coder, n[5], n[5])
    if not is_key:
        refreshed = _bit(data, coder, _EVEN) + _bit(data, coder, _EVEN)
        _literal(data, coder, 4 - 2 * refreshed)
        signs[2], signs[3] = _bit(data, coder, _EVEN), _bit(data, coder, _EVEN)
    keeps_odds = _bit(data, coder, _EVEN) > 0
    becomes_last = is_key or _bit(data, coder, _EVEN) > 0
    for index in range(VECTOR_ODDS):
        if _bit(data, coder, tables.TOKEN_UPDATES[index]):
            odds[index] = _literal(data, coder, n[8])
    has_skips = _bit(data, coder, _EVEN) > 0
    odds[SKIP_ODDS] = _literal(data, coder, n[8] * has_skips)
    if not is_key:
        for index in range(INTRA_ODDS, ODDS):
            odds[index] = _literal(data, coder, n[8])
        for start, count in ((LUMA_ODDS, 4), (CHROMA_ODDS, 3)):
            for index in range(start, start + count * _bit(data, coder, _EVEN)):
                odds[index] = _literal(data, coder, n[8])
        for index in range(LUMA_ODDS - VECTOR_ODDS):
            if _bit(data, coder, tables.VECTOR_UPDATES[index]):
                odds[VECTOR_ODDS + index] = max(2 * _literal(data, coder, n[7]), 1)
    return has_segments, has_skips, partitions, keeps_odds, becomes_last


@compiled
def _vector(data: Bytes, coder: Integers, odds: Bytes) -> int:
    """A row and a column in quarter pixels (17.1)."""
    packed = 0
    for axis in range(2):
        at = VECTOR_ODDS + 19 * axis
        if _bit(data, coder, odds[at]):
            size = 0
            for place in (0, 1, 2, 9, 8, 7, 6, 5, 4):
                size += _bit(data, coder, odds[at + 9 + place]) << place
            if size < 16 or _bit(data, coder, odds[at + 12]):
                size += 8
        else:
            size = _tree(data, coder, tables.SHORT_VECTOR_TREE, odds[at + 2 :])
        packed = packed * ROW + (-size if size and _bit(data, coder, odds[at + 1]) else size)
    return packed


@compiled
def _clamped(vector: int, row: int, column: int, rows: int, columns: int) -> int:
    """It may point at most one macroblock beyond the picture (16.3)."""
    down = (vector + ROW // 2) // ROW
    right = min(max(vector - down * ROW, -64 * (column + 1)), 64 * (columns - column))
    return min(max(down, -64 * (row + 1)), 64 * (rows - row)) * ROW + right


@compiled
def _read_split(
    data: Bytes, coder: Integers, odds: Bytes, vectors: Integers, top: int, left: int, best: int
) -> None:
    """Section 16.4."""
    parts, done = tables.SPLIT_PARTS[_tree(data, coder, tables.SPLIT_TREE, tables.SPLITS)], 0
    for first in range(16):
        if parts[first] != done:
            continue
        y, x = top + first // 4, left + first % 4
        before, above = vectors[y, x - 1], vectors[y - 1, x]
        context = 2 if not above else 0 if before else 1
        if before == above:
            context = 3 if above else 4
        mode = _tree(data, coder, tables.CHAIN_TREE, tables.SPLIT_MODES[context])
        vector = best + _vector(data, coder, odds) if mode == 3 else (before, above, 0)[mode]
        for index in range(first, 16):
            if parts[index] == done:
                vectors[top + index // 4, left + index % 4] = vector
        done += 1


@compiled
def _read_motion(
    data: Bytes,
    coder: Integers,
    odds: Bytes,
    signs: Integers,
    blocks: Integers,
    vectors: Integers,
    y: int,
    x: int,
) -> None:
    """One inter macroblock's vectors, which are coded by those of three neighbours (16.3)."""
    near, votes, found, splits = np.zeros(4, np.int64), np.zeros(4, np.int64), 0, 0
    for other_y, other_x, weight in ((y - 1, x, 2), (y, x - 1, 2), (y - 1, x - 1, 1)):
        reference = blocks[other_y, other_x, REFERENCE]
        vector = vectors[4 * other_y + 3, 4 * other_x + 3]
        splits += weight * blocks[other_y, other_x, SPLIT]
        if signs[reference] != signs[blocks[y, x, REFERENCE]]:
            vector = -vector
        if vector and vector != near[found]:
            found += 1
            near[found] = vector
        if reference:
            votes[found if vector else 0] += weight
    if not _bit(data, coder, tables.INTER_MODES[votes[0], 0]):
        return
    votes[1] += found == 3 and near[3] == near[1]
    if votes[2] > votes[1]:
        votes[1], votes[2], near[1], near[2] = votes[2], votes[1], near[2], near[1]
    choice = 1
    if _bit(data, coder, tables.INTER_MODES[votes[1], 1]):
        choice = 2 + _bit(data, coder, tables.INTER_MODES[votes[2], 2])
    base = near[choice] if choice < 3 else near[1 if votes[1] >= votes[0] else 0]
    vector = _clamped(base, y - 1, x - 1, len(blocks) - 1, blocks.shape[1] - 1)
    if choice == 3 and _bit(data, coder, tables.INTER_MODES[splits, 3]):
        blocks[y, x, SPLIT], blocks[y, x, WHOLE] = 1, 0
        _read_split(data, coder, odds, vectors, 4 * y, 4 * x, vector)
        return
    if choice == 3:
        vector += _vector(data, coder, odds)
    for index in range(16):
        vectors[4 * y + index // 4, 4 * x + index % 4] = vector


@compiled
def _read_intra(
    data: Bytes, coder: Integers, odds: Bytes, is_key: bool, modes: Integers, y: int, x: int
) -> bool:
    """One intra macroblock's modes (11.2, 16.1). True if its luma is predicted as a whole."""
    if is_key:
        luma = _tree(data, coder, tables.KEY_LUMA_TREE, tables.KEY_LUMA_MODES)
    else:
        luma = _tree(data, coder, tables.LUMA_TREE, odds[LUMA_ODDS:])
    for index in range(16):
        row, column, mode = 4 * y + index // 4, 4 * x + index % 4, luma
        if luma == tables.BY_SUBBLOCKS:
            at = 9 * (10 * modes[row - 1, column] + modes[row, column - 1])
            own = tables.KEY_SUBBLOCK_MODES[at:] if is_key else tables.SUBBLOCK_MODES
            mode = _tree(data, coder, tables.SUBBLOCK_TREE, own)
        modes[row, column] = mode
    if is_key:
        _tree(data, coder, tables.CHAIN_TREE, tables.KEY_CHROMA_MODES)
    else:
        _tree(data, coder, tables.CHAIN_TREE, odds[CHROMA_ODDS:])
    return luma != tables.BY_SUBBLOCKS


@compiled
def read_modes(
    data: Bytes,
    coder: Integers,
    odds: Bytes,
    is_key: bool,
    has_segments: bool,
    has_skips: bool,
    signs: Integers,
    blocks: Integers,
    vectors: Integers,
    marks: Integers,
) -> None:
    """The first partition after its header (19.3).

    `blocks`, and `vectors` per subblock, are zeros with a border of one macroblock at the top and
    left. `marks` gets the coder's value and position before each macroblock, and after the last.
    """
    modes, number = np.zeros(vectors.shape, np.int64), 0
    for y in range(1, len(blocks)):
        for x in range(1, blocks.shape[1]):
            marks[number, 0], marks[number, 1] = coder[VALUE], coder[POSITION]
            number += 1
            if has_segments:
                _tree(data, coder, tables.SEGMENT_TREE, odds[SEGMENT_ODDS:])
            if has_skips:
                blocks[y, x, SKIPPED] = _bit(data, coder, odds[SKIP_ODDS])
            if is_key or not _bit(data, coder, odds[INTRA_ODDS]):
                blocks[y, x, WHOLE] = _read_intra(data, coder, odds, is_key, modes, y, x)
                continue
            blocks[y, x, REFERENCE] = blocks[y, x, WHOLE] = 1
            if _bit(data, coder, odds[LAST_ODDS]):
                blocks[y, x, REFERENCE] = 2 + _bit(data, coder, odds[GOLDEN_ODDS])
            _read_motion(data, coder, odds, signs, blocks, vectors, y, x)
    marks[number, 0], marks[number, 1] = coder[VALUE], coder[POSITION]


@compiled
def _read_block(
    data: Bytes, coder: Integers, odds: Bytes, plane: int, first: int, context: int
) -> int:
    """One block's tokens (13.2). Returns 1 if it has any."""
    may_end = True
    for place in range(first, 16):
        at = 11 * (3 * (8 * plane + tables.BANDS[place]) + context)
        if may_end and not _bit(data, coder, odds[at]):
            return 1 if place > first else 0
        context = _bit(data, coder, odds[at + 1])
        may_end = context > 0
        if context and _bit(data, coder, odds[at + 2]):
            context = 2
            if _bit(data, coder, odds[at + 3]):
                category = _tree(data, coder, tables.CATEGORY_TREE, odds[at + 6 :])
                extra = tables.EXTRA_BITS_STARTS[category]
                while tables.EXTRA_BITS[extra]:
                    _bit(data, coder, tables.EXTRA_BITS[extra])
                    extra += 1
            elif _bit(data, coder, odds[at + 4]):
                _bit(data, coder, odds[at + 5])
        if context:
            _bit(data, coder, _EVEN)  # The sign.
    return 1


@compiled
def read_tokens(
    data: Bytes, coders: Integers, odds: Bytes, blocks: Integers, marks: Integers
) -> None:
    """The token partitions (13), which take turns row by row.

    `marks` gets the coder's value and position before each macroblock, and its position after.
    """
    # Whether the neighbouring blocks have tokens: four of luma, two each of chroma, and Y2.
    above, number = np.zeros((blocks.shape[1], 9), np.int64), 0
    for y in range(1, len(blocks)):
        coder, before = coders[(y - 1) % len(coders)], np.zeros(9, np.int64)
        for x in range(1, blocks.shape[1]):
            marks[number, 0], marks[number, 1] = coder[VALUE], coder[POSITION]
            whole = blocks[y, x, WHOLE]
            for index in range(-whole, 24):
                if index < 0:
                    plane, first, row, column = 1, 0, 8, 8
                elif index < 16:
                    plane, first, row, column = 3 - 3 * whole, whole, index // 4, index % 4
                else:
                    side = 4 + (index - 16) // 4 * 2
                    plane, first, row, column = 2, 0, side + index % 4 // 2, side + index % 2
                context, has_tokens = above[x, column] + before[row], 0
                if not blocks[y, x, SKIPPED]:
                    has_tokens = _read_block(data, coder, odds, plane, first, context)
                above[x, column] = before[row] = has_tokens
            marks[number, 2] = coder[POSITION]
            number += 1
