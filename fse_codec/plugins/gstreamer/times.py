"""Puts the pictures' times onto the pipeline's."""

from __future__ import annotations

from fractions import Fraction

import av

from fse_codec.ffmpeg.versions import fraction

SECOND = 1_000_000_000
_USUAL_PERIOD = SECOND // 25
_LONGEST_STEP = 15 * SECOND  # A longer one is a jump of the stream's clock.
_FASTEST_RATE = 1000
_LATE_SPELL = SECOND // 2  # A network's jitter is over sooner.


class Times:
    """In nanoseconds. A picture without a time follows the one before it."""

    def __init__(self, start: int, keeps_clock: bool, allowance: int | None = None) -> None:
        """Unless it `keeps_clock`, the first picture is shown at `start`, and jumps are removed.

        Live input has an `allowance`: how long after its time a picture's data may arrive.
        """
        self._allowance = None if keeps_clock else allowance
        self._late: tuple[int, int] | None = None  # Since when, and by how much at least.
        self._next, self._keeps_clock = start, keeps_clock
        self._offset = 0 if keeps_clock else None
        self._last: int | None = None
        self.rate = Fraction(0)
        """That of the first picture, or zero if it does not say."""

    def place(
        self, frame: av.VideoFrame, stated_rate: Fraction, arrival: int | None = None
    ) -> tuple[int, int]:
        """Its time and its duration. `arrival` is that of the input which has released it."""
        tick = fraction(frame.time_base)
        own = max(frame.duration or 0, 0) * tick
        if self._last is None and own * _FASTEST_RATE > 1:
            self.rate = (1 / own).limit_denominator(1001)
        self.rate = stated_rate or self.rate
        period = round(SECOND * own) or (round(SECOND / self.rate) if self.rate else _USUAL_PERIOD)
        time = self._next
        if frame.pts is not None and tick:
            stamp = round(frame.pts * tick * SECOND)
            if self._offset is None or self._jumps(stamp + self._offset):
                self._offset = time - stamp
            time = max(stamp + self._offset, 0)
        if delay := self._lasting_delay(time, arrival):
            time += delay
            self._offset = None if self._offset is None else self._offset + delay
        self._last, self._next = time, time + period
        return time, period

    def _lasting_delay(self, time: int, arrival: int | None) -> int:
        """By how much the input has fallen behind for good, so that a sink would drop it all.

        That happens when a sender pauses, when its clock is slow, and when we join it long before
        a key frame.
        """
        if self._allowance is None or arrival is None or arrival - time <= self._allowance:
            self._late = None
            return 0
        since, least = self._late or (arrival, arrival - time)
        least = min(least, arrival - time)
        self._late = (since, least) if arrival - since < _LATE_SPELL else None
        return 0 if self._late else least

    def _jumps(self, time: int) -> bool:
        return not (self._keeps_clock or 0 <= time - (self._last or 0) <= _LONGEST_STEP)
