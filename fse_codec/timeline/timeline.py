"""Gives every picture that was sent one place in time, and fills the places that stay empty."""

from __future__ import annotations

from collections import deque
from collections.abc import Iterable, Iterator
from fractions import Fraction
from itertools import groupby, repeat
from typing import NamedTuple

import av
import numpy as np
from av.video.frame import PictureType

from fse_codec.bitstream.packet import Transport
from fse_codec.bitstream.picture import CodedPicture, Gone
from fse_codec.concealment.scene import Mask
from fse_codec.concealment.settings import Settings
from fse_codec.decoding.decoded import Decoded
from fse_codec.ffmpeg.frames import planar_layout, plane_samples
from fse_codec.picture import Cause, Picture, Status, Trace
from fse_codec.timeline.display_times import DisplayTimes
from fse_codec.timeline.gap_counter import MAX_FILLED, NEARBY, GapCounter, missing_by_order
from fse_codec.timeline.synthesis import synthesize

_MOST_UNTIMED = 32
_GREY_LEVELS, _GREY_SHARE = 12, 0.4


class Placed(NamedTuple):
    """A finished picture, and what it was decoded from, unless the timeline made it up."""

    picture: Picture
    coded: CodedPicture | None


class _Shown(NamedTuple):
    frame: av.VideoFrame
    coded: CodedPicture
    status: Status
    mask: Mask | None
    causes: tuple[Cause, ...]
    trace: Trace | None


