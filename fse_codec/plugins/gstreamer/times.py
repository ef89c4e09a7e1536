"""Puts the pictures' times onto the pipeline's."""

from __future__ import annotations

from fractions import Fraction

import av

from fse_codec.ffmpeg.versions import fraction

SECOND = 1_000_000_000
_USUAL_PERIOD = SECOND // 25
_LONGEST_STEP = 15 * SECOND  # A longer one is a jump of the stream's clock.
_FASTEST_RATE = 1000


class Times:
    """In nanoseconds. A picture without a time follows the one before it."""

    def __init__(self, start: int, keeps_clock: bool) -> None:
        """Unless it `keeps_clock`, the first picture is shown at `start`, and jumps are removed."""
        self._next, self._keeps_clock = start, keeps_clock
        self._offset = 0 if keeps_clock else None
        self._last: int | None = None
        self.rate = Fraction(0)
        """That of the first picture, or zero if it does not say."""

    def place(self, frame: av.VideoFrame, stated_rate: Fraction) -> tuple[int, int]:
        """Its time and its duration."""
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
        self._last, self._next = time, time + period
        return time, period

    def _jumps(self, time: int) -> bool:
        return not (self._keeps_clock or 0 <= time - (self._last or 0) <= _LONGEST_STEP)
