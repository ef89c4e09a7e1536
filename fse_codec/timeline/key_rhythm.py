"""Tells a pause before a key frame from a loss, by the usual distance between key frames."""

from __future__ import annotations

from collections import deque

from fse_codec.bitstream.picture import CodedPicture

_TOLERANCE = 0.2  # Of a period.


class KeyRhythm:
    """Lost pictures leave the next key frame on its beat. One that begins another recording, or
    follows a pause, falls anywhere."""

    def __init__(self) -> None:
        self._lengths: deque[int] = deque(maxlen=3)  # Of the latest groups, in periods.
        self._elapsed: float | None = None  # Since the last key frame.

    def is_pause(self, last: CodedPicture, following: CodedPicture, periods: float | None) -> bool:
        """See each step in display order. True where the next key frame is off its beat."""
        elapsed = 0 if last.is_key else self._elapsed
        self._elapsed = elapsed = None if elapsed is None or periods is None else elapsed + periods
        if periods is None or not following.is_key:
            return False
        is_off = abs(periods - round(periods)) > _TOLERANCE
        if elapsed is None:
            return is_off
        if usual := self._usual_length(last):
            is_off |= round(elapsed) % usual > 0
        if not (is_off and round(periods) > 1):
            self._lengths.append(round(elapsed))
        return is_off

    def _usual_length(self, last: CodedPicture) -> int | None:
        """None where the groups vary, as at scene cuts, or too few have been seen."""
        stated = last.coding.key_interval
        if stated and all(length == stated for length in self._lengths):
            return stated
        return next((length for length in self._lengths if self._lengths.count(length) > 1), None)
