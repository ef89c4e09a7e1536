"""How the package's kernels are compiled, and how they share the cores."""

from __future__ import annotations

import logging
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import Any, TypeVar, cast

import numba
from numba.core import event

from fse_codec.threads import Call, Helpers

Function = TypeVar("Function", bound=Callable[..., Any])
Item = TypeVar("Item")
Result = TypeVar("Result")

# Follows the process's CPU affinity, and NUMBA_NUM_THREADS where that is set.
THREADS: int = numba.config.NUMBA_NUM_THREADS

_WORTH_A_THREAD = 400_000  # Pixels.
_OPTIONS = {
    "nogil": True,
    "fastmath": True,
    "boundscheck": False,
    "error_model": "numpy",  # a test for zero at each division would stop vectorisation
    "no_cfunc_wrapper": True,
}


class NotCachedError(Exception):
    """A kernel would have to be compiled."""


class _CompileNotice(event.Listener):
    """Explains the first pause. Numba sends no such event when it loads from its cache."""

    def __init__(self) -> None:
        self.kernels: set[object] = set()
        self.given = False
        self.thread = threading.local()

    def on_start(self, started: Any) -> None:
        if getattr(self.thread, "refuses", bool)():
            raise NotCachedError
        if not self.given and started.data["dispatcher"] in self.kernels:
            self.given = True
            logging.getLogger("fse_codec").info(
                "Compiling the kernels for this machine; later runs load them from a cache."
            )

    def on_end(self, ended: Any) -> None:
        pass


_notice = _CompileNotice()
event.register("numba:compile", _notice)


@contextmanager
def refusing_to_compile(condition: Callable[[], bool]) -> Iterator[None]:
    """While `condition` holds, this thread raises `NotCachedError` where it would compile."""
    _notice.thread.refuses = condition
    try:
        yield
    finally:
        del _notice.thread.refuses


def compiled(function: Function) -> Function:
    """Compile `function` on its first call: cached on disk, GIL released, no bounds checks."""
    kernel = numba.njit(**_OPTIONS)(function)
    # Numba tries the package's folder, then the user's cache, and raises if both are read-only.
    with suppress(RuntimeError):
        kernel.enable_caching()
    _notice.kernels.add(kernel)
    return cast(Function, kernel)


_helpers = Helpers(THREADS - 1)


def run_parallel(function: Callable[[Item], Result], items: Iterable[Item]) -> list[Result]:
    """Return `[function(item) for item in items]`, computed on all cores.

    The caller works too and never waits for a helper that has not started, so calls may nest
    and may come from several threads at once.
    """
    queue = deque(enumerate(items))
    results: list[Any] = [None] * len(queue)

    def drain() -> None:
        while True:
            try:
                index, item = queue.popleft()
            except IndexError:
                return
            results[index] = function(item)

    calls = [_helpers.submit(drain) for _ in range(min(THREADS, len(queue)) - 1)]
    with ExitStack() as waiting:  # No helper may go on writing after an error.
        for call in calls:
            waiting.callback(_finish, call)
        waiting.callback(queue.clear)
        drain()
    return results


def _finish(call: Call[None]) -> None:
    if not call.cancel():
        call.result()


def run_large(
    function: Callable[[Item], Result], items: Iterable[Item], pixels: int
) -> list[Result]:
    """The same, if each call covers `pixels` enough to be worth another thread."""
    return (
        run_parallel(function, items) if pixels >= _WORTH_A_THREAD else list(map(function, items))
    )
