"""Decoding times for packets from two encoders, which need not reorder equally deep."""

from __future__ import annotations


class DecodingTimes:
    """Each is the presentation time from a few pictures earlier. All are in ticks."""

    def __init__(self, period: int, least_delay: int) -> None:
        """`least_delay` is the source's. Players seek in MP4 as if the first delay held for all."""
        self._period, self._least_delay = period, least_delay
        self._waiting: list[int] = []  # The latest presentation times, one per picture of delay.
        self._last: int | None = None

    def assign(self, times: list[int]) -> list[int]:
        """`times` are in decoding order, differ from each other, and follow all earlier ones."""
        ordered = sorted(times)
        ranks = {time: rank for rank, time in enumerate(ordered)}
        delay = max(self._least_delay, *(index - ranks[time] for index, time in enumerate(times)))
        queue = self._waiting + ordered
        if (more := delay - len(self._waiting)) > 0:
            # A deeper delay has to fit between the last decoding time and the next.
            room = self._period * (more + 1) if self._last is None else queue[0] - self._last
            queue[:0] = (queue[0] - room * count // (more + 1) for count in range(more, 0, -1))
        assigned, self._waiting = queue[: len(times)], queue[len(times) :]
        self._last = assigned[-1]
        return assigned
