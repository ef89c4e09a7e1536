"""A thread that decodes one run."""

from __future__ import annotations

import atexit
import weakref
from collections.abc import Iterable
from queue import SimpleQueue
from threading import Thread

from fse_codec.decoding.decoded import Answer, Task
from fse_codec.decoding.runs.run import Run


class Worker(Thread):
    """It talks through `SimpleQueue`s alone, which a finaliser may use on any thread."""

    def __init__(self, run: Run, room: int) -> None:
        """It pauses while `room` answers wait to be received. Its owner has to start it."""
        super().__init__(name="fse_codec", daemon=True)
        self.unanswered = 0
        self._run: Run | None = run
        self._inbox: SimpleQueue[Task | None] = SimpleQueue()
        self._outbox: SimpleQueue[Answer | BaseException] = SimpleQueue()
        self._room: SimpleQueue[None] = SimpleQueue()
        self._width = 0
        self.widen(room)
        self._cancelled = False
        _running.add(self)

    @property
    def has_answer(self) -> bool:
        return not self._outbox.empty()

    def widen(self, room: int) -> None:
        """Let at least so many answers wait."""
        for _ in range(room - self._width):
            self._room.put(None)
        self._width = max(self._width, room)

    def send(self, task: Task | None) -> None:
        """None ends the run."""
        self.unanswered += 1
        self._inbox.put(task)

    def receive(self) -> Answer:
        answer = self._outbox.get()
        self._room.put(None)
        if isinstance(answer, BaseException):
            self._outbox.put(answer)  # A caller that tries again must not wait for ever.
            raise answer
        self.unanswered -= 1
        return answer

    def cancel(self) -> None:
        self._cancelled = True
        self._inbox.put(None)
        self._room.put(None)

    def run(self) -> None:
        run, self._run = self._run, None
        assert run
        try:
            while self._serve(run, self._inbox.get()):
                pass
        except BaseException as error:
            self._outbox.put(error)
        finally:
            run.close()

    def _serve(self, run: Run, task: Task | None) -> bool:
        for answer in () if self._cancelled else run.decode(task):
            if self._cancelled:
                break
            if answer:
                self._outbox.put(answer)
                if answer.task:
                    self._room.get()
        return task is not None and not self._cancelled


_running: weakref.WeakSet[Worker] = weakref.WeakSet()


def cancel(workers: Iterable[Worker]) -> None:
    """It does not wait, because the garbage collector may call it on one of the workers."""
    for worker in workers:
        worker.cancel()


def stop(workers: Iterable[Worker]) -> None:
    cancel(stopping := list(workers))
    for worker in stopping:
        if worker.is_alive():  # Ctrl-C may have come before it started.
            worker.join()


atexit.register(stop, _running)  # Python must not shut down while one of them is inside FFmpeg.
