"""The headers of a sequential JPEG picture with one scan (B.2)."""

from __future__ import annotations

import io
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache

from PIL import Image

START_OF_IMAGE, END_OF_IMAGE = b"\xff\xd8", b"\xff\xd9"  # Table B.1.
HUFFMAN, SCAN, QUANTISATION, RESTART_INTERVAL = 0xC4, 0xDA, 0xDB, 0xDD
_SEQUENTIAL_FRAMES = (0xC0, 0xC1)
_MOST_BLOCKS = 10  # In an MCU (B.2.3).


@dataclass(frozen=True)
class Component:
    rows: int
    columns: int
    """Of its blocks in one minimum coded unit (MCU)."""
    quantisers: tuple[int, ...]
    """In zigzag order."""
    dc_table: bytes
    ac_table: bytes
    """Sixteen counts of codes, then their symbols (B.2.4.2)."""


@dataclass(frozen=True)
class Layout:
    height: int
    width: int
    components: tuple[Component, ...]
    restart_interval: int
    """In MCUs; 0 if there are no restart markers."""
    scan_start: int

    @property
    def unit(self) -> tuple[int, int]:
        """The height and width of an MCU in pixels."""
        return 8 * max(c.rows for c in self.components), 8 * max(c.columns for c in self.components)

    @property
    def shape(self) -> tuple[int, int]:
        """Rows and columns of MCUs."""
        return -(-self.height // self.unit[0]), -(-self.width // self.unit[1])

    @property
    def count(self) -> int:
        return self.shape[0] * self.shape[1]

    @property
    def zeros_are_flat(self) -> bool:
        """Whether zero bits stand for blocks that repeat their neighbour's level, as in a bar."""
        return all(c.dc_table[16:17] == c.ac_table[16:17] == b"\0" for c in self.components)


def read_layout(data: bytes) -> Layout | None:
    """None for any other kind of JPEG, and if the headers are damaged."""
    try:
        return _read_layout(data)
    except (IndexError, KeyError):
        return None


def defines_restarts(data: bytes) -> bool:
    return any(marker == RESTART_INTERVAL for marker, _, _ in _segments(data))


def _read_layout(data: bytes) -> Layout | None:
    huffman = dict(table for body in standard_segments(HUFFMAN) for table in _huffman_tables(body))
    quantisers: dict[int, tuple[int, ...]] = {}
    frame, interval = b"", 0
    for marker, body, end in _segments(data):
        if marker in _SEQUENTIAL_FRAMES:
            frame = body
        elif marker == HUFFMAN:
            huffman.update(_huffman_tables(body))
        elif marker == QUANTISATION:
            quantisers.update(_quantisation_tables(body))
        elif marker == RESTART_INTERVAL:
            interval = int.from_bytes(body)
        elif marker == SCAN and frame[0] == 8 and body[0] == frame[5] > 0:
            components = []
            for index in range(body[0]):
                sampling = frame[7 + 3 * index] if body[0] > 1 else 0x11
                dc, ac = divmod(body[2 + 2 * index], 16)
                tables = quantisers[frame[8 + 3 * index]], huffman[dc], huffman[16 + ac]
                components.append(Component(sampling & 15, sampling >> 4, *tables))
            blocks = [component.rows * component.columns for component in components]
            height, width = int.from_bytes(frame[1:3]), int.from_bytes(frame[3:5])
            if height and width and all(blocks) and sum(blocks) <= _MOST_BLOCKS:
                return Layout(height, width, tuple(components), interval, end)
    return None


@cache
def standard_segments(marker: int, quality: int = 75) -> list[bytes]:
    """The tables of Annex K, as libjpeg writes them. Webcams and RTP leave them out."""
    Image.new("RGB", (8, 8)).save(file := io.BytesIO(), "JPEG", quality=quality)
    return [body for kind, body, _ in _segments(file.getvalue()) if kind == marker]


def _segments(data: bytes) -> Iterator[tuple[int, bytes, int]]:
    """Each marker up to the first scan's, with its body and where that ends."""
    at, marker = len(START_OF_IMAGE), 0
    while marker != SCAN and at + 1 < len(data) and data[at] == 0xFF:
        if data[at + 1] == 0xFF:  # A fill byte.
            at += 1
            continue
        marker, end = data[at + 1], at + 2 + int.from_bytes(data[at + 2 : at + 4])
        yield marker, data[at + 4 : end], end
        at = end


def _huffman_tables(body: bytes) -> Iterator[tuple[int, bytes]]:
    while len(body) > 17:
        size = 17 + sum(body[1:17])
        yield body[0], body[1:size]
        body = body[size:]


def _quantisation_tables(body: bytes) -> Iterator[tuple[int, tuple[int, ...]]]:
    while len(body) > 64:
        size = 2 if body[0] >> 4 else 1
        places = range(1, 1 + 64 * size, size)
        yield body[0] & 15, tuple(int.from_bytes(body[at : at + size]) for at in places)
        body = body[1 + 64 * size :]
