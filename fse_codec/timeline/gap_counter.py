"""Decides how many pictures were sent between two that follow each other on the screen."""

from __future__ import annotations

from collections import deque
from typing import NamedTuple

from fse_codec.bitstream.cadence import Cadence
from fse_codec.bitstream.packet import Transport
from fse_codec.bitstream.picture import CodedPicture, Position, Risk
from fse_codec.picture import Cause
from fse_codec.timeline.key_rhythm import KeyRhythm

MAX_FILLED = 300
"""The most pictures made for one gap. A longer gap is a jump of the clock, and gains none."""
MAX_FILLED_ON_TIME_ALONE = 60
"""The same where nothing but the timestamps speaks of a loss."""
NEARBY = 16
"""Pictures between a loss in decoding order and its gap in display order, at most."""

_SKIP_MEMORY = 120  # Pictures for which a gap that lost nothing marks the rate as variable.
_REGULAR_SHARE = 0.75
_FILLED_ON_ONE_GROUP = 4  # One group's length is weak evidence: a scene cut may end the next early.


def missing_by_order(last: CodedPicture, following: CodedPicture) -> int | None:
    """What the codec's own counts say; None where they cannot."""
    start, end = last.position, following.position
    if start.epoch is None or start.epoch != end.epoch or end.order <= start.order:
        return None
    return max(round((end.order - start.order) / end.step) - 1, 0)


def _missing_at_opening(last: CodedPicture, following: CodedPicture) -> int | None:
    """Counts that restart may still show that the first pictures of the new group are absent."""
    start, end = last.position, following.position
    if start.epoch is None or end.epoch != start.epoch + 1:
        return None
    return round((end.order - start.order) / end.step) - 1


def _opens_count(last: CodedPicture, following: CodedPicture) -> bool:
    """Whether counts that are not trusted yet, at a stream's start, prove right by rising once."""
    start, end = last.position, following.position
    is_first = start.epoch is None and end.epoch is not None and not following.is_key
    return is_first and end.order - start.order == end.step


def _near(last: CodedPicture, following: CodedPicture) -> range:
    """The serial numbers at which a loss may have left a gap between these two."""
    return range(min(last.serial, following.serial) - NEARBY, following.serial + NEARBY)


class _Sign(NamedTuple):
    serial: int
    cause: Cause


