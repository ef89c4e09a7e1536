"""Tells from a picture's numbers which reference pictures were lost before it (H.264 7.4.3)."""

from __future__ import annotations

from typing import NamedTuple

from fse_codec.bitstream.h264.parameter_sets import Sps
from fse_codec.bitstream.h264.references import OrderState, ReferenceBuffer, resets
from fse_codec.bitstream.h264.slice_header import SliceHeader
from fse_codec.bitstream.nal_reader import AccessUnit
from fse_codec.bitstream.ordering import DisplayOrder
from fse_codec.bitstream.reader import MAX_STAND_INS

_UNTIMED_BURST = 3  # Pictures that are assumed to go missing together, at most, without a clock.
_COUNTS_BACK = 0  # A value of modification_of_pic_nums_idc (table 7-7).
Unit = AccessUnit[SliceHeader]


class Losses(NamedTuple):
    """The reference pictures that are missing before a picture."""

    idr: bool = False
    others: int = 0


class Numbering:
    def __init__(self, display: DisplayOrder, buffer: ReferenceBuffer) -> None:
        self.sps: Sps | None = None
        """That of the last picture; None at the start of a stream."""
        self.counts = OrderState()
        self._display, self._buffer = display, buffer
        self._reference_num = 0
        self._after_idr = False
        self._list_length = 0  # Of the last P-picture since an intra picture.

    def skipped(self, header: SliceHeader) -> int:
        """How many frame numbers lie unused before this picture."""
        distance = (header.frame_num - self._reference_num) % (1 << header.sps.frame_num_bits)
        return max(distance - 1, 0)

    def note(self, header: SliceHeader) -> None:
        """Take in a frame, or its first field."""
        if header.is_reference:
            self._reference_num = 0 if resets(header) else header.frame_num
            self._after_idr = header.is_idr or resets(header)
        elif self.skipped(header) or self.sps is None:
            self._reference_num = (header.frame_num - 1) % (1 << header.sps.frame_num_bits)
        if header.kind != "B":
            self._list_length = sum(header.active_references)
        self.sps = header.sps

    def losses(self, unit: Unit) -> Losses:
        header = unit.headers[0]
        if header.is_idr or self.sps is None:
            return Losses()
        if header.sps != self.sps:  # Only an IDR picture can bring in other parameters.
            return Losses(True, max(header.frame_num - 1, 0))
        wrap = 1 << header.sps.frame_num_bits
        gap = (header.frame_num - self._reference_num - 1) % wrap
        if header.sps.gaps_allowed and not (
            unit.after_loss or unit.times_missed or _predicts_from_gap(header, gap)
        ):
            return Losses()
        if self._lost_idr(unit, gap):
            return Losses(True, (header.frame_num - 1) % wrap)
        if self._stands_still(unit):
            return Losses()
        return Losses(False, gap)

    def whole_wraps(self, unit: Unit) -> int:
        """The pictures that the clock misses, if they are just so many that frame_num fits."""
        header, missed = unit.headers[0], unit.times_missed or 0
        fits = missed % (1 << header.sps.frame_num_bits) == 0
        return missed if fits and self.sps and not header.is_idr else 0

    def _lost_idr(self, unit: Unit, gap: int) -> bool:
        """Whether the counts restarted at an IDR picture that we did not get.

        A `gap` in frame_num looks the same whether the number restarted or ran on through its
        wrap, and an IDR picture that fell on the wrap leaves no gap at all. So four witnesses are
        asked, and any one of them is enough.
        """
        witnesses = (
            self._frame_number_restarted,
            self._order_count_restarted,
            self._clock_disagrees,
            self._reference_list_shrank,
        )
        return any(witness(unit, gap) for witness in witnesses)

    def _frame_number_restarted(self, unit: Unit, gap: int) -> bool:
        """A restart explains the number with fewer lost pictures than a wrap does."""
        header = unit.headers[0]
        # A made-up IDR picture would destroy the long-term frames, which serve for recovery.
        if self._buffer.has_long_term and gap <= MAX_STAND_INS:
            return False
        clock_knows_better = header.sps.poc_type == 2 and unit.times_missed
        return 0 < header.frame_num < gap and not (clock_knows_better or self._stands_still(unit))

    def _order_count_restarted(self, unit: Unit, gap: int) -> bool:
        """The picture would be shown among those that are past, or implausibly far ahead."""
        header = unit.headers[0]
        if header.sps.poc_type or header.parity is not None or not header.frame_num:
            return False
        could_be_first = header.frame_num == 1 and not self._after_idr
        if (gap or could_be_first) and not self._stands_still(unit) and self._goes_back(header):
            return True
        if not self._could_follow_idr(unit):
            return False
        if not (gap or (unit.times_missed and unit.after_loss)):
            return bool(unit.times_missed) and self._leaps_far(unit)
        older, latest = self._display.anchors
        earliest = older - latest if header.kind == "B" else 0
        return self._leaps(header) or self._ahead(header) < earliest

    def _clock_disagrees(self, unit: Unit, gap: int) -> bool:
        """The decoding times say that another number of pictures is missing than the counts do."""
        header, missed, counted = unit.headers[0], unit.times_missed or 0, gap
        if gap and header.sps.poc_type == 0:
            counted = max(gap, self._ahead(header) // self._display.step)
        if unit.outruns(counted) and not self._stands_still(unit):
            return True
        # Without B-pictures, whatever was lost took a frame number.
        wrap = 1 << header.sps.frame_num_bits
        if header.sps.poc_type == 0 or not missed or (missed - gap) % wrap == 0:
            return False
        repeats = header.frame_num == self._reference_num
        hides_in_wrap = repeats or (unit.after_loss and not gap)
        if hides_in_wrap and not self._after_idr and self._could_follow_idr(unit):
            return True
        fits_restart = header.sps.poc_type == 2 and 0 < header.frame_num <= missed
        return fits_restart and gap > 0 and not self._stands_still(unit)

    def _reference_list_shrank(self, unit: Unit, gap: int) -> bool:
        """An encoder that suddenly uses one reference at frame_num 1 probably has no other."""
        header = unit.headers[0]
        shrank = header.active_references == (1,) and self._list_length > 1
        if not (shrank and header.frame_num == 1 and self._could_follow_idr(unit)):
            return False
        return bool(gap or unit.times_missed) or (not header.sps.poc_type and self._leaps_far(unit))

    def _stands_still(self, unit: Unit) -> bool:
        """The number repeats for a harmless reason: a second field, or an encoder's habit."""
        repeats = unit.headers[0].frame_num == self._reference_num
        return repeats and not (unit.after_loss and unit.times_missed)

    def _could_follow_idr(self, unit: Unit) -> bool:
        """Whether the frame number is so low that an IDR picture fits into the loss before it."""
        header = unit.headers[0]
        longest = unit.times_missed or _UNTIMED_BURST
        return header.parity is None and 0 < header.frame_num <= longest

    def _leaps(self, header: SliceHeader) -> bool:
        """The order count lies further from the last picture than from a restart."""
        return header.poc_lsb > 0 and self._ahead(header) > header.poc_lsb + 2 * self._display.step

    def _leaps_far(self, unit: Unit) -> bool:
        """It also lies further than two groups of B-pictures and the missed times explain."""
        header, (older, latest) = unit.headers[0], self._display.anchors
        explained = 2 * (latest - older) + ((unit.times_missed or 0) + 2) * self._display.step
        return self._leaps(header) and self._ahead(header) > explained

    def _ahead(self, header: SliceHeader) -> int:
        return self.counts.advance(header)[0] - self._display.anchors[1]

    def _goes_back(self, header: SliceHeader) -> bool:
        return self._display.is_past(self.counts.advance(header)[0])


def _predicts_from_gap(header: SliceHeader, gap: int) -> bool:
    """A stream may skip frame numbers on purpose, but never predicts from them (8.2.5.2)."""
    if not gap or header.kind == "I":
        return False
    if not header.reordering[0]:
        return header.kind == "P"  # Its list begins with the latest number.
    operation, value = header.reordering[0][0]
    return operation == _COUNTS_BACK and (value + 1) >> (header.parity is not None) <= gap
