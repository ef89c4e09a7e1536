"""Carries input from a thread that pushes it to the one that decodes it."""

from __future__ import annotations

from collections import deque
from collections.abc import Iterator
from threading import Condition, RLock
from typing import Generic, TypeVar

Item = TypeVar("Item")


class Mailbox(Generic[Item]):
    def __init__(self, capacity: int) -> None:
        """`put` waits while more than `capacity` bytes do."""
        self._items: deque[tuple[Item, int, int | None]] = deque()
        self._room, self._ended, self._is_idle = capacity, False, False
        self._lock = RLock()  # Ctrl-C inside `with` on the condition itself could leave it taken.
        self._changed = Condition(self._lock)
        self.reached: int | None = None
        """The arrival time of the oldest item in the latest batch, as it was given to `put`."""

    def put(self, item: Item, size: int, arrival: int | None = None) -> None:
        with self._lock:
            self._changed.wait_for(lambda: self._room > 0 or self._ended)
            if not self._ended:
                self._items.append((item, size, arrival))
                self._room -= size
                self._changed.notify_all()

    def end(self, discard: bool = False) -> None:
        with self._lock:
            self._ended = True
            if discard:
                self._items.clear()
            self._changed.notify_all()

    def wait_until_idle(self) -> bool:
        """Until the reader has dealt with all that was put in. False if it has ended instead."""
        with self._lock:
            self._changed.wait_for(lambda: self._ended or (self._is_idle and not self._items))
            return not self._ended

    def batches(self, patience: float | None = None) -> Iterator[list[Item]]:
        """All that has arrived, which is nothing if `patience` seconds have passed in silence."""
        while True:
            with self._lock:
                self._is_idle = True
                self._changed.notify_all()
                self._changed.wait_for(lambda: self._items or self._ended, patience)
                self._is_idle = False
                if self._ended and not self._items:
                    return
                batch, self._items = self._items, deque()
                self._room += sum(size for _, size, _ in batch)
                self._changed.notify_all()
            self.reached = batch[0][2] if batch else self.reached
            yield [item for item, _, _ in batch]
