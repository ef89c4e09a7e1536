"""Lets H.264 go on from a key frame that is no IDR picture, as broadcasts have them.

The parameter sets can change only at an IDR picture, so the key frame has to become one. That sets
frame_num and the order count to zero, and the slice headers (7.3.3) up to the source's next IDR
picture have to follow. The slice data stays as it is.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

from fse_codec.bitstream.bits import BitReader, BitWriter, HeaderError
from fse_codec.bitstream.h264.parameter_sets import Pps, Sps
from fse_codec.bitstream.h264.slice_header import (
    IDR,
    Marking,
    read_marking,
    read_reordering,
    skip_weights,
)
from fse_codec.bitstream.nal import escape, unescape

_P, _B, _I = range(3)  # Values of slice_type (table 7-6).
_SUBTRACT, _ADD, _END_OF_LIST = 0, 1, 3  # Values of modification_of_pic_nums_idc (table 7-7).
_LONGEST_HEADER = 1024  # Bytes.
_IDR_ID = 9  # Any but x264's first, which may stand just before it.


class _Start(NamedTuple):
    """The key frame, or its first field."""

    frame_num: int
    parity: int | None
    poc_lsb: int


class _Header:
    """Reads a slice header and writes the new one. What is not replaced is carried over."""

    def __init__(self, unit: bytes) -> None:
        self._payload = unescape(unit[1:])
        self.reader, self._writer = BitReader(self._payload[:_LONGEST_HEADER]), BitWriter()
        self._carried = 0

    def carry(self) -> None:
        self._writer.bits(*self.reader.span(self._carried, self.reader.position))
        self._carried = self.reader.position

    def replace(self) -> BitWriter:
        """What was read since the last `carry` gives way to what is written next."""
        self._carried = self.reader.position
        return self._writer

    def finish(self, cabac: bool) -> bytes:
        """The new payload. CABAC's data begins at a byte, and CAVLC's right after the header."""
        self.carry()
        writer, end = self._writer, self.reader.position
        if cabac:
            writer.bits(-1, -writer.size % 8)
            return writer.aligned() + self._payload[(end + 7) // 8 :]
        writer.bits(int.from_bytes(self._payload), 8 * len(self._payload) - end)
        return writer.aligned().rstrip(b"\0")


class Renumbering:
    """Takes the slices from the key frame on, without those of its leading pictures."""

    def __init__(self, sequences: Mapping[int, Sps], pictures: Mapping[int, Pps]) -> None:
        self.has_ended = False
        """A picture has restarted the counts, so those after it need no change."""
        self._sequences, self._pictures = sequences, pictures
        self._start: _Start | None = None
        self._frame = 0  # The source's frame_num, counted from the key frame without wrapping.
        self._left_out = 0  # Leading pictures that had a frame_num of their own.

    def rewrite(self, unit: bytes) -> bytes:
        header = _Header(unit)
        reader, is_reference = header.reader, bool(unit[0] & 0x60)
        reader.ue()  # The first macroblock.
        kind, pps = reader.ue(9) % 5, self._pictures.get(reader.ue(255))
        sps = self._sequences.get(pps.sps_id) if pps else None
        if not (pps and sps) or sps.poc_type == 1 or kind > _I:
            raise HeaderError("this kind of slice cannot be renumbered")
        is_idr, is_field = self._rewrite_position(header, sps, pps)
        if is_idr and not (kind == _I and is_reference):
            raise HeaderError("the picture cannot become an IDR picture")
        if pps.has_redundant_count:
            reader.ue()
        if kind == _B:
            reader.flag()  # Spatial direct prediction.
        active = pps.active_references[: (kind + 1) % 3]
        if active and reader.flag():
            active = tuple(reader.ue(31) + 1 for _ in active)
        for _ in active:
            self._rewrite_list(header, 1 << sps.frame_num_bits + is_field, is_field)
        if pps.weighted_p if kind == _P else kind == _B and pps.weighted_b == 1:
            skip_weights(reader, sum(active), sps.chroma_format > 0)
        if is_reference:
            self._rewrite_marking(header, is_idr, is_field)
        if pps.cabac and kind != _I:
            reader.ue()  # The table of contexts.
        reader.se()  # The quantiser.
        if pps.has_deblocking_control and reader.ue() != 1:
            reader.se(), reader.se()
        first_byte = unit[0] & ~31 | IDR if is_idr else unit[0]
        payload = escape(header.finish(pps.cabac))
        return bytes([first_byte]) + payload + b"\3" * payload.endswith(b"\0")  # 7.4.1

    def _rewrite_position(self, header: _Header, sps: Sps, pps: Pps) -> tuple[bool, bool]:
        """From frame_num to the order count. Returns whether it is the IDR picture, and a field."""
        header.carry()
        reader = header.reader
        frame_num = reader.bits(sps.frame_num_bits)
        parity = reader.bits(1) if not sps.frames_only and reader.flag() else None
        poc_lsb = reader.bits(sps.poc_bits)
        has_bottom = bool(sps.poc_bits) and pps.has_bottom_poc and parity is None
        to_bottom = reader.se() if has_bottom else 0
        start = self._start = self._start or _Start(frame_num, parity, poc_lsb + min(to_bottom, 0))
        step = (frame_num - start.frame_num - self._frame) % (1 << sps.frame_num_bits)
        if step and not self._frame:
            self._left_out = step - 1
        self._frame += step
        is_idr = not self._frame and parity == start.parity

        writer = header.replace()
        writer.bits(self._renumbered(self._frame, False) or 0, sps.frame_num_bits)
        if not sps.frames_only:
            writer.flag(parity is not None)
            writer.bits(parity or 0, parity is not None)
        if is_idr:
            writer.ue(_IDR_ID)
        writer.bits(poc_lsb - start.poc_lsb, sps.poc_bits)
        if has_bottom:
            writer.se(to_bottom)
        return is_idr, parity is not None

    def _renumbered(self, number: int, is_field: bool) -> int | None:
        """The new picture number (8.2.4.1); None for a picture that the output does not have."""
        frame = number >> is_field
        if frame > self._left_out:
            return number - (self._left_out << is_field)
        return None if frame else number

    def _current(self, is_field: bool) -> tuple[int, int]:
        """The picture's own number, in the source and in the output."""
        number = (self._frame << is_field) + is_field
        return number, self._renumbered(number, is_field) or 0

    def _rewrite_list(self, header: _Header, wrap: int, is_field: bool) -> None:
        """8.2.4.3.1. A picture that is gone is not predicted from, so the key frame fills in."""
        header.carry()
        if not (operations := list(read_reordering(header.reader))):
            return
        writer = header.replace()
        writer.flag(True)
        current, written = self._current(is_field)
        named = current
        for operation, value in operations:
            if operation in (_SUBTRACT, _ADD):
                sign = 1 if operation == _ADD else -1
                named = current - (current - named - sign * (value + 1)) % wrap
                number = self._renumbered(named, is_field)
                number = named & is_field if number is None else number
                value, written = (sign * (number - written) - 1) % wrap, number
            writer.ue(operation)
            writer.ue(value)
        writer.ue(_END_OF_LIST)

    def _rewrite_marking(self, header: _Header, is_idr: bool, is_field: bool) -> None:
        """7.3.3.3"""
        header.carry()
        is_adaptive = header.reader.flag()
        operations = list(read_marking(header.reader)) if is_adaptive else []
        self.has_ended |= (Marking.RESET,) in operations
        writer = header.replace()
        if is_idr:
            writer.bits(0, 2)  # The pictures before it are shown, and it is a short-term one.
            return
        writer.flag(is_adaptive)
        current, written = self._current(is_field)
        for operation, *values in operations:
            if operation in (Marking.FORGET_SHORT_TERM, Marking.SHORT_TO_LONG_TERM):
                if (number := self._renumbered(current - values[0] - 1, is_field)) is None:
                    continue
                values[0] = written - number - 1
            for value in (operation, *values):
                writer.ue(value)
        if is_adaptive:
            writer.ue(0)
