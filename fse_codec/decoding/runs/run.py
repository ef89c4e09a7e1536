"""The two ways to decode one run: in the loop, or on frame threads until damage shows."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from concurrent.futures import Future
from typing import Protocol

from fse_codec.concealment.scene import Planes
from fse_codec.decoding.decoded import Answer, Decoded, Repeat, Task
from fse_codec.decoding.engine import TappedEngine
from fse_codec.decoding.runs.journal import Journal
from fse_codec.decoding.threaded import NotCleanError, ThreadedDecoder

History = Future[list[Planes]]
"""The last pictures of a run, from which a hole at the start of the next can be concealed."""


class Run(Protocol):
    """It answers every task once and in order, but may answer late."""

    history: History

    def decode(self, task: Task | None) -> Iterator[Answer | None]:
        """None ends the run. Among the answers, it marks a step after which one may give up."""

    def close(self) -> None: ...


class LoopRun:
    """It has a new engine, so that no result depends on which run finished first."""

    def __init__(self, new_engine: Callable[[], TappedEngine], earlier: History | None) -> None:
        self.history: History = Future()
        self.earlier = earlier
        """Set until the first picture, unless the run begins the stream."""
        self._new_engine = new_engine
        self._engine: TappedEngine | None = None
        self._before_repeat: list[Planes] = []

    def decode(self, task: Task | None) -> Iterator[Answer]:
        engine = self._engine = self._engine or self._new_engine()
        if isinstance(task, Repeat):  # Its leading pictures must not push these out.
            self._before_repeat = engine.history()
        earlier, self.earlier = self.earlier, None
        if task is None:
            pictures = [*self._before_repeat, *engine.history()]
            self.history.set_result(list({id(each): each for each in pictures}.values()))
            yield Answer(None, engine.flush())
        else:
            yield Answer(task, engine.decode(task, earlier.result if earlier else None))

    def close(self) -> None:
        if not self.history.done():
            self.history.set_result([])
        if self._engine:
            self._engine.close()
        self._engine = self.earlier = None
        self._before_repeat = []


class ThreadedRun:
    """At the first sign of damage it starts over in the loop, so its answers are the loop's."""

    def __init__(
        self, decoder: ThreadedDecoder, give_back: Callable[[ThreadedDecoder], None], loop: LoopRun
    ) -> None:
        self.history = loop.history
        self._decoder: ThreadedDecoder | None = decoder
        self._give_back, self._loop = give_back, loop
        self._journal = Journal()
        self._is_new = True
        self._answered = 0
        self._undelivered: set[int] = set()  # Serial numbers.
        self._overdue: list[Decoded] = []

    def decode(self, task: Task | None) -> Iterator[Answer | None]:
        if self._decoder:
            try:
                answers = self._try(self._decoder, task)
            except (NotCleanError, OSError):
                self._release_decoder()
            else:
                self._answered += len(answers)
                self._undelivered -= {item.coded.serial for _, items in answers for item in items}
                yield from answers
                return
            for earlier in self._journal.replay():
                yield from self._in_loop(earlier)
            self._journal.close()
            if task:
                return
        elif task:
            self._undelivered.add(task.picture.serial)
        yield from self._in_loop(task)

    def close(self) -> None:
        self._release_decoder()
        self._journal.close()
        self._loop.close()

    def _try(self, decoder: ThreadedDecoder, task: Task | None) -> list[Answer]:
        if task is None:
            answers = decoder.flush()
            self.history.set_result(decoder.history())
            self._release_decoder()
            # Only now can it serve again. After an error in a CAVLC slice, a thread would keep
            # stale coefficients, and add them to its next picture without complaint.
            self._give_back(decoder)
            return answers
        self._undelivered.add(task.picture.serial)
        self._journal.add(task)
        preamble = task.picture.entry if self._is_new and self._loop.earlier else None
        self._is_new = False
        return decoder.decode(task, preamble or b"")

    def _in_loop(self, task: Task | None) -> Iterator[Answer | None]:
        """The loop's answer, without what the threads have delivered already."""
        for answer in self._loop.decode(task):
            self._overdue += [
                item for item in answer.items if item.coded.serial in self._undelivered
            ]
            if self._answered:
                self._answered -= 1
                yield None
            else:
                items, self._overdue = self._overdue, []
                yield Answer(task, items)

    def _release_decoder(self) -> None:
        decoder, self._decoder = self._decoder, None
        if decoder:
            decoder.reset()
