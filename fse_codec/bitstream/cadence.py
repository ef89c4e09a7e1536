"""The regular spacing of timestamps or picture order counts."""

from __future__ import annotations

from collections import deque

_REMEMBERED = 24
_TOLERANCE = 0.2  # Of a period: covers millisecond rounding and jitter, but not 3:2 pull-down.
_REGULAR_SHARE = 0.8
_SHORTEST_GAP = 1.6  # Periods. In 3:2 pull-down a picture lasts 1.5 of them.


class Cadence:
    """Learns the usual distance between consecutive values."""

    def __init__(self) -> None:
        self._distances: deque[float] = deque(maxlen=_REMEMBERED)
        self._usual: float | None = None  # Worked out when it is asked for.
        self.nominal: float | None = None
        """The period to assume until three distances are known."""

    def observe(self, distance: float) -> None:
        if distance > 0:
            # At a steady rate it only takes the place of its equal.
            if len(self._distances) < _REMEMBERED or distance != self._distances[0]:
                self._usual = None
            self._distances.append(distance)

    @property
    def known(self) -> bool:
        return len(self._distances) >= 3

    @property
    def period(self) -> float | None:
        if not self.known:
            return self.nominal or min(self._distances, default=None)
        if self._usual is None:
            # Loss only lengthens distances, so look below the median.
            typical = sorted(self._distances)[len(self._distances) // 3]
            near = [d for d in self._distances if abs(d - typical) <= _TOLERANCE * typical]
            self._usual = sum(near) / len(near)
        return self._usual

    @property
    def steady(self) -> bool:
        """Whether the distances are whole numbers of periods."""
        if (period := self.period) is None:
            return False
        whole = sum(
            abs(d / period - max(1, round(d / period))) <= _TOLERANCE for d in self._distances
        )
        return whole >= _REGULAR_SHARE * len(self._distances)

    def missing(self, distance: float) -> int | None:
        """How many values fit inside this distance; None if that cannot be told."""
        period = self.period
        if period is None or distance <= 0:
            return None
        periods = distance / period
        return 0 if periods < _SHORTEST_GAP else round(periods) - 1
