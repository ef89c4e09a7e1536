"""The index of an MP4 or MOV file that we have just written (ISO/IEC 14496-12), to be changed."""

from __future__ import annotations

import os
from collections.abc import Iterator
from typing import BinaryIO, NamedTuple

import numpy as np
from numpy.typing import NDArray

_HEADER = 8
_FIELDS = {b"stsd": 8, b"hev1": 78}  # The bytes before the boxes that these hold.
_TO_TABLES = (b"mdia", b"minf", b"stbl")


class Box(NamedTuple):
    name: bytes
    start: int
    end: int

    @property
    def body(self) -> int:
        return self.start + _HEADER


class Chunk(NamedTuple):
    """Samples that follow each other in the file."""

    offset: int
    samples: range


class Movie:
    """The moov box, and in it the first track, which is the video. The muxer puts it last."""

    def __init__(self, file: BinaryIO) -> None:
        self._file, self._start = file, _seek_to_movie(file)
        self._data = bytearray(file.read())
        self._path = [Box(b"moov", 0, len(self._data))]
        for name in (b"trak", *_TO_TABLES):
            self._path.append(self._child(self._path[-1], name))

    def find(self, *names: bytes) -> list[Box]:
        """The way down from moov to a box inside the sample table. Raises `LookupError`."""
        path = list(self._path)
        for name in names:
            path.append(self._child(path[-1], name))
        return path

    def read(self, box: Box) -> bytes:
        return bytes(self._data[box.body : box.end])

    def rename(self, box: Box, name: bytes) -> None:
        self._data[box.start + 4 : box.body] = name

    def replace(self, path: list[Box], body: bytes) -> None:
        """Give the last box another body. If its size changes, nothing can be found afterwards."""
        growth = path[-1].body + len(body) - path[-1].end
        self._data[path[-1].body : path[-1].end] = body
        for box in path:
            self._data[box.start : box.start + 4] = (box.end - box.start + growth).to_bytes(4)

    def sizes(self) -> list[int]:
        size, count, *sizes = self._table(b"stsz").tolist()
        return sizes or [size] * count

    def set_sizes(self, sizes: list[int]) -> None:
        """Only for a table that lists each size."""
        self.replace(self.find(b"stsz"), np.array([0, 0, len(sizes), *sizes], ">u4").tobytes())

    def chunks(self) -> Iterator[Chunk]:
        try:
            offsets = self._table(b"stco")[1:]
        except LookupError:
            offsets = self._table(b"co64")[1:].view(">u8")
        counts = {
            first: count for first, count, _ in self._table(b"stsc")[1:].reshape(-1, 3).tolist()
        }
        sample = count = 0
        for number, offset in enumerate(offsets.tolist(), 1):
            count = counts.get(number, count)
            yield Chunk(offset, range(sample, sample := sample + count))

    def save(self) -> None:
        self._file.seek(self._start)
        self._file.write(self._data)
        self._file.truncate()

    def _table(self, name: bytes) -> NDArray[np.uint32]:
        """Its numbers, after the version and the flags."""
        return np.frombuffer(self.read(self.find(name)[-1]), ">u4", offset=4)

    def _child(self, parent: Box, name: bytes) -> Box:
        at = parent.body + _FIELDS.get(parent.name, 0)
        while at < parent.end:
            end = at + max(int.from_bytes(self._data[at : at + 4]), _HEADER)
            if self._data[at + 4 : at + _HEADER] == name:
                return Box(name, at, end)
            at = end
        raise LookupError(name)


def _seek_to_movie(file: BinaryIO) -> int:
    at = 0
    while (head := file.read(2 * _HEADER)) and head[4:_HEADER] != b"moov":
        size = int.from_bytes(head[:4])
        size = int.from_bytes(head[_HEADER:]) if size == 1 else size  # It follows in 64 bits.
        at = file.seek(at + max(size, _HEADER))
    if at + int.from_bytes(head[:4]) != file.seek(0, os.SEEK_END):
        raise LookupError(b"moov")
    return file.seek(at)
