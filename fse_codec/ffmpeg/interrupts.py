"""Keeps Ctrl-C out of the Python code that FFmpeg calls for its input.

PyAV swallows a `KeyboardInterrupt` that is raised there, or crashes on it. So it is held until
FFmpeg has returned. That suits only input that never waits.
"""

from __future__ import annotations

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from types import FrameType
from typing import TypeVar

Item = TypeVar("Item")
Handler = Callable[[int, FrameType | None], object]

_SIGNALS = (signal.SIGINT, signal.SIGTERM)  # The commands treat them alike.
_held: list[BaseException] = []  # Only the main thread gets signals.


class _Holder:
    """A signal's handler runs at once, and only what it raises has to wait."""

    def __init__(self, handler: Handler) -> None:
        self.handler = handler

    def __call__(self, number: int, frame: FrameType | None) -> None:
        try:
            self.handler(number, frame)
        except BaseException as error:
            _held.append(error)


def _is_main_thread() -> bool:
    return threading.current_thread() is threading.main_thread()


@contextmanager
def interrupt_held() -> Iterator[None]:
    try:
        with ExitStack() as restore:
            for number in _SIGNALS if _is_main_thread() else ():
                if callable(handler := signal.getsignal(number)):
                    holder = _Holder(handler)
                    restore.callback(_restore, number, holder)
                    signal.signal(number, holder)
            yield
    finally:
        if is_interrupt_held():
            error, _held[:] = _held[0], []
            raise error from None


def _restore(number: int, holder: _Holder) -> None:
    handler = holder.handler
    if signal.getsignal(number) is holder:  # The handler may have set another one.
        signal.signal(number, handler)


def is_interrupt_held() -> bool:
    """A callback should then make FFmpeg give up."""
    return bool(_held) and _is_main_thread()


def uninterrupted(items: Iterator[Item]) -> Iterator[Item]:
    """Ctrl-C comes only between two of them. None may be None."""
    while True:
        with interrupt_held():
            item = next(items, None)
        if item is None:
            return
        yield item
