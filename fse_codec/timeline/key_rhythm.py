"""Tells a pause before a key frame from a loss, by the usual distance between key frames."""

from __future__ import annotations

from collections import deque

from fse_codec.bitstream.picture import CodedPicture

_TOLERANCE = 0.2  # Of a period.
_REMEMBERED = 32  # Groups. Where there was one scene cut, there will be more.
_EARLY_END = 2  # Pictures. With B-pictures, a recording's last key frame can come this early.
_LONGEST_PAUSE = 10  # Pictures. A longer gap may be a lost group that ended at a scene cut.


class KeyRhythm:
    """Lost pictures leave the next key frame on its beat. One that begins another recording, or
    follows a pause, falls anywhere."""

    def __init__(self) -> None:
        self._lengths: deque[int] = deque(maxlen=_REMEMBERED)  # Of the latest groups, in periods.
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
        usual = self._usual_length(last)
        if usual and round(periods) - 1 <= _LONGEST_PAUSE:
            is_off |= round(elapsed) % usual > 0
        if not (is_off and round(periods) > 1):
            self._lengths.append(round(elapsed))
        return is_off

    def _usual_length(self, last: CodedPicture) -> int | None:
        """None where too few groups have been seen, or where they vary, as at scene cuts."""
        stated = last.coding.key_interval
        if stated and all(length == stated for length in self._lengths):
            return stated
        usual = max(self._lengths, default=0)
        is_even = all(length >= usual - _EARLY_END for length in self._lengths)
        return usual if is_even and self._lengths.count(usual) > 1 else None
