"""Upstream's word that no video comes for a while, kept in order with the pictures we hold."""

from __future__ import annotations

from collections import deque

from fse_codec.plugins.gstreamer.times import SECOND

_LASTING = SECOND // 2  # A shorter gap can wait for the picture that ends it.

Span = tuple[int, int]
"""A start and an end, in nanoseconds."""


class Gaps:
    """A sink waits out a gap, and would then drop the earlier pictures as late."""

    def __init__(self) -> None:
        self._waiting: deque[Span] = deque()
        self._covered = 0  # By the pictures and gaps that have left.
        self._is_open = False  # Whether the last to leave was a gap.

    def add(self, start: int, duration: int | None) -> None:
        self._waiting.append((start, start + (duration or 0)))

    @property
    def is_lasting(self) -> bool:
        waiting = self._waiting
        return bool(waiting) and (self._is_open or waiting[-1][1] - waiting[0][0] >= _LASTING)

    def before(self, time: int, duration: int) -> list[Span]:
        """Those that go before this picture. Where one was made up, there is no gap any more."""
        due = self.take(time)
        self._covered, self._is_open = max(self._covered, time + duration), False
        return due

    def take(self, limit: int | None = None) -> list[Span]:
        due = []
        while self._waiting and (limit is None or self._waiting[0][0] < limit):
            start, end = self._waiting.popleft()
            has_duration = end > start
            start, end = max(start, self._covered), end if limit is None else min(end, limit)
            if end > start or (end == start and not has_duration):
                due.append((start, end))
                self._covered, self._is_open = end, True
        return due
