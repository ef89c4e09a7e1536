"""Tells when a live input's video has stopped, although its audio or its padding may flow on."""

from __future__ import annotations

import time
from collections.abc import Iterator
from contextlib import contextmanager


class Watchdog:
    def __init__(self, timeout: float | None) -> None:
        self.timeout = timeout
        self.reset()

    @property
    def has_expired(self) -> bool:
        return bool(self.timeout and time.monotonic() - self._since > self.timeout)

    def reset(self) -> None:
        """Video has arrived."""
        self._since = time.monotonic()

    @contextmanager
    def paused(self) -> Iterator[None]:
        """While the reader is busy, video may be waiting for it, so that time does not count."""
        start = time.monotonic()
        yield
        self._since += time.monotonic() - start
