"""Hands calls to other threads, in a way that survives Ctrl-C.

`concurrent.futures` takes its locks in Python code. A Ctrl-C that lands there leaves the lock
taken, and the process then waits for its threads for ever. Here every step is a single call into C.
"""

from __future__ import annotations

import atexit
import os
import weakref
from collections.abc import Callable
from queue import SimpleQueue
from threading import Thread
from typing import Any, Generic, TypeVar

Result = TypeVar("Result")


class Call(Generic[Result]):
    """One thread makes it, and another takes its result."""

    def __init__(self, function: Callable[[], Result]) -> None:
        self._unclaimed = [function]  # Whoever pops it has the call.
        self._outcome: SimpleQueue[Result | BaseException] = SimpleQueue()

    def make(self) -> None:
        if function := self._claim():
            try:
                outcome: Result | BaseException = function()
            except BaseException as error:
                outcome = error
            del function  # The caller expects its arguments to be free once it has the result.
            self._outcome.put(outcome)

    def cancel(self) -> bool:
        """Whether it had not started. It then never will."""
        return self._claim() is not None

    def result(self) -> Result:
        """Wait for it, once."""
        if isinstance(outcome := self._outcome.get(), BaseException):
            raise outcome
        return outcome

    def _claim(self) -> Callable[[], Result] | None:
        try:
            return self._unclaimed.pop()
        except IndexError:
            return None


class Helpers:
    """Threads that start with the first call, and end when this is closed or dropped."""

    def __init__(self, count: int = 1) -> None:
        self._count = count
        self._crew: _Crew | None = None

    def submit(self, function: Callable[[], Result]) -> Call[Result]:
        call, crew = Call(function), self._crew
        try:
            if crew is None or not crew.is_on_duty:
                crew = self._crew = _Crew(self._count)
        except RuntimeError:  # No thread can be started, as when Python is exiting.
            call.make()
        else:
            crew.inbox.put(call)
            if not crew.is_on_duty:  # Another thread has just dismissed it, as when Python exits.
                call.make()
        return call

    def close(self) -> None:
        """Wait for the calls that were submitted."""
        if self._crew:
            self._crew.dismiss()


class _Crew:
    def __init__(self, count: int) -> None:
        self.inbox: SimpleQueue[object] = SimpleQueue()
        self._process: int | None = os.getpid()
        # When the crew is dropped, this reference puts itself in the inbox, and ends the threads.
        arguments = self.inbox, weakref.ref(self, self.inbox.put)
        self._threads = [
            Thread(target=_serve, args=arguments, name="fse_codec", daemon=True)
            for _ in range(count)
        ]
        for thread in self._threads:
            thread.start()
        _crews.add(self)

    @property
    def is_on_duty(self) -> bool:
        """A forked child inherits the crew, but none of its threads."""
        return self._process == os.getpid()

    def dismiss(self) -> None:
        self._process = None
        self.inbox.put(None)
        for thread in self._threads:
            thread.join()


def _serve(inbox: SimpleQueue[object], _dropped: weakref.ref[Any]) -> None:
    while isinstance(call := inbox.get(), Call):
        call.make()
        del call
    inbox.put(None)  # For the next thread of the crew.


_crews: weakref.WeakSet[_Crew] = weakref.WeakSet()


@atexit.register
def _dismiss_all() -> None:
    """Python must not shut down while a helper is inside FFmpeg or a kernel."""
    for crew in list(_crews):
        crew.dismiss()