class Timeline:
    def __init__(self, settings: Settings | None, transport: Transport, skips_grey: bool) -> None:
        """With `skips_grey`, leading pictures go unshown while a missing one's grey fills them."""
        self.skipped = 0
        self.time_base: Fraction | None = None
        self.gaps = GapCounter(transport)
        self.settings, self._skips_grey = settings, skips_grey
        self._last: _Shown | None = None
        self._last_pts: int | None = None  # The caller may change the frame's own.
        self._untimed: list[_Shown] = []
        self._failed: list[int | None] = []  # Timestamps of pictures that gave no frame.
        self._gone: dict[int, Cause] = {}  # By timestamp.
        self._since_damage = NEARBY
        self._after_unshown = self._is_extending = False
        self._transport, self._has_begun = transport, False
        self._display_times: DisplayTimes | None = None
        self._early: deque[Decoded] = deque()  # They wait until those times are known.

    def note(self, coded: CodedPicture) -> None:
        """See a picture in decoding order."""
        self.gaps.note(coded)
        if not self._has_begun:
            self._has_begun, self._display_times = True, DisplayTimes.of(self._transport, coded)
        if self._display_times:
            self._display_times.note(coded)
        self.expect(coded.reception.gone)

    def expect(self, pictures: Iterable[Gone]) -> None:
        """Keep the places of pictures that the container lists."""
        for gone in pictures:
            is_shown = not gone.stamp.discard and gone.cause is not Cause.CUT_SHORT
            if is_shown and gone.stamp.pts is not None and not self._display_times:
                self._gone[gone.stamp.pts] = gone.cause

    def push(self, item: Decoded) -> Iterator[Placed]:
        self._early.append(item)
        if not (self._display_times and self._display_times.is_inside_break):
            yield from self._place_early()

    def _place_early(self) -> Iterator[Placed]:
        while self._early:
            yield from self._place(self._early.popleft())

    def _place(self, item: Decoded) -> Iterator[Placed]:
        coded, frame, times = item.coded, item.frame, self._display_times
        if self._goes_unshown(item):
            if times:
                times.skip(coded)
            return
        if frame is None:
            if times:
                times.fail(coded)
            else:
                self._failed = [*self._failed[-MAX_FILLED:], coded.stamp.pts]
            return
        if times:
            if (turn := times.take(coded)) is None:
                return
            frame.pts = turn.time
            self._gone |= turn.vacant
        damaged = item.status is not Status.CLEAN or coded.after_loss
        self._since_damage = 0 if damaged else self._since_damage + 1
        shown = _Shown(frame, coded, item.status, item.mask, item.causes, item.trace)
        if self._is_mistimed(shown):
            frame.pts, self._since_damage = None, 0
        # Away from damage, a picture that the container did not time stays untimed.
        lost_its_time = frame.pts is None and (
            self._since_damage < NEARBY or self._untimed or self._is_extending
        )
        if lost_its_time and self._last_pts is not None:
            self._untimed.append(shown)
            if len(self._untimed) > _MOST_UNTIMED:
                self._is_extending = True
                yield from self._extend()
        else:
            self._is_extending = False
            yield from self._advance(shown)

    def flush(self) -> Iterator[Placed]:
        yield from self._place_early()
        yield from self._extend()
        if self._display_times:
            self._gone |= self._display_times.flush()
        if self._last:
            gone = self._take_gone(None)
            times = _merged(self._take_failed(None), gone)
            causes = tuple(sorted({*gone.values()})) or self.gaps.causes(
                self._last.coded, self._last.coded
            )
            frames = synthesize(self._last.frame, None, len(times), None)
            yield from map(self._made_up, frames, times, repeat(causes))
        self._last = self._last_pts = None

    def _goes_unshown(self, item: Decoded) -> bool:
        """Whether neither this picture is shown, nor any in its place."""
        coded, frame = item.coded, item.frame
        if coded.hidden or coded.stamp.discard:
            self._after_unshown |= not coded.lost
            return True
        if self._last is None and (frame is None or coded.lost or self._is_blank(item, frame)):
            self.skipped += not coded.lost
            return True
        if frame is None:
            self.gaps.note_failure(coded)
            return Cause.CUT_SHORT in coded.reception.causes  # Nothing is made up past the end.
        newest = self._untimed[-1] if self._untimed else self._last
        # A stand-in's place may have been filled already.
        return bool(coded.lost and newest and coded.position.order <= newest.coded.position.order)

    def _is_mistimed(self, shown: _Shown) -> bool:
        pts = None if self._display_times else shown.frame.pts
        if self._last is None or self._last_pts is None or pts is None or self._untimed:
            return False
        return self.gaps.doubts_time(self._last.coded, shown.coded, pts - self._last_pts)

    def _is_blank(self, item: Decoded, frame: av.VideoFrame) -> bool:
        """Whether a leading picture has nothing to show."""
        if item.status is Status.CLEAN or item.coded.kind == "I":
            return False
        if item.coded.kind == "B" or not self._skips_grey or not planar_layout(frame.format.name):
            return item.coded.kind == "B"
        luma = plane_samples(frame, 0)[::4, ::4] >> frame.format.components[0].bits - 8
        return bool(np.mean(np.abs(luma.astype(int) - 128) <= _GREY_LEVELS) > _GREY_SHARE)

    def _extend(self) -> Iterator[Placed]:
        """Time the waiting pictures from the last one, as no later timestamp is in sight."""
        waiting, self._untimed = self._untimed, []
        for shown in waiting:
            if self._last and self._last_pts is not None and (period := self.gaps.clock.period):
                steps = 1 + (missing_by_order(self._last.coded, shown.coded) or 0)
                start = self._last_pts
                if shown.coded.position.epoch != self._last.coded.position.epoch:
                    start = max([start, *self._gone])  # The listed ones came before its key frame.
                shown.frame.pts = start + round(min(steps, NEARBY) * period)
            yield from self._advance(shown)

    def _advance(self, shown: _Shown) -> Iterator[Placed]:
        if self._last:
            waiting, self._untimed = self._untimed, []
            yield from self._bridge(self._last, waiting, shown)
        else:
            self.skipped += len(self._take_gone(shown.frame.pts))
        self._last, self._last_pts, self._after_unshown = shown, shown.frame.pts, False
        yield self._picture(shown)

    def _bridge(self, last: _Shown, waiting: list[_Shown], following: _Shown) -> Iterator[Placed]:
        """All that belongs between two pictures: those that wait for a time, and new ones."""
        start, end = self._last_pts, following.frame.pts
        distance = None if start is None or end is None else end - start
        gone = self._take_gone(end) if end is not None else {}
        failed, between = _merged(self._take_failed(end), gone), [shown.coded for shown in waiting]
        count = self.gaps.count(last.coded, between, following.coded, distance)
        if (
            waiting
            and (room := self.gaps.room(last.coded, between, following.coded, distance)) is not None
        ):
            room = max(room, len(failed))
            surplus = [coded for coded in between if coded.lost][: max(len(waiting) - room, 0)]
            waiting = [shown for shown in waiting if shown.coded not in surplus]
        # A picture whose header was cut both fails and gets a stand-in.
        stand_ins = sum(shown.coded.lost for shown in waiting)
        # One that is listed as lost may have turned up, without its time, in another's packet.
        unreplaced = max(len(failed) - stand_ins - min(len(waiting) - stand_ins, len(gone)), 0)
        count = max(0 if self._after_unshown else count, len(waiting) + unreplaced)
        if distance is not None:
            self.gaps.clock.observe(distance / (count + 1) if waiting else distance)
        if not count:
            return
        times = failed if count == len(failed) else self._times(end, distance, count)
        places = [*_arrange(last.coded, waiting, following.coded, count), following]
        before, index = last, 0
        for is_empty, run in groupby(places[:-1], key=lambda place: place is None):
            group = list(run)
            if is_empty and (after := places[index + len(group)]):
                frames = synthesize(before.frame, after.frame, len(group), self.settings)
                causes = tuple(sorted({*gone.values()})) or self.gaps.causes(
                    last.coded, following.coded
                )
                yield from map(self._made_up, frames, times[index:], repeat(causes))
            for offset, before in enumerate(filter(None, group)):
                before.frame.pts = times[index + offset]
                yield self._picture(before)
            index += len(group)

    def _times(self, end: int | None, distance: int | None, count: int) -> list[int | None]:
        """Evenly over the gap; after a jump of the clock, just before the next picture."""
        if end is None or distance is None:
            return [None] * count
        clock = self.gaps.clock
        is_jump = distance < 0 or (clock.missing(distance) or 0) > MAX_FILLED
        period = (clock.period or 1) if is_jump else distance / (count + 1)
        return [end - round((count - index) * period) for index in range(count)]

    def _take_failed(self, end: int | None) -> list[int | None]:
        """The times of the failed pictures that come next; those that are past are forgotten."""
        if not self._failed:
            return []
        start, timed = self._last_pts, sorted({pts for pts in self._failed if pts is not None})
        due: list[int | None] = [
            pts for pts in timed if (start is None or pts > start) and (end is None or pts < end)
        ]
        if start is None:
            due += [None] * self._failed.count(None)
        self._failed = [pts for pts in timed if end is not None and pts > end]
        return due

    def _take_gone(self, end: int | None) -> dict[int, Cause]:
        """The listed pictures that come before this time, unless they are past."""
        due = {pts: cause for pts, cause in self._gone.items() if end is None or pts <= end}
        for pts in due:
            del self._gone[pts]
        start = self._last_pts
        return {t: cause for t, cause in due.items() if t != end and (start is None or t > start)}

    def _picture(self, shown: _Shown) -> Placed:
        if shown.status is Status.SYNTHESIZED:
            return self._made_up(shown.frame, shown.frame.pts, shown.causes)._replace(
                coded=shown.coded
            )
        if self.time_base:
            shown.frame.time_base = self.time_base
        picture = Picture(shown.frame, shown.status, shown.mask, shown.causes, shown.trace)
        return Placed(picture, shown.coded)

    def _made_up(self, frame: av.VideoFrame, pts: int | None, causes: tuple[Cause, ...]) -> Placed:
        frame.pts, frame.dts, frame.pict_type = pts, None, PictureType.NONE
        frame.key_frame = False  # type: ignore[misc]
        if self.time_base:
            frame.time_base = self.time_base
        return Placed(Picture(frame, Status.SYNTHESIZED, None, causes), None)


def _merged(failed: list[int | None], gone: dict[int, Cause]) -> list[int | None]:
    return [*sorted({*gone, *(pts for pts in failed if pts is not None)})] if gone else failed


def _arrange(
    last: CodedPicture, waiting: list[_Shown], following: CodedPicture, count: int
) -> list[_Shown | None]:
    """Put the waiting pictures into `count` places, as near as can be to where their order says."""
    places: list[_Shown | None] = [None] * count
    index = -1
    for remaining, shown in zip(range(len(waiting), 0, -1), waiting, strict=True):
        coded = shown.coded
        if coded.position.epoch == following.position.epoch:
            wanted = count - round(
                (following.position.order - coded.position.order) / following.position.step
            )
        else:
            wanted = round((coded.position.order - last.position.order) / coded.position.step) - 1
        index = min(max(wanted, index + 1), count - remaining)
        places[index] = shown
    return places
