"""Reads ahead in a pipe, to tell a fast sender from a live one."""

from __future__ import annotations

import io
import os
import select
import stat
from collections import deque
from typing import BinaryIO

_CHUNK = 1 << 16
_BACKLOG = 1 << 19  # Bytes. With so many at hand, the demuxer can complete its next packet.


class Pipe:
    def __init__(self, file: io.BufferedReader | io.FileIO) -> None:
        self._file = file
        self._read_some = file.read1 if isinstance(file, io.BufferedReader) else file.read
        self._chunks: deque[bytes] = deque()
        self._size, self._ended = 0, False

    @classmethod
    def of(cls, file: BinaryIO) -> Pipe | None:
        """None for any other kind of file, where the descriptor may not say what a read will do."""
        if os.name != "posix" or not isinstance(file, io.BufferedReader | io.FileIO):
            return None
        try:
            return cls(file) if stat.S_ISFIFO(os.fstat(file.fileno()).st_mode) else None
        except (OSError, AttributeError):
            return None

    def read(self, size: int) -> bytes:
        if not self._chunks:
            return b"" if self._ended else self._read_some(size)
        self._size -= len(chunk := self._chunks.popleft())
        return chunk

    def has_backlog(self) -> bool:
        """Whether reading on will not have to wait for the sender."""
        try:
            while self._size < _BACKLOG and not self._ended and self._is_readable():
                self._chunks.append(chunk := self._read_some(_CHUNK))
                self._size += len(chunk)
                self._ended = not chunk
        except (OSError, ValueError):
            return False  # The next read reports it.
        return self._ended or self._size >= _BACKLOG

    def _is_readable(self) -> bool:
        return bool(select.select([self._file], [], [], 0)[0])