class GapCounter:
    """Weighs three witnesses: the timestamps, the codec's counts and the transport."""

    def __init__(self, transport: Transport) -> None:
        self.clock = Cadence()
        self._lossy_transport = transport.loses_packets
        self._times_are_sent = transport.loses_packets or transport.reports_gaps
        # RTP names only those lost pictures of which a piece arrived.
        self._lists_every_loss = not transport.reports_gaps
        self._regular_steps: deque[bool] = deque(maxlen=24)
        self._losses: deque[_Sign] = deque(maxlen=256)
        self._failures: deque[_Sign] = deque(maxlen=256)
        self._listings: deque[int] = deque(maxlen=256)  # Where the container listed lost ones.
        self._guesses_times = transport.guesses_times
        self._delays: deque[int] = deque(maxlen=64)  # From decoding to display.
        self._last_stand_in = -2 * NEARBY
        self._group_start: Position | None = None
        self._group_lengths: deque[int] = deque(maxlen=4)
        self._since_skip = _SKIP_MEMORY
        self._rhythm = KeyRhythm()
        self._has_b_pictures = False
        self._final: CodedPicture | None = None  # The last one in decoding order.

    def note(self, coded: CodedPicture) -> None:
        """See a picture in decoding order."""
        self._has_b_pictures |= coded.kind == "B"
        if Risk.END_OF_INPUT in coded.reception.risk:
            self._final = coded
        if coded.lost:
            self._last_stand_in = coded.serial
        if coded.reception.gone and self._lists_every_loss:
            self._listings.append(coded.serial)
        if coded.after_loss or coded.incomplete:
            cause = coded.reception.loss_before or coded.reception.causes[0]
            self._losses.append(_Sign(coded.serial, cause))

    def note_failure(self, coded: CodedPicture) -> None:
        """A picture arrived, but the decoder made nothing of it."""
        self._failures.append(_Sign(coded.serial, coded.reception.causes[0]))

    def causes(self, last: CodedPicture, following: CodedPicture) -> tuple[Cause, ...]:
        """Why the pictures between these two had to be made up."""
        near = _near(last, following)
        found = {sign.cause for sign in (*self._losses, *self._failures) if sign.serial in near}
        unannounced = Cause.CUT_SHORT if self._is_past_end(following) else Cause.MISSING_DATA
        return tuple(sorted(found)) or (unannounced,)

    def _is_past_end(self, following: CodedPicture) -> bool:
        """Whether B-pictures just before this one would have been sent after the stream's last."""
        final = self._final
        if not (final and self._has_b_pictures and 0 <= final.serial - following.serial < NEARBY):
            return False
        if final.serial == following.serial:
            return final.prediction.is_reference and not final.after_loss
        return final.position.order < following.position.order

    def room(
        self,
        last: CodedPicture,
        between: list[CodedPicture],
        following: CodedPicture,
        distance: int | None,
    ) -> int | None:
        """How many pictures fit, where the timestamps can be trusted to rule out more."""
        if distance is not None and self._is_listed(last, between, following):
            return 0  # Beyond those that are listed.
        trusted = distance is not None and self._times_are_sent and self.clock.steady
        return self.clock.missing(distance or 0) if trusted else None

    def _is_listed(
        self, last: CodedPicture, between: list[CodedPicture], following: CodedPicture
    ) -> bool:
        """Whether the container has said just which pictures near these two are lost."""
        near = _near(last, following)
        has_unlisted = any(not coded.lost for coded in between)  # They came without their times.
        return not has_unlisted and any(serial in near for serial in self._listings)

    def doubts_time(self, last: CodedPicture, following: CodedPicture, distance: int) -> bool:
        """Whether a guessed time does not fit. FFmpeg counts on from the last stored time, and
        gives an anchor the decoding time of the next anchor that it sees."""
        stamp = following.stamp
        if not self._guesses_times or stamp.pts is None or stamp.dts is None:
            return False
        by_order, by_time = missing_by_order(last, following), self.clock.missing(distance) or 0
        if self._lossy_transport and by_time < (by_order or 0) <= NEARBY and self._is_regular:
            return True
        delay, near = stamp.pts - stamp.dts, _near(last, following)
        if self._last_stand_in not in near and not any(s.serial in near for s in self._losses):
            self._delays.append(delay)
            return False
        is_late = by_order is not None and by_order < by_time <= NEARBY
        is_odd = bool(self._delays) and delay not in self._delays
        return following.kind != "B" and delay > 0 and (is_late or is_odd)

    @property
    def _is_regular(self) -> bool:
        """Whether the codec's counts usually rise by one step per picture."""
        steps = self._regular_steps
        return len(steps) >= 3 and sum(steps) >= _REGULAR_SHARE * len(steps)

    def _rest_of_group(self, last: CodedPicture, following: CodedPicture) -> int:
        """With no timestamps, nothing counts the pictures that were lost before a key frame. But
        groups that have all been equally long probably go on so."""
        start, end = last.position, following.position
        first, self._group_start = self._group_start, end
        if first is None or first.epoch != start.epoch or start.epoch is None:
            return 0
        length, usual = (
            round((start.order - first.order) / start.step) + 1,
            set(self._group_lengths),
        )
        if not (following.lost or following.after_loss):
            self._group_lengths.append(length)
            return 0
        usual = usual or {last.coding.key_interval or 0}
        lacking = usual.pop() - length if len(usual) == 1 else 0
        most = _FILLED_ON_ONE_GROUP if len(self._group_lengths) < 2 else MAX_FILLED_ON_TIME_ALONE
        return lacking if 0 < lacking <= most else 0

    def count(
        self,
        last: CodedPicture,
        between: list[CodedPicture],
        following: CodedPicture,
        distance: int | None,
    ) -> int:
        """`between` are known to lie there; `distance` is the difference of the timestamps."""
        # The first picture's duration may be too short: the reader corrects only later ones.
        stated = max(last.stamp.duration, following.stamp.duration * self._lossy_transport)
        self.clock.nominal = stated or self.clock.nominal
        by_order, regular = missing_by_order(last, following), self._is_regular
        # Beside a lost reference, a gap in the counts is no sign that they are irregular.
        is_explained = distance is None and self._last_stand_in in _near(last, following)
        if by_order is not None and not (by_order and is_explained):
            self._regular_steps.append(by_order == len(between))
        self._since_skip += 1
        period = self.clock.period
        periods = distance / period if period and distance and distance > 0 else None
        is_pause = self._rhythm.is_pause(last, following, periods)
        if last.position.epoch != following.position.epoch and distance is None:
            return self._rest_of_group(last, following)
        if distance is None:
            self._group_start = self._group_start or last.position
            return by_order if by_order and regular and by_order <= MAX_FILLED else 0
        if self._lossy_transport and distance <= last.stamp.duration:
            return 0  # The stream repeats that picture, as in pull-down.
        by_time = self.clock.missing(distance)
        if not by_time or by_time > MAX_FILLED:
            return 0

        if self._is_listed(last, between, following):
            return min(by_order or 0, by_time) if regular else 0
        transport_says = any(sign.serial in _near(last, following) for sign in self._losses)
        codec_says = (by_order or 0) > len(between) or any(coded.lost for coded in between)
        if self._lossy_transport:
            if by_order is None and not (transport_says or codec_says):
                if is_pause and not _missing_at_opening(last, following):
                    return 0  # As where two recordings are joined.
                codec_says = by_time <= MAX_FILLED_ON_TIME_ALONE and not _opens_count(
                    last, following
                )
        elif not (transport_says or between) and self._is_past_end(following):
            return 0  # An edit that copies the stream stops anywhere in decoding order.
        elif by_order is None:
            codec_says = _missing_at_opening(last, following) == by_time
        else:
            codec_says = codec_says and by_order == by_time
        if self.clock.steady and self._since_skip > _SKIP_MEMORY and (transport_says or codec_says):
            return by_time
        if by_time > max(by_order or 0, len(between)):
            self._since_skip = 0
        return min(by_order or 0, by_time) if regular or transport_says else 0
