"""Cuts a stream into runs. The cuts depend on the stream alone, and so does every result."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from enum import Enum, auto

from fse_codec.bitstream.picture import CodedPicture, Missing
from fse_codec.decoding.decoded import Repeat, Task
from fse_codec.decoding.threaded import looks_clean
from fse_codec.picture import Cause

_SHORTEST_RUN = 8  # Pictures. A run with fewer also takes the next group.
# An open key frame is decoded twice, which pays only after damage, or to bound a second pass.
_LONGEST_CLEAN_OPEN_RUN = 240


class Step(Enum):
    BEGIN = auto()
    """The task is the first of a new run. The run before it stays open until it is ended."""
    NEWEST = auto()
    PREVIOUS = auto()
    """The task belongs to the run before the newest. None ends that run."""


class Boundaries:
    def __init__(self) -> None:
        self._length = 0
        self._looks_clean = True
        self._open_key: Task | None = None  # Set while leading pictures may follow it.
        self._is_repeated = False
        self._unreachable = range(0)  # Serial numbers that the newest run's decoder never saw.
        self._key_serial = 0

    def route(self, task: Task) -> Iterator[tuple[Step, Task | None]]:
        picture, key = task.picture, self._open_key
        if key and _leads(picture, key.picture):
            if not self._is_repeated:
                self._is_repeated = True
                yield Step.PREVIOUS, Repeat(key.picture, key.following, key.risk, key.settings)
            yield Step.PREVIOUS, task
            return
        if key:
            self._open_key, self._unreachable = None, range(picture.serial)
            yield Step.PREVIOUS, None
        if self._length and not self._ends_run(picture):
            self._length += 1
            self._looks_clean = self._looks_clean and looks_clean(task)
            yield Step.NEWEST, self._confined(task)
            return
        follows_a_run, self._length, self._looks_clean = bool(self._length), 1, looks_clean(task)
        self._unreachable, self._key_serial = range(0), picture.serial
        if follows_a_run and picture.entry is None:
            self._open_key, self._is_repeated = task, False
            task = replace(task, picture=replace(picture, entry=picture.open_entry))
        if follows_a_run and not (self._open_key and picture.coding.reorder_depth):
            self._open_key = None
            self._unreachable = range(picture.serial * (picture.entry is None))
            yield Step.NEWEST, None
        yield Step.BEGIN, task

    def flush(self) -> Iterator[tuple[Step, None]]:
        if self._open_key:
            yield Step.PREVIOUS, None
        if self._length:
            yield Step.NEWEST, None
        self._open_key, self._length = None, 0

    def _ends_run(self, picture: CodedPicture) -> bool:
        if picture.open_entry is not None and self._looks_clean:
            return self._length >= _LONGEST_CLEAN_OPEN_RUN
        is_key = picture.entry is not None or picture.open_entry is not None
        return is_key and self._length >= _SHORTEST_RUN

    def _confined(self, task: Task) -> Task:
        """No picture may reach behind a key frame (H.265 8.3.2). One that does is not clean."""
        picture = task.picture
        if not self._unreachable or not any(
            isinstance(serial, int) and serial in self._unreachable and serial != self._key_serial
            for serial in picture.prediction.references
        ):
            return task
        references = (*picture.prediction.references, Missing(picture.serial, Cause.CORRUPT_DATA))
        prediction = replace(picture.prediction, references=references)
        return replace(task, picture=replace(picture, prediction=prediction))


def _leads(picture: CodedPicture, key: CodedPicture) -> bool:
    own, theirs = picture.position, key.position
    return own.epoch == theirs.epoch and own.order < theirs.order
