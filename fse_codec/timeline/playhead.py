"""Where in a video its reader is."""

from __future__ import annotations

from fse_codec.picture import Picture

_TOLERANCE = 0.002  # Seconds. Many containers round their times to milliseconds.


class Playhead:
    """It counts seconds from the first picture, and counts pictures where they have no time."""

    def __init__(self, period: float, is_timed: bool) -> None:
        """Unless the video `is_timed`, only the picture that decoding starts at is believed."""
        self._period, self._is_timed = period, is_timed
        self.tolerance = min(period / 2, _TOLERANCE)
        self.origin: float | None = None
        """The first picture's own time, if it has one."""
        self.seconds: float | None = None
        """Of the latest picture; None before the first."""

    def advance(self, picture: Picture) -> None:
        time = picture.frame.time
        if self.seconds is None and self.origin is None:
            self.origin = time
        is_believed = self._is_timed or self.seconds is None
        if time is not None and self.origin is not None and is_believed:
            self.seconds = time - self.origin
        else:
            self.seconds = 0 if self.seconds is None else self.seconds + self._period

    def has_reached(self, seconds: float) -> bool:
        return self.seconds is not None and self.seconds >= seconds - self.tolerance
