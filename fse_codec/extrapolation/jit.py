"""How the package's kernels are compiled, and how they share the cores."""

from __future__ import annotations

import logging
import os
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from typing import Any, TypeVar, cast

import numba
from numba.core import event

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


def _new_pool() -> ThreadPoolExecutor:
    return ThreadPoolExecutor(max(THREADS - 1, 1), thread_name_prefix="fse_codec")


def _replace_pool() -> None:
    global _pool
    _pool = _new_pool()


_pool = _new_pool()
if hasattr(os, "register_at_fork"):
    # A forked child inherits the pool, but none of its threads.
    os.register_at_fork(after_in_child=_replace_pool)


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

    helpers = []
    with suppress(RuntimeError):  # the pool takes no work once the interpreter is exiting
        for _ in range(min(THREADS, len(queue)) - 1):
            helpers.append(_pool.submit(drain))
    try:
        drain()
    finally:
        queue.clear()
        errors = [helper.exception() for helper in helpers if not helper.cancel()]
    for error in errors:
        if error is not None:
            raise error
    return results


def run_large(
    function: Callable[[Item], Result], items: Iterable[Item], pixels: int
) -> list[Result]:
    """The same, if each call covers `pixels` enough to be worth another thread."""
    return (
        run_parallel(function, items) if pixels >= _WORTH_A_THREAD else list(map(function, items))
    )
