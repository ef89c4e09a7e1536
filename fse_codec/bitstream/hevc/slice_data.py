"""Coding tree units without residual (H.265 7.3.8): intra, or one motion vector per block."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

from fse_codec.bitstream.hevc.cabac import CabacWriter
from fse_codec.bitstream.hevc.parameter_sets import Pps, Sps

Vector = tuple[int, int]
"""(x, y) in quarter pixels."""

_SPLIT = {False: (139, 141, 157), True: (107, 139, 126)}  # By whether the slice is predicted.
_SPLIT_TRANSFORM = (153, 138, 138)


class BlockMotion(NamedTuple):
    """One vector for each square block, by the position of its corner."""

    at: Callable[[int, int], Vector]
    log2_size: int


class SliceDataWriter:
    """One slice: a run of units within one row and one tile, so it needs no entry points."""

    def __init__(self, sps: Sps, pps: Pps, motion: BlockMotion | None) -> None:
        """With no `motion`, the blocks are intra."""
        self._sps, self._pps = sps, pps
        self._motion_at = motion.at if motion else None
        self._log2_block = motion.log2_size if motion else sps.log2_tree
        self._cabac = CabacWriter(pps.initial_qp)
        self._coded: dict[tuple[int, int], tuple[int, Vector]] = {}  # By 8x8 cell: size, vector.

    def write(self, row: int, columns: range) -> bytes:
        log2_tree = self._sps.log2_tree
        for column in columns:
            self._quadtree(column << log2_tree, row << log2_tree, log2_tree)
            if column != columns[-1]:
                self._cabac.carry_on()
        return self._cabac.finish()

    def _quadtree(self, x: int, y: int, log2_size: int) -> None:
        sps, size = self._sps, 1 << log2_size
        split = log2_size > sps.log2_min_block
        if split and x + size <= sps.width and y + size <= sps.height:
            split = log2_size > self._log2_block
            neighbours = (self._at(x - 1, y), self._at(x, y - 1))
            deeper = sum(n is not None and n[0] < log2_size for n in neighbours)
            self._cabac.decision(("split", _SPLIT[self._motion_at is not None][deeper]), split)
        if not split:
            self._block(x, y, log2_size)
            return
        for top in (y, y + size // 2):
            for left in (x, x + size // 2):
                if left < sps.width and top < sps.height:
                    self._quadtree(left, top, log2_size - 1)

    def _at(self, x: int, y: int) -> tuple[int, Vector] | None:
        return self._coded.get((x >> 3, y >> 3))

    def _block(self, x: int, y: int, log2_size: int) -> None:
        size, vector = 1 << log2_size, (0, 0)
        if self._pps.has_bypass:
            self._cabac.decision(("bypass", 154), 0)
        if self._motion_at is None:
            self._intra(log2_size)
        else:
            vector = self._motion_at(x, y)
            self._inter(vector, self._predict(x, y, size))
        coded, left, top, last = (log2_size, vector), x >> 3, y >> 3, (size >> 3) - 1
        for step in range(last + 1):  # Later blocks see only its right and its bottom edge.
            self._coded[left + last, top + step] = self._coded[left + step, top + last] = coded

    def _predict(self, x: int, y: int, size: int) -> Vector:
        """The first candidate of 8.5.3.2.6, given one reference and no temporal candidate."""
        for dx, dy in ((-1, size), (-1, size - 1), (size, -1), (size - 1, -1), (-1, -1)):
            if neighbour := self._at(x + dx, y + dy):
                return neighbour[1]
        return 0, 0

    def _inter(self, vector: Vector, predicted: Vector) -> None:
        cabac = self._cabac
        cabac.decision(("skip", 197), 0)
        cabac.decision(("intra", 149), 0)
        cabac.decision(("whole", 154), 1)
        cabac.decision(("merge", 110), 0)
        difference = vector[0] - predicted[0], vector[1] - predicted[1]
        for value in difference:
            cabac.decision(("nonzero", 140), value != 0)
        nonzero = [value for value in difference if value]
        for value in nonzero:
            cabac.decision(("above one", 198), abs(value) > 1)
        for value in nonzero:
            if (magnitude := abs(value)) > 1:  # First-order Exp-Golomb code of magnitude - 2.
                bits = magnitude.bit_length() - 1
                cabac.bypass((1 << bits) - 2, bits)
                cabac.bypass(magnitude - (1 << bits), bits)
            cabac.bypass(value < 0, 1)
        cabac.decision(("candidate", 168), 0)
        cabac.decision(("residual", 79), 0)

    def _intra(self, log2_size: int) -> None:
        cabac = self._cabac
        if log2_size == self._sps.log2_min_block:
            cabac.decision(("whole", 184), 1)
        if log2_size in self._sps.log2_pcm_sizes:
            cabac.carry_on()
        cabac.decision(("likely mode", 184), 1)
        cabac.bypass(0, 1)
        if self._sps.chroma_format:
            cabac.decision(("chroma mode", 63), 0)
        self._empty_transform(log2_size, 0)

    def _empty_transform(self, log2_size: int, depth: int) -> None:
        sps, cabac = self._sps, self._cabac
        split = log2_size > sps.log2_max_transform
        if not split and log2_size > sps.log2_min_transform and depth < sps.intra_transform_depth:
            cabac.decision((f"split {log2_size}", _SPLIT_TRANSFORM[5 - log2_size]), 0)
        if depth == 0 and sps.chroma_format:
            halves = sps.chroma_format == 2 and (not split or log2_size == 3)
            for _ in range(4 if halves else 2):
                cabac.decision(("chroma coded", 94), 0)
        if not split:
            cabac.decision(("luma coded", 111 if depth else 141), 0)
        for _ in range(4 if split else 0):
            self._empty_transform(log2_size - 1, depth + 1)
