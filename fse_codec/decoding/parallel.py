"""Decodes closed groups of pictures side by side.

In-loop repair rules out FFmpeg's frame threads, which start on a picture before its references
are finished. Groups that do not depend on each other give the parallelism back.
"""

from __future__ import annotations

import atexit
import os
import weakref
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future
from queue import SimpleQueue
from threading import Thread

from fse_codec.bitstream.picture import CodedPicture
from fse_codec.concealment.scene import Planes
from fse_codec.decoding.decoded import Decoded, Task
from fse_codec.decoding.engine import TappedEngine

_MAX_WORKERS = 8
_SHORTEST_RUN = 8  # Pictures. A worker with fewer also takes the next group.
_PIXEL_BUDGET = 320_000_000  # Decoded and waiting, over all workers: 150 pictures of 1080p.
_MOST_WAITING = 300  # Pictures per worker, however small.
_READ_AHEAD = 600  # Coded pictures.


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class _Worker(Thread):
    """Answers each task with one list, and the closing None with the decoder's last frames.

    It talks through `SimpleQueue`s alone, as those may be used from a finaliser on any thread.
    """

    def __init__(
        self, engine: TappedEngine, earlier: Future[list[Planes]] | None, room: int
    ) -> None:
        super().__init__(name="fse_codec", daemon=True)
        self.history: Future[list[Planes]] = Future()
        self.unanswered: deque[Task | None] = deque()
        self.length = 0
        self._engine: TappedEngine | None = engine
        self._earlier = earlier
        self._inbox: SimpleQueue[Task | None] = SimpleQueue()
        self._outbox: SimpleQueue[list[Decoded] | BaseException] = SimpleQueue()
        self._room: SimpleQueue[None] = SimpleQueue()  # One entry for each answer that may wait.
        for _ in range(room):
            self._room.put(None)
        self._cancelled = False

    @property
    def has_answer(self) -> bool:
        return not self._outbox.empty()

    def send(self, task: Task | None) -> None:
        self.length += 1
        self.unanswered.append(task)
        self._inbox.put(task)

    def receive(self) -> tuple[Task | None, list[Decoded]]:
        answer = self._outbox.get()
        self._room.put(None)
        if isinstance(answer, BaseException):
            raise answer
        return self.unanswered.popleft(), answer

    def cancel(self) -> None:
        self._cancelled = True
        self._inbox.put(None)
        self._room.put(None)

    def run(self) -> None:
        engine, earlier = self._engine, self._earlier.result if self._earlier else None
        self._engine = self._earlier = None
        assert engine
        try:
            while (task := self._inbox.get()) and not self._cancelled:
                self._room.get()
                self._outbox.put(engine.decode(task, earlier))
                earlier = None
            self.history.set_result(engine.history())
            self._outbox.put(engine.flush())
        except BaseException as error:
            if not self.history.done():
                self.history.set_result([])
            self._outbox.put(error)
        finally:
            engine.close()


_running: weakref.WeakSet[_Worker] = weakref.WeakSet()


def _cancel(workers: Iterable[_Worker]) -> None:
    """It does not wait, because the garbage collector may call it on one of the workers."""
    for worker in workers:
        worker.cancel()


def _stop(workers: Iterable[_Worker]) -> None:
    _cancel(stopping := list(workers))
    for worker in stopping:
        worker.join()


atexit.register(_stop, _running)  # Python must not shut down while one of them is inside FFmpeg.


class ParallelEngine:
    """Each worker gets a new engine, so that no result depends on which of them finished first."""

    def __init__(
        self, first: TappedEngine, new_engine: Callable[[], TappedEngine], cores: int
    ) -> None:
        self._new_engine, self._unused = new_engine, [first]
        # More than the cores, as a worker may wait for the one before it or for the reader.
        self._width = min(cores + 2, _MAX_WORKERS)
        self._workers: deque[_Worker] = deque()
        self._history: Future[list[Planes]] | None = None
        self._drained: deque[Decoded] = deque()
        weakref.finalize(self, _cancel, self._workers)

    def decode(self, task: Task) -> Iterator[Decoded]:
        workers = self._workers
        if not workers or (task.picture.entry is not None and workers[-1].length >= _SHORTEST_RUN):
            if workers:
                workers[-1].send(None)
            while len(workers) >= self._width:
                yield from self._receive()
            self._begin(task.picture)
        workers[-1].send(task)
        while workers[0].has_answer or sum(len(w.unanswered) for w in workers) > _READ_AHEAD:
            yield from self._receive()

    def flush(self) -> Iterator[Decoded]:
        if self._workers:
            self._workers[-1].send(None)
        while self._workers:
            yield from self._receive()
        while self._drained:
            yield self._drained.popleft()

    def close(self) -> None:
        _stop(self._workers)
        self._workers.clear()
        self._unused.clear()
        self._history = None

    def _begin(self, picture: CodedPicture) -> None:
        scan = picture.coding.scan
        pixels = scan.addresses.size * scan.height * scan.width if scan else _PIXEL_BUDGET
        room = min(max(_PIXEL_BUDGET // (pixels * self._width), 4), _MOST_WAITING)
        engine = self._unused.pop() if self._unused else self._new_engine()
        worker = _Worker(engine, self._history, room)
        self._history = worker.history
        worker.start()
        _running.add(worker)
        self._workers.append(worker)

    def _receive(self) -> list[Decoded]:
        task, answer = self._workers[0].receive()
        if task is None:
            self._workers.popleft().join()
            self._drained.extend(answer)
            return []
        answer = self._release_drained(task, answer) + answer
        for item in answer:
            item.released_by = task.picture.serial
        return answer

    def _release_drained(self, task: Task, answer: list[Decoded]) -> list[Decoded]:
        """One decoder would have let these go while it took in the next group's first pictures."""
        if not self._drained:
            return []
        count = len(self._drained) if answer or task.picture.coding.reorder_depth else 1
        released = [self._drained.popleft() for _ in range(count)]
        for item in released:
            if item.frame:
                item.frame.dts = task.picture.stamp.dts
        return released
