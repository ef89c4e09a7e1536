"""Counts the decoding times that were skipped before each picture."""

from __future__ import annotations

from collections import deque
from dataclasses import replace
from typing import Protocol

from fse_codec.bitstream.cadence import Cadence
from fse_codec.bitstream.packet import Stamp, Transport

_DISTANCES_TO_SETTLE = 4
_DEEPEST_REORDERING = 4  # Pictures by which a duration may precede its step in the decoding times.
_ROUNDING = 1.1
_INVENTED_TIMES = 2  # An encoder that reorders makes up its first decoding times at the full rate.


class Timed(Protocol):
    stamp: Stamp
    times_missed: int | None
    clock_restarts: bool

    @property
    def after_loss(self) -> bool: ...


class DecodingClock:
    """At first it has only the duration that the container states, which may be too short: that
    of a field, or of a stream whose upper temporal layers were removed. So if the first distances
    are all longer, it waits for a few, and takes them for the true period."""

    def __init__(self, transport: Transport) -> None:
        self._transport = transport
        self._cadence = Cadence()
        self._last_dts: int | None = None
        self._last_pts: int | None = None
        self._untimed = 0
        self._durations: deque[int] = deque(maxlen=_DEEPEST_REORDERING)
        self._opening: list[tuple[Timed, int]] | None = []  # With their distances; None if over.

    @property
    def is_unsettled(self) -> bool:
        """Whether the pictures seen so far may still have their `times_missed` corrected."""
        return bool(self._opening)

    def restart(self) -> None:
        self._last_dts = None

    def see(self, arrival: Timed) -> None:
        """Set `times_missed`, where the clock can be believed."""
        stamp = arrival.stamp
        if stamp.dts is None:
            self._untimed += 1
            return
        self._cadence.nominal = stamp.duration or None
        if self._last_dts is not None:
            self._measure(arrival, stamp.dts - self._last_dts)
        self._last_dts, self._last_pts, self._untimed = stamp.dts, stamp.pts, 0
        self._durations.append(stamp.duration)

    def _measure(self, arrival: Timed, distance: int) -> None:
        arrival.clock_restarts = distance < 0
        missed = self._cadence.missing(distance)
        # A picture may repeat its fields or itself, and the stream then says so.
        if missed and self._transport.loses_packets and not arrival.after_loss:
            missed *= distance > _ROUNDING * max(self._durations)
        believed = self._transport.loses_packets or arrival.after_loss
        if missed is not None and believed and self._cadence.steady:
            arrival.times_missed = max(0, missed - self._untimed)
        self._cadence.observe(distance)
        if self._opening is not None:
            self._settle(self._opening, arrival, distance)

    def _settle(self, opening: list[tuple[Timed, int]], arrival: Timed, distance: int) -> None:
        stated, pts = arrival.stamp.duration, arrival.stamp.pts
        if len(opening) < _INVENTED_TIMES and pts is not None and self._last_pts is not None:
            distance = distance if distance > 1.5 * stated else pts - self._last_pts
        if not (self._transport.loses_packets and 0 < 1.5 * stated < distance) or self._untimed:
            self._opening = None
            return
        opening.append((arrival, distance))
        if len(opening) == _DISTANCES_TO_SETTLE:
            period = min(distance for _, distance in opening)
            for earlier, own in opening:
                earlier.stamp = replace(earlier.stamp, duration=period)
                earlier.times_missed = round(own / period) - 1
            self._opening = None
