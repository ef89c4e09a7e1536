"""Timestamps that a muxer accepts, from those of a damaged stream. All times are in seconds."""

from __future__ import annotations

from collections import deque
from dataclasses import dataclass
from fractions import Fraction
from typing import Generic, TypeVar

import av

JITTER = Fraction(1, 10)  # A step back by less than this is noise, not a new clock.
MAX_OVERLAP = 1  # Audio and video end this far apart, at most, where two recordings are joined.
REMEMBERED_SHIFTS = 8
SHORTEST_STEP = Fraction(1, 1000)  # Matroska cannot tell closer times apart.
REORDER_DEPTH = 6  # Pictures. Encoders rarely put more B-pictures in a row.
# In a transport a longer gap is a new clock, as it is for ffmpeg. In a file it may be a pause.
LONGEST_GAP_IN_TRANSPORT = 10
LONGEST_GAP_IN_FILE = 3600

EVENED_OUT = "the video's timestamps jump or are out of order; they were evened out"

Item = TypeVar("Item")


def frame_time(frame: av.VideoFrame) -> Fraction | None:
    return frame.pts * frame.time_base if frame.pts is not None and frame.time_base else None


class Clock:
    """The shifts from input to output time, shared by all tracks so that they stay in sync.

    Where the input's clock jumps, the first track to get there picks the shift that lets it carry
    on; the others find that shift and adopt it. A leap in one track alone is a hole, and stays.
    """

    def __init__(self, origin: Fraction, is_transport: bool) -> None:
        self.longest_gap = LONGEST_GAP_IN_TRANSPORT if is_transport else LONGEST_GAP_IN_FILE
        self.shifts = deque([-origin], maxlen=REMEMBERED_SHIFTS)
        self.reached: Fraction | None = None
        """The latest output time of any track."""

    def advance(self, time: Fraction) -> None:
        self.reached = time if self.reached is None else max(self.reached, time)

    def nearest_shift(self, time: Fraction) -> Fraction:
        """The shift that puts `time` nearest to where the tracks are."""
        reached = self.reached
        if reached is None:
            return self.shifts[0]
        return min(self.shifts, key=lambda shift: abs(time + shift - reached))

    def shift_after_jump(self, time: Fraction, wanted: Fraction, old: Fraction) -> Fraction:
        """`wanted` is the output time at which the track would go on without a gap."""
        reached = wanted if self.reached is None else max(self.reached, wanted)
        for shift in reversed(self.shifts):
            earliest = wanted if shift == old else wanted - MAX_OVERLAP
            if earliest < time + shift < reached + self.longest_gap:
                return shift
        # A track that has been silent for long goes on where the others are.
        self.shifts.append((reached if reached > wanted + MAX_OVERLAP else wanted) - time)
        return self.shifts[-1]


@dataclass
class _Held(Generic[Item]):
    item: Item
    time: Fraction | None
    duration: Fraction


class Track(Generic[Item]):
    """Gives each item of one stream its output time. It holds one item back, to spot outliers.

    Some files carry their timestamps in decoding order. Once that shows, more items are held back
    and the timestamps are dealt out sorted.
    """

    def __init__(self, clock: Clock) -> None:
        self.repairs = 0
        """How many timestamps were wrong, or followed a jump."""
        self._clock = clock
        self._shift = clock.shifts[0]
        self._held: deque[_Held[Item]] = deque()
        self._depth = 1
        self._last: Fraction | None = None
        self._last_duration = Fraction(0)

    def push(
        self, item: Item, time: Fraction | None, duration: Fraction
    ) -> list[tuple[Item, Fraction]]:
        new = _Held(item, time, duration)
        self._held.append(new)
        for earlier in reversed(list(self._held)[:-1]):
            if new.time is None or earlier.time is None:
                break
            if not 0 < earlier.time - new.time <= REORDER_DEPTH * duration:
                break
            earlier.time, new.time, new = new.time, earlier.time, earlier
            self._depth, self.repairs = REORDER_DEPTH, self.repairs + 1
        return [self._release() for _ in range(len(self._held) - self._depth)]

    def flush(self) -> list[tuple[Item, Fraction]]:
        return [self._release() for _ in range(len(self._held))]

    def _release(self) -> tuple[Item, Fraction]:
        held = self._held.popleft()
        time, following = held.time, self._held[0].time if self._held else None
        if self._last is not None:
            time = self._settle(self._last, time, following)
        elif time is None:
            time = -self._shift if following is None else following - held.duration
        else:
            self._shift = self._clock.nearest_shift(time)  # It may start after a jump.
        self._last, self._last_duration = time, held.duration
        self._clock.advance(time + self._shift)
        return held.item, time + self._shift

    def _settle(
        self, last: Fraction, time: Fraction | None, following: Fraction | None
    ) -> Fraction:
        expected, longest_gap = last + self._last_duration, self._clock.longest_gap
        carries_on = following is not None and last < following <= last + longest_gap
        if following is not None and carries_on and (time is None or not last < time <= following):
            self.repairs += time is not None
            return min(expected, (last + following) / 2)
        if time is None:
            return expected
        if not last - JITTER < time <= last + longest_gap:
            shift = self._clock.shift_after_jump(time, expected + self._shift, self._shift)
            self.repairs += shift != self._shift
            self._shift = shift
        return time
