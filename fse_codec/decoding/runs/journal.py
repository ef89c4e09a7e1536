"""Keeps the tasks of a run, in case it has to be decoded again."""

from __future__ import annotations

import pickle
from collections import deque
from collections.abc import Iterator
from dataclasses import replace
from tempfile import TemporaryFile
from typing import IO

from fse_codec.bitstream.picture import Part
from fse_codec.decoding.decoded import Task

_BYTES_IN_MEMORY = 8 << 20
_KEPT_WHOLE = 160  # The newest tasks. All before them have been found clean, and were delivered.


class Journal:
    """The older part of a long run goes to a temporary file, so that memory stays flat."""

    def __init__(self) -> None:
        self._tasks: deque[Task] = deque()
        self._size = 0
        self._file: IO[bytes] | None = None
        self._stored = 0

    def add(self, task: Task) -> None:
        """Raises `OSError` if the disk is full, but loses nothing."""
        self._tasks.append(task)
        self._size += _size(task)
        while self._size > _BYTES_IN_MEMORY and len(self._tasks) > _KEPT_WHOLE:
            self._file = self._file or TemporaryFile(buffering=0)  # noqa: SIM115
            record = pickle.dumps(_bare(self._tasks[0]))
            if self._file.write(record) != len(record):
                raise OSError("the temporary folder is full")
            self._stored += 1
            self._size -= _size(self._tasks.popleft())

    def replay(self) -> Iterator[Task]:
        if self._file:
            with open(self._file.fileno(), "rb", closefd=False) as file:
                file.seek(0)
                yield from (pickle.load(file) for _ in range(self._stored))
        while self._tasks:
            yield self._tasks.popleft()

    def close(self) -> None:
        self._tasks.clear()
        if self._file:
            self._file.close()


def _size(task: Task) -> int:
    return len(task.picture.parts[0].data) + 2000  # The parsed headers weigh too.


def _bare(task: Task) -> Task:
    """All that it takes to decode a picture that is known to be clean."""
    picture = task.picture
    bare = replace(
        picture,
        parts=(Part(picture.parts[0].data),),
        stamp=replace(picture.stamp, side_data=(), time_base=None),
        coding=replace(picture.coding, scan=None),
        rewriter=None,
    )
    return Task(bare)
