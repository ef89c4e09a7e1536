"""Marks every block of a buffer before decoding. A block that keeps its mark was never decoded."""

from __future__ import annotations

from functools import lru_cache

import numpy as np

from fse_codec.concealment.scene import Mask
from fse_codec.ffmpeg.buffers import Buffer
from fse_codec.picture import MACROBLOCK

_PATTERNS = 61  # Skipped blocks copy their reference, so the mark differs between pictures.
# Only the top three bits count, and these levels lie in the middle of their ranges, because
# HEVC's sample adaptive offset can nudge the pixels of a hole.
_LEVELS, _KEPT_BITS = np.array([0x30, 0xD0]), 0xE0
_ROWS = (4, 3)  # By field parity: the rows that deblocking reaches last.


@lru_cache(maxsize=4 * _PATTERNS)
def _pattern(width: int, depth: int, number: int) -> tuple[np.ndarray, np.uint64]:
    """One row of marks as 64-bit words, and the bits of a word that count."""
    dtype = np.uint8 if depth == 8 else np.uint16
    halves = np.tile(np.arange(8) % 2, (width // 8, 1))
    bright = np.random.default_rng(number).permuted(halves, axis=1).ravel()
    row = (_LEVELS[bright] << depth - 8).astype(dtype)
    return row.view(np.uint64), np.full(8, _KEPT_BITS << depth - 8, dtype).view(np.uint64)[0]


class Marks:
    """The marks of one picture; of both its fields if it is `interlaced`."""

    def __init__(self, number: int, interlaced: bool = False) -> None:
        self._number, self._rows = number % _PATTERNS, _ROWS[: 1 + interlaced]

    def write(self, buffer: Buffer) -> None:
        # A recycled buffer holds an old picture, and which one depends on the threads' timing.
        # Left in a hole, it would reach the pixels around it through the loop filters.
        for plane in buffer.planes:
            plane.fill(1 << buffer.depth - 1)
        self.add(buffer)

    def add(self, buffer: Buffer) -> None:
        """The marks alone, for a buffer that is thrown away if it turns out to have a hole."""
        luma = buffer.planes[0]
        pattern, _ = _pattern(luma.shape[1], buffer.depth, self._number)
        for row in self._rows:
            luma[row::MACROBLOCK].view(np.uint64)[:] = pattern

    def remaining(self, buffer: Buffer, parity: int = 0) -> Mask:
        """Per 16x16 block, whether the mark (of that field) is still there."""
        luma = buffer.planes[0]
        pattern, kept = _pattern(luma.shape[1], buffer.depth, self._number)
        words, per_block = luma[_ROWS[parity] :: MACROBLOCK].view(np.uint64), 2 * luma.itemsize
        found = (words[:, ::per_block] ^ pattern[::per_block]) & kept == 0
        for word in range(1, per_block) if found.any() else ():
            found &= (words[:, word::per_block] ^ pattern[word::per_block]) & kept == 0
        return found
