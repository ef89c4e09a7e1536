"""Reads the coefficients of a piece of a scan (F.2.2), even of one whose start is lost.

A Huffman code that is entered at a wrong place falls into step after a few blocks.
"""

from __future__ import annotations

from collections import Counter
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fse_codec.bitstream.jpeg.layout import HUFFMAN, Component, Layout, standard_segments
from fse_codec.extrapolation.jit import compiled

_TRIAL_BYTES = 1000
_TRIAL_STARTS = range(0, 24 * 7, 7)  # Bits.
_PADDING = bytes(8)


class Units(NamedTuple):
    """MCUs that follow each other."""

    levels: NDArray[np.int16]
    """Shape (MCUs, blocks, 64), in zigzag order. The DC levels are differences."""
    is_complete: bool
    """They end where the bytes do."""


@compiled
def _read(
    data: NDArray[np.uint8],
    bit: int,
    codes: NDArray[np.int16],
    owners: NDArray[np.intp],
    levels: NDArray[np.int16],
    ends: NDArray[np.intp],
    starts_over: bool,
) -> int:
    """Fill `levels`, and note the bit at which each MCU `ends`. Returns how many there are.

    At an invalid code it stops, or else forgets what it has read and `starts_over`.
    """
    count, size = 0, 8 * (len(data) - len(_PADDING))
    while count < len(levels) and bit < size:
        is_valid = True
        for block in range(len(owners)):
            for place in range(64):
                levels[count, block, place] = 0
            place = 0
            while is_valid and place < 64:
                window = 0
                for at in range(bit >> 3, (bit >> 3) + 5):
                    window = 256 * window + int(np.int16(data[at]))
                window = window >> 8 - (bit & 7) & 0xFFFFFFFF
                code = int(codes[2 * owners[block] + (place > 0), window >> 16])
                length, run, bits = code >> 8, code >> 4 & 15, code & 15
                bit += max(length, 1) + bits
                if bit > size:
                    return count
                if place and length and not bits and run < 15:
                    break  # The end of the block.
                is_valid = length > 0 and place + run < 64 and (place > 0 or not run)
                place += run
                if is_valid and bits:
                    value = window >> 32 - length - bits & (1 << bits) - 1
                    levels[count, block, place] = (
                        value if value >> bits - 1 else value + 1 - (1 << bits)
                    )
                place += 1
        if is_valid:
            ends[count], count = bit, count + 1
        elif starts_over:
            count = 0
        else:
            break
    return count


@lru_cache(maxsize=4)
def _codes(tables: tuple[bytes, ...]) -> NDArray[np.int16]:
    """Per table and next 16 bits: the code's length times 256, plus its symbol (Annex C)."""
    codes = np.zeros((len(tables), 1 << 16), np.int16)
    for row, table in zip(codes, tables, strict=True):
        lengths = np.repeat(np.arange(1, 17), list(table[:16]))[: len(table) - 16]
        entries = lengths << 8 | np.frombuffer(table, np.uint8)[16:]
        filled = np.repeat(entries, 1 << 16 - lengths)[: len(row)]
        row[: len(filled)] = filled
    return codes


class ScanReader:
    def __init__(self, layout: Layout) -> None:
        parts = layout.components
        self._codes = _codes(tuple(t for part in parts for t in (part.dc_table, part.ac_table)))
        self._owners = np.repeat(np.arange(len(parts)), [p.rows * p.columns for p in parts])
        self._most = 2 * layout.count  # Garbage can read as more than the picture has.

    def from_start(self, piece: bytes) -> Units:
        """For a piece that begins with an MCU: as many as are valid."""
        return self._units(_unstuffed(piece), 0, starts_over=False)[0]

    def to_end(self, piece: bytes) -> Units:
        """Those after the last invalid code."""
        return self._units(_unstuffed(piece), 0, starts_over=True)[0]

    def after_gap(self, piece: bytes) -> Units:
        """Those from the first border at which all of several wrong starts have fallen in step."""
        data = _unstuffed(piece)
        votes: Counter[int] = Counter()
        for start in _TRIAL_STARTS:
            votes.update(self._units(data[:_TRIAL_BYTES], start, starts_over=True)[1].tolist())
        needed = max(votes.values(), default=0)
        agreed = min((bit for bit, count in votes.items() if count == needed), default=0)
        return self._units(data, agreed, starts_over=True)[0]

    def _units(self, data: bytes, bit: int, starts_over: bool) -> tuple[Units, NDArray[np.intp]]:
        room = min(self._most, 4 * len(data) // len(self._owners) + 1)  # A block has two codes.
        levels, ends = np.empty((room, len(self._owners), 64), np.int16), np.empty(room, np.intp)
        values = np.frombuffer(data + _PADDING, np.uint8)
        count = _read(values, bit, self._codes, self._owners, levels, ends, starts_over)
        is_complete = count > 0 and 8 * len(data) - ends[count - 1] < 8
        return Units(levels[:count], bool(is_complete)), ends[:count]


def _unstuffed(piece: bytes) -> bytes:
    return piece.rstrip(b"\xff").replace(b"\xff\0", b"\xff")  # F.1.2.3


def rehearse() -> None:
    """Compile or load the kernel."""
    table = standard_segments(HUFFMAN)[0][1:]
    ScanReader(Layout(8, 8, (Component(1, 1, (), table, table),), 0, 0)).from_start(bytes(8))
