"""Tells when a live input's video has stopped, although its audio or its padding may flow on."""

from __future__ import annotations

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager


class PollingClock:
    """Seconds that leave out the time for which the process is held up, as by Ctrl-Z or a long
    garbage collection. Its owner reads it often, so a long step can only be such a hold-up."""

    def __init__(self, longest_step: float) -> None:
        self._longest_step = longest_step
        self._last_read = time.monotonic()
        self._seconds = 0.0

    def __call__(self) -> float:
        now = time.monotonic()
        self._seconds += min(now - self._last_read, self._longest_step)
        self._last_read = now
        return self._seconds


class Watchdog:
    def __init__(self, timeout: float | None, clock: Callable[[], float] = time.monotonic) -> None:
        self.timeout, self._clock = timeout, clock
        self.reset()

    @property
    def has_expired(self) -> bool:
        return bool(self.timeout and self._clock() - self._since > self.timeout)

    def reset(self) -> None:
        """Video has arrived."""
        self._since = self._clock()

    @contextmanager
    def paused(self) -> Iterator[None]:
        """While the reader is busy, video may be waiting for it, so that time does not count."""
        start = self._clock()
        yield
        self._since += self._clock() - start
