"""Places MPEG-1 and MPEG-2 pictures in the stream, and notices the anchors that are missing."""

from __future__ import annotations

from dataclasses import replace

from fse_codec.bitstream.mpeg2.frames import COUNT_WRAP, Frame, FrameParser, stand_in
from fse_codec.bitstream.nal import START_CODE
from fse_codec.bitstream.ordering import DisplayOrder, free_counts, mini_group
from fse_codec.bitstream.packet import ReceivedPacket, Transport
from fse_codec.bitstream.picture import (
    BEFORE_START,
    CodedPicture,
    Coding,
    Integrity,
    Missing,
    Part,
    Position,
    Prediction,
    Reference,
    Scan,
)
from fse_codec.bitstream.reader import MAX_STAND_INS, Reader
from fse_codec.picture import Cause


class Mpeg2Reader(Reader[Frame]):
    def __init__(self, transport: Transport) -> None:
        super().__init__(transport)
        self._parser = FrameParser()
        self._display = DisplayOrder(step=1)
        self._anchors: tuple[Reference, Reference] = (BEFORE_START, BEFORE_START)
        self._anchor_distance = 1
        self._counts_advance = False
        self._closed = False
        self._skips_times = False

    def configure(self, extradata: bytes) -> None:
        for unit in extradata.split(START_CODE)[1:]:
            self._parser.read_sequence(unit)

    def restart(self) -> None:
        super().restart()
        self._display.restart(0)
        self._anchors, self._counts_advance = (BEFORE_START, BEFORE_START), False

    def _parse(self, packet: ReceivedPacket) -> list[Frame]:
        self._parser.pending_loss = self._take_loss() or self._parser.pending_loss
        return self._parser.parse(packet)

    def _count(self, frame: Frame) -> int:
        top, half = self._display.anchors[1], COUNT_WRAP // 2
        return top + (frame.count - top + half) % COUNT_WRAP - half

    def _overshoot(self, frame: Frame) -> int:
        """How much further ahead the picture lies than it should, if no anchor was lost."""
        ahead = self._count(frame) - self._display.anchors[1]
        return max(ahead - (0 if frame.kind == "B" else self._anchor_distance), 0)

    def _lost_group(self, frame: Frame) -> bool:
        """Whether the count restarted without the intra picture that opens a group."""
        if frame.opens_group or frame.kind == "I" or not self._counts_advance:
            return False
        count, display = self._count(frame), self._display
        goes_back = count < display.anchors[frame.kind != "B"] or count in display.seen
        return (goes_back and frame.times_missed != 0) or frame.outruns(self._overshoot(frame))

    def _may_follow_lost_group(self, frame: Frame) -> bool:
        """Whether it is a P-picture whose count may fit the last group by chance."""
        if frame.kind != "P" or frame.times_missed == 0 or not self._display.reorders:
            return False
        is_early = self._count(frame) - self._display.anchors[1] < self._anchor_distance
        return self._counts_advance and (is_early or frame.after_loss or bool(frame.times_missed))

    def _belies_count(self, after: Frame) -> bool:
        """Whether the picture `after` a P-picture is a B-picture behind both of its anchors.

        One with the count 0 leads an open group, so that group begins only after the P-picture.
        """
        is_adjacent = after.kind == "B" and not (after.after_loss or after.times_missed)
        return is_adjacent and 0 < self._count(after) <= self._display.anchors[1]

    def _may_lack_anchor(self, frame: Frame) -> bool:
        # A guessed time always fits, but no B-picture lies ahead of its anchors.
        is_on_time = frame.times_missed == 0 and not (
            self._transport.guesses_times and frame.kind == "B"
        )
        if frame.opens_group or frame.kind == "I" or is_on_time:
            return False
        # Until the first P-picture has shown the distance of anchors, it seems too far ahead.
        is_first = frame.kind == "P" and not self._counts_advance
        if (
            is_first
            and self._transport.reports_gaps
            and not (frame.after_loss or frame.times_missed)
        ):
            return False
        return bool(self._display.seen) and self._overshoot(frame) > 0

    def _needs_look_ahead(self, arrival: Frame) -> bool:
        later = list(self._waiting)[1:]
        is_doubted = self._may_follow_lost_group(arrival) and all(
            map(self._belies_count, later[:1])
        )
        if not (is_doubted or self._lost_group(arrival) or self._may_lack_anchor(arrival)):
            return False
        return all(frame.kind == "B" for frame in later)

    def _place(self, arrival: Frame) -> list[CodedPicture]:
        display, lost_group = self._display, self._lost_group(arrival)
        if self._waiting and self._may_follow_lost_group(arrival):
            lost_group |= self._belies_count(self._waiting[0])
        stand_ins = [self._admit_stand_in(count, arrival) for count in self._lost_tail(arrival)]
        goes_back = arrival.kind == "I" and self._count(arrival) <= display.anchors[1]
        if lost_group or arrival.opens_group or (goes_back and display.seen):
            display.restart(-1, taken=True)
            self._closed = arrival.closed_group
        elif not display.seen:
            display.restart(arrival.count)
        if lost_group or self._may_lack_anchor(arrival):
            ahead = [(self._count(f), f.kind == "B") for f in (arrival, *self._waiting)]
            free = free_counts(display, mini_group(ahead))[1]
            if lost_group or arrival.kind == "B" or len(free) >= self._anchor_distance:
                counts = free[:: -self._anchor_distance][:MAX_STAND_INS][::-1]
                stand_ins += [self._admit_stand_in(count, arrival) for count in counts]
        if (
            not stand_ins
            and arrival.after_loss
            and (arrival.times_missed or 0) >= self._anchor_distance
        ):
            # More went missing than the B-pictures between two anchors.
            missing = arrival.missing(self._serial + 1)
            self._anchors = missing, missing
        if arrival.broken_link:
            self._anchors = self._anchors[0], Missing(self._serial + 1, Cause.MISSING_START)
        return [*stand_ins, self._admit(arrival)]

    def _lost_tail(self, frame: Frame) -> list[int]:
        """The count of an anchor lost before an intra picture, whose B-pictures may need it."""
        if not self._counts_advance or not (frame.after_loss or frame.times_missed):
            return []
        behind = free_counts(self._display, [(0, False)])[0]
        if frame.kind != "I":
            in_sequence = behind[:1] == [self._count(frame)] or not (
                behind or self._overshoot(frame)
            )
            self._skips_times |= in_sequence and not frame.after_loss  # The rate is variable.
            return []
        if frame.closed_group and (frame.clock_restarts or not frame.after_loss):
            return []  # It may begin another recording, and needs no anchor.
        missed = 1 if frame.times_missed is None else frame.times_missed
        if missed <= len(behind) or (self._skips_times and not frame.after_loss):
            return []
        return [self._display.anchors[1] + min(missed - len(behind), self._anchor_distance)]

    def _admit_stand_in(self, count: int, successor: Frame) -> CodedPicture:
        picture = self._admit(stand_in(count, successor))
        # At a join, it only stands for what an open group needs of the other recording.
        hidden = successor.clock_restarts and successor.kind == "I"
        return replace(picture, reception=successor.reception(Integrity.LOST), hidden=hidden)

    def _admit(self, frame: Frame) -> CodedPicture:
        serial, count, top = self._next_serial(), self._count(frame), self._display.anchors[1]
        references = self._anchors[{"I": 2, "P": 1, "B": int(self._closed)}[frame.kind] :]
        if frame.kind != "B":
            if frame.kind == "P" and count > top:
                self._anchor_distance, self._counts_advance = count - top, True
            self._closed &= frame.opens_group
            self._anchors = self._anchors[1], serial
        rows, columns = frame.sequence.rows, frame.sequence.columns
        has_rows = frame.sequence.is_mpeg2 and not frame.fields and rows * columns > 0
        slices = [piece for piece in frame.slices if has_rows and piece.start < rows * columns]
        is_incomplete = not has_rows and any(piece.cut for piece in frame.slices)
        order = self._display.place(count, frame.kind == "B")
        return CodedPicture(
            (Part(b"".join(START_CODE + unit for unit in frame.units), slices),),
            frame.stamp,
            serial,
            frame.kind,
            Position(order, epoch=self._display.epoch if self._counts_advance else None),
            Prediction(references, is_reference=frame.kind != "B"),
            frame.reception(Integrity.INCOMPLETE if is_incomplete else Integrity.RECEIVED),
            Coding(
                Scan.raster(16, 16, rows, columns) if has_rows else None,
                frame.interlaced,
                buffer_layout=frame.sequence.buffer_layout,
            ),
        )
