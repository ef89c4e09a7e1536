"""Hands the runs to workers, and puts their answers together as one decoder would give them."""

from __future__ import annotations

import os
import weakref
from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from itertools import islice

from fse_codec.bitstream.picture import CodedPicture
from fse_codec.decoding.decoded import Decoded, Repeat, Task
from fse_codec.decoding.engine import TappedEngine
from fse_codec.decoding.runs.boundaries import Boundaries, Step
from fse_codec.decoding.runs.run import History, LoopRun, Run, ThreadedRun
from fse_codec.decoding.runs.worker import Worker, cancel, stop
from fse_codec.decoding.threaded import ThreadedDecoder, looks_clean
from fse_codec.errors import InvalidInputError
from fse_codec.ffmpeg.heap import trim_heap
from fse_codec.picture import Status

_MAX_WORKERS, _MAX_THREADS = 8, 8
_THREADED_WORKERS = 2  # One fills the cores; the next covers its start and its end.
# Decoded pixels that may wait in the run that is next in line, and in all later ones together:
# 26 and 14 pictures of 1080p.
_NEXT_WAITING, _LATER_WAITING = 55_000_000, 30_000_000
_LARGE_PICTURE = 500_000  # Pixels.
_THREADED_WAITING = 4  # Pictures.
_MOST_WAITING = 300  # Pictures per worker, however small.
_READ_AHEAD, _THREADED_READ_AHEAD = 400, 100  # Coded pictures.
_PREVIEW = 48  # Pictures of a run that have to look clean before it is tried on threads.
_CALM = 72  # Clean pictures after damage, before threads are tried again.

NewThreaded = Callable[[int, CodedPicture], ThreadedDecoder | None]


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _pixels(picture: CodedPicture) -> int:
    """A picture of unknown size counts as huge."""
    scan = picture.coding.scan
    return scan.addresses.size * scan.height * scan.width if scan else _NEXT_WAITING


