"""How far a VP8 frame's bytes reach, and a frame that ends cleanly where they do."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import accumulate

import numpy as np
from numpy.typing import NDArray

from fse_codec.bitstream.vp8 import symbols
from fse_codec.bitstream.vp8.framing import Role, Size, Tag, assemble, read_tag, stand_in
from fse_codec.bitstream.vp8.symbols import POSITION, REFERENCE, ROW, SKIPPED, Bytes, Integers

Mask = NDArray[np.bool_]

_SLACK = 4  # Bytes by which encoders differ in how they close a partition.


@dataclass(frozen=True)
class Partition:
    span: range
    """Where it lies in the frame, as far as that is known."""
    end: int
    """Where its symbols ended."""
    remainder: int
    """The decoder's value there."""
    macroblocks: NDArray[np.intp]
    marks: Integers
    """For each of those, the decoder's value and position before it, and its position after."""

    def is_in_step(self, data: bytes) -> bool:
        """Whether its symbols end where its bytes do, or where its padding begins.

        Read with other probabilities than they were written with, they seldom do.
        """
        unpadded = self.span.start + len(data[self.span.start : self.span.stop].rstrip(b"\0"))
        return min(abs(self.end - self.span.stop), abs(self.end - unpadded)) <= _SLACK

    @property
    def ends_exactly(self) -> bool:
        """As libvpx closes a partition. Chance hardly ever achieves this."""
        return not self.remainder and abs(self.end - self.span.stop) <= 1

    def reach(self, length: int) -> int:
        """How many of its macroblocks depend only on the frame's first `length` bytes."""
        return int(np.searchsorted(self.marks[:, 2], length, "right"))

    def closed_after(self, data: bytes, count: int) -> bytes:
        """Its bytes, such that zeros after them read as zero symbols after `count` macroblocks."""
        if count == len(self.marks):
            return data[self.span.start : self.span.stop]
        value, position, _ = self.marks[count].tolist()
        length = position - self.span.start
        head = data[self.span.start : min(position, self.span.stop)].ljust(length, b"\0")
        return max(int.from_bytes(head) - value, 0).to_bytes(length)


@dataclass(frozen=True)
class Frame:
    data: bytes
    size: Size
    header_end: int
    modes: Partition
    tokens: list[Partition]
    references: Integers
    """Per macroblock: 0 if it is intra, 1 for the last frame, else for an older one."""
    skipped: Mask
    """It has no tokens."""
    packed_vectors: Integers

    def vectors(self) -> NDArray[np.float32]:
        """Per macroblock, the mean (y, x) in pixels."""
        down = (self.packed_vectors + ROW // 2) // ROW
        both = np.dstack([down, self.packed_vectors - down * ROW]).astype(np.float32)
        rows, columns = self.size.macroblocks
        return both.reshape(rows, 4, columns, 4, 2).mean(axis=(1, 3)) / 4

    def closed(self, modes: int, tokens: list[int]) -> bytes:
        """The frame with only so many macroblocks in each partition."""
        pairs = zip(self.tokens, tokens, strict=True)
        partitions = [partition.closed_after(self.data, count) for partition, count in pairs]
        return assemble(self.data, self.modes.closed_after(self.data, modes), partitions, self.size)


def read_frame(data: bytes, tag: Tag, size: Size, odds: Bytes) -> Frame:
    header, (rows, columns) = Header(data, tag, odds), size.macroblocks
    header_end, numbers = int(header.coder[POSITION]), np.arange(rows * columns)
    blocks = np.zeros((rows + 1, columns + 1, symbols.FIELDS), np.int64)
    vectors = np.zeros((4 * rows + 4, 4 * columns + 4), np.int64)
    marks = np.zeros((len(numbers) + 1, 2), np.int64)
    flags = tag.is_key, header.has_segments, header.has_skips
    symbols.read_modes(
        header.values, header.coder, header.odds, *flags, header.signs, blocks, vectors, marks
    )
    marks = np.column_stack([marks[:-1], marks[1:, 1]])
    modes = _partition(tag.first_partition, header.coder, numbers, marks)

    spans = _token_spans(data, tag, header.partitions)
    coders, marks = np.array([_coder(data, span) for span in spans]), np.zeros_like(marks)
    symbols.read_tokens(header.values, coders, header.odds, blocks, marks)
    owners = numbers // columns % len(spans)
    tokens = [
        _partition(span, coders[index], numbers[owners == index], marks[owners == index])
        for index, span in enumerate(spans)
    ]
    references, skipped = blocks[1:, 1:, REFERENCE].ravel(), blocks[1:, 1:, SKIPPED].ravel() > 0
    return Frame(data, size, header_end, modes, tokens, references, skipped, vectors[4:, 4:])


def rehearse() -> None:
    """Compile or load the kernels."""
    data = stand_in(size := Size(16, 16), Role.KEY)
    tag = read_tag(data)
    assert tag
    read_frame(data, tag, size, symbols.DEFAULT_ODDS)


class Header:
    def __init__(self, data: bytes, tag: Tag, odds: Bytes) -> None:
        before = symbols.DEFAULT_ODDS if tag.is_key else odds
        self.values, self.coder = np.frombuffer(data, np.uint8), _coder(data, tag.first_partition)
        self.odds, self.signs = before.copy(), np.zeros(4, np.int64)
        flags = symbols.read_header(self.values, self.coder, tag.is_key, self.odds, self.signs)
        self.has_segments, self.has_skips, self.partitions, keeps_odds, self.becomes_last = flags
        self.next_odds = self.odds if keeps_odds else before


def _partition(span: range, coder: Integers, macroblocks: Integers, marks: Integers) -> Partition:
    return Partition(span, int(coder[POSITION]), int(coder[symbols.VALUE]), macroblocks, marks)


def _coder(data: bytes, span: range) -> Integers:
    end = min(span.stop, len(data))
    first = data[span.start] if span.start < end else 0
    return np.array([first, 255, 0, span.start + 1, end], np.int64)


def _token_spans(data: bytes, tag: Tag, count: int) -> list[range]:
    """All but the last have their size in a table after the first partition (9.5)."""
    table = range(tag.first_partition.stop, tag.first_partition.stop + 3 * (count - 1), 3)
    sizes = [int.from_bytes(data[at : at + 3], "little") for at in table]
    starts = list(accumulate(sizes, initial=table.stop))
    return list(map(range, starts, [*starts[1:], max(len(data), starts[-1])]))
