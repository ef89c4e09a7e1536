"""Times of display for reordered pictures whose container stores only those of decoding."""

from __future__ import annotations

from bisect import bisect_left
from typing import NamedTuple

from fse_codec.bitstream.cadence import Cadence
from fse_codec.bitstream.packet import Transport
from fse_codec.bitstream.picture import CodedPicture
from fse_codec.picture import Cause
from fse_codec.timeline.gap_counter import MAX_FILLED, NEARBY, missing_by_order


class Turn(NamedTuple):
    time: int | None
    vacant: dict[int, Cause]
    """The times just before it whose pictures are lost."""


class DisplayTimes:
    """Deals the decoding times out again, in display order.

    Those that a break leaves unused say how many pictures are lost, but not where they were shown.
    That follows from the order counts, and from how far a picture can move in being reordered.
    """

    def __init__(self, delay: int) -> None:
        """`delay` is added to every time."""
        self._delay, self._cadence = delay, Cadence()
        self._times: list[int] = []  # Not dealt out yet.
        self._latest: int | None = None
        self._owed: list[Cause] = []  # One for each of those times that has no picture.
        self._untimed: set[int] = set()  # Serials of stand-ins and the like, still to be shown.
        self._is_counted = False  # Without an index, a break leaves no time unused.
        self._shown: CodedPicture | None = None
        self._depth = 0
        self._untimed_in_a_row = 0

    @property
    def is_inside_break(self) -> bool:
        """Stand-ins have been seen, but not yet the picture whose time tells how many are lost."""
        return 0 < self._untimed_in_a_row <= NEARBY

    @classmethod
    def of(cls, transport: Transport, first: CodedPicture) -> DisplayTimes | None:
        """None if the container has times of display. A key frame's is then after its decoding."""
        pts, dts = first.stamp.pts, first.stamp.dts
        if not transport.may_lack_display_times or dts is None:
            return None
        if pts in (None, dts) or transport.guesses_times:
            return cls(0 if pts is None else pts - dts)
        return None

    def note(self, coded: CodedPicture) -> None:
        """See a picture in decoding order."""
        if (time := self._decoding_time(coded)) is None:
            self._untimed.add(coded.serial)
            self._untimed_in_a_row += 1
            return
        self._untimed_in_a_row = 0
        latest, self._latest = self._latest, time
        self._cadence.nominal = coded.stamp.duration or None
        if latest is not None and (cause := coded.reception.loss_before):
            count = self._cadence.missing(time - latest) or 0
            count *= count <= MAX_FILLED
            self._times += [latest + (time - latest) * (n + 1) // (count + 1) for n in range(count)]
            self._owed += [cause] * count
            self._is_counted |= count > 0
        elif latest is not None:
            self._cadence.observe(time - latest)
        self._times.append(time)
        self._depth = max(self._depth, coded.coding.stated_delay, coded.coding.reorder_depth)

    def fail(self, coded: CodedPicture) -> None:
        """The decoder made nothing of this picture, so another has to fill its time."""
        self._untimed.discard(coded.serial)
        if self._decoding_time(coded) is not None:
            self._owed.append(coded.reception.causes[0])

    def skip(self, coded: CodedPicture) -> None:
        """This picture is not shown, and nor is any in its place."""
        self._untimed.discard(coded.serial)
        if self._decoding_time(coded) is not None:
            del self._times[:1]

    def take(self, coded: CodedPicture) -> Turn | None:
        """For the next picture on the screen. None for a stand-in that no lost picture needs."""
        self._untimed.discard(coded.serial)
        if self._decoding_time(coded) is None:
            if not self._owed:
                return None if coded.lost and self._is_counted else Turn(None, {})
            self._owed.pop()
        if self._starts_afresh(coded):
            due = self._overtaken(coded)
            self._owed += [Cause.MISSING_DATA] * (due - len(self._owed))  # The decoder kept them.
        else:
            due = self._lost_before(coded)
        vacant, self._shown = self._vacate(due), coded
        if not self._owed:
            self._depth = max(self._depth, self._overtaken(coded))
        return Turn(self._times.pop(0) if self._times else None, vacant)

    def flush(self) -> dict[int, Cause]:
        vacant = self._vacate(len(self._owed))
        self._times, self._owed, self._latest, self._shown = [], [], None, None
        return vacant

    def _starts_afresh(self, coded: CodedPicture) -> bool:
        """Whether no picture is reordered across this one."""
        restarts = not self._shown or coded.position.epoch != self._shown.position.epoch
        return restarts and coded.kind == "I" and not coded.lost

    def _lost_before(self, coded: CodedPicture) -> int:
        by_order = (self._shown and missing_by_order(self._shown, coded)) or 0
        by_order = min(by_order, len(self._owed) - len(self._untimed))
        return max(by_order, self._overtaken(coded) - self._depth, 0)

    def _overtaken(self, coded: CodedPicture) -> int:
        """How many times before its own are still free."""
        time = self._decoding_time(coded)
        return 0 if time is None else bisect_left(self._times, time)

    def _vacate(self, count: int) -> dict[int, Cause]:
        vacant = dict(zip(self._times[:count], self._owed, strict=False))
        del self._times[: len(vacant)], self._owed[: len(vacant)]
        return vacant

    def _decoding_time(self, coded: CodedPicture) -> int | None:
        return None if coded.lost or coded.stamp.dts is None else coded.stamp.dts + self._delay
