"""Random access to a file's bytes, beside the demuxer that is reading it."""

from __future__ import annotations

import os
import re
from collections.abc import Iterator
from typing import BinaryIO

from fse_codec.bitstream.zeros import SECTOR

_WINDOW = 1 << 13  # Read at once, as headers lie close together.
_BLOCK = 1 << 18
_OVERLAP = 32  # Longer than any pattern that is searched for.
_OWN_ZEROS = 3  # Intact data may have this many zeros next to a zeroed sector.


class Storage:
    """It leaves the file's position as it was, so the demuxer may share the file object."""

    def __init__(self, file: BinaryIO) -> None:
        self._file = file
        self._start, self._window = 0, b""
        self.size = 0
        self.holds(1)

    def holds(self, end: int) -> bool:
        """Whether the file reaches that far. It may have grown, if it is still being written."""
        if end > self.size:
            position = self._file.tell()
            self._file.seek(0, os.SEEK_END)
            self.size = self._file.tell()
            self._file.seek(position)
        return end <= self.size

    def read(self, at: int, count: int) -> bytes:
        offset = at - self._start
        if offset < 0 or offset + count > len(self._window):
            if not self.holds(at + 1):
                return b""
            position = self._file.tell()
            self._file.seek(at)
            self._window = self._file.read(max(min(count, self.size - at), _WINDOW))
            self._file.seek(position)
            self._start, offset = at, 0
        return self._window[offset : offset + count]

    def blocks(self, start: int, end: int) -> Iterator[bytes]:
        for at in range(start, min(end, self.size), _BLOCK):
            yield self.read(at, min(_BLOCK, end - at))

    def search(self, pattern: re.Pattern[bytes], start: int) -> Iterator[int]:
        """Every offset from `start` on at which a short pattern matches."""
        for at in range(start, self.size, _BLOCK):
            block, offset = self.read(at, _BLOCK + _OVERLAP), 0
            while (match := pattern.search(block, offset)) and match.start() < _BLOCK:
                yield at + match.start()
                offset = match.start() + 1

    def zeros_around(self, at: int) -> range:
        """The run of zeros that begins at, ends at or includes an offset."""
        start = end = at
        while start and (block := self.read(max(start - _WINDOW, 0), min(start, _WINDOW))):
            start -= len(block) - (kept := len(block.rstrip(b"\0")))
            if kept:
                break
        while block := self.read(end, _WINDOW):
            end += len(block) - (kept := len(block.lstrip(b"\0")))
            if kept:
                break
        return range(start, end)

    def is_zeroed(self, zeros: range) -> bool:
        """Whether a run of zeros is whole sectors. Padding begins and ends anywhere."""
        ends_so = zeros.stop % SECTOR <= _OWN_ZEROS or zeros.stop == self.size
        return len(zeros) >= SECTOR and -zeros.start % SECTOR <= _OWN_ZEROS and ends_so

    def zeroed_sectors(self, start: int, end: int) -> list[range]:
        runs: list[range] = []
        for at in range(start + -start % SECTOR, end, SECTOR):
            if not (runs and at in runs[-1]) and self.read(at, SECTOR) == bytes(SECTOR):
                runs.append(self.zeros_around(at))
        return list(filter(self.is_zeroed, runs))


class PatchedFile:
    """A file as the demuxer is to see it: with some bytes replaced, and ending at `size`."""

    def __init__(self, storage: Storage, patches: dict[int, bytes], size: int) -> None:
        self._storage, self._patches, self._size = storage, patches, size
        self._position = 0

    def read(self, count: int) -> bytes:
        start = self._position
        data = bytearray(self._storage.read(start, max(min(count, self._size - start), 0)))
        self._position = end = start + len(data)
        for at, patch in self._patches.items():
            if (low := max(at, start)) < (high := min(at + len(patch), end)):
                data[low - start : high - start] = patch[low - at : high - at]
        return bytes(data)

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        self._position = max(offset + (0, self._position, self._size)[whence], 0)
        return self._position

    def tell(self) -> int:
        return self._position