def _room(picture: CodedPicture, pixels: int) -> int:
    return min(max(pixels // _pixels(picture), 4), _MOST_WAITING)


@dataclass(eq=False)
class _Slot:
    """A run. Its tasks wait here until it is clear how it should be decoded."""

    first: CodedPicture
    waiting: list[Task | None] = field(default_factory=list)
    worker: Worker | None = None
    looks_clean: bool = True
    """Said of the tasks that have waited."""
    is_threaded: bool = False
    repeated: int | None = None
    """The serial number of the next run's key frame, if this run decodes it too."""


class ParallelEngine:
    def __init__(
        self, new_engine: Callable[[], TappedEngine], cores: int, new_threaded: NewThreaded | None
    ) -> None:
        """Without `new_threaded`, every picture is answered without waiting for later ones."""
        self._new_engine = new_engine
        self._new_threaded = new_threaded if cores > 1 else None
        # More than the cores, as a worker may wait for the one before it or for the reader.
        self._width, self._threads = min(cores + 1, _MAX_WORKERS), min(cores + 1, _MAX_THREADS)
        self._boundaries = Boundaries()
        self._slots: deque[_Slot] = deque()
        self._workers: deque[Worker] = deque()  # Those of the slots that have been started.
        self._idle: list[ThreadedDecoder] = []
        self._history: History | None = None
        self._drained: deque[Decoded] = deque()
        self._repeated: int | None = None
        self._since_damage = _CALM
        self._process: int | None = None  # The one that has our threads.
        weakref.finalize(self, cancel, self._workers)

    @property
    def owes_answers(self) -> bool:
        return bool(self._workers) and self._workers[0].unanswered > 0

    def decode(self, task: Task) -> Iterator[Decoded]:
        for step, routed in self._boundaries.route(task):
            yield from self._send(step, routed)
        workers = self._workers
        is_threaded = self._slots[0].is_threaded and self._since_damage >= _CALM
        most = _THREADED_READ_AHEAD if is_threaded else _READ_AHEAD
        while workers and (workers[0].has_answer or sum(w.unanswered for w in workers) > most):
            yield from self.receive()

    def receive(self) -> list[Decoded]:
        """Wait for the next answer."""
        self._claim_process()
        slot, (task, items) = self._slots[0], self._workers[0].receive()
        items = [item for item in items if item.coded.serial != slot.repeated]
        for item in items:
            self._since_damage = self._since_damage + 1 if item.status is Status.CLEAN else 0
        if task is None:
            self._workers.popleft().join()
            self._trim_after(slot)
            self._repeated = self._slots.popleft().repeated
            self._drained.extend(items)
            self._widen_next()
            return []
        items = self._release_drained(task.picture, items) + items
        for item in items:
            item.released_by = task.picture.serial
        return items

    def flush(self) -> Iterator[Decoded]:
        for step, routed in self._boundaries.flush():
            yield from self._send(step, routed)
        while self._workers:
            yield from self.receive()
        self._idle.clear()
        while self._drained:
            yield self._drained.popleft()

    def close(self) -> None:
        stop(self._workers)
        for collection in (self._workers, self._slots, self._idle):
            collection.clear()
        self._history = None

    def _send(self, step: Step, task: Task | None) -> Iterator[Decoded]:
        if step is Step.BEGIN and task:
            # Runs start in order, so the one before cannot wait for its leading pictures.
            if self._slots and self._slots[-1].worker is None:
                yield from self._start(self._slots[-1])
            self._slots.append(_Slot(task.picture))
        slot = self._slots[-2 if step is Step.PREVIOUS else -1]
        if isinstance(task, Repeat):
            slot.repeated = task.picture.serial
        if slot.worker:
            slot.worker.send(task)
            return
        slot.waiting.append(task)
        slot.looks_clean = slot.looks_clean and (task is None or looks_clean(task))
        if not (task and self._may_use_threads(slot) and len(slot.waiting) < _PREVIEW):
            yield from self._start(slot)

    def _may_use_threads(self, slot: _Slot) -> bool:
        is_calm = self._new_threaded is not None and self._since_damage >= _CALM
        return is_calm and slot.looks_clean

    def _claim_process(self) -> None:
        self._process = self._process or os.getpid()
        if self._process != os.getpid():
            raise InvalidInputError(
                "this video was being decoded when the process forked; open it again in the child"
            )

    def _start(self, slot: _Slot) -> Iterator[Decoded]:
        self._claim_process()
        while len(self._workers) >= (
            _THREADED_WORKERS if self._may_use_threads(slot) else self._width
        ):
            yield from self.receive()
        later = _LATER_WAITING // max(self._width - 2, 1)
        room = _room(slot.first, later if len(self._workers) > 1 else _NEXT_WAITING)
        loop = LoopRun(self._new_engine, self._history)
        run: Run = loop
        if self._may_use_threads(slot) and (decoder := self._threaded_decoder(slot.first)):
            run, room = ThreadedRun(decoder, self._idle.append, loop), _THREADED_WAITING
            slot.is_threaded = True
        else:
            self._idle.clear()
        self._history, slot.worker = run.history, Worker(run, room)
        self._workers.append(slot.worker)
        slot.worker.start()  # Last, so that `close` finds it if Ctrl-C comes in between.
        for task in slot.waiting:
            slot.worker.send(task)
        slot.waiting.clear()

    def _threaded_decoder(self, first: CodedPicture) -> ThreadedDecoder | None:
        """One that has served before has its buffers allocated already."""
        assert self._new_threaded
        while self._idle:
            if (decoder := self._idle.pop()).accepts(first):
                return decoder
        return self._new_threaded(self._threads, first)

    def _widen_next(self) -> None:
        for slot in islice(self._slots, 2):
            if slot.worker and not slot.is_threaded:
                slot.worker.widen(_room(slot.first, _NEXT_WAITING))

    def _trim_after(self, slot: _Slot) -> None:
        """A run in the loop leaves its decoder's buffers behind, in its own thread's heap."""
        if not slot.is_threaded and _pixels(slot.first) > _LARGE_PICTURE:
            trim_heap()

    def _release_drained(self, picture: CodedPicture, items: list[Decoded]) -> list[Decoded]:
        """One decoder would have let these go while it took in the next run's first pictures."""
        drained = self._drained
        if not drained or (picture.serial == self._repeated and not items):
            return []
        starts_afresh = picture.coding.reorder_depth and picture.position.epoch != (
            drained[-1].coded.position.epoch
        )
        released = [drained.popleft() for _ in range(len(drained) if items or starts_afresh else 1)]
        for item in released:
            if item.frame:
                item.frame.dts = picture.stamp.dts
        return released
