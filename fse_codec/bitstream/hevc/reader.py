"""Places HEVC pictures in the stream, and notices the reference pictures that are missing."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from fse_codec.bitstream.hevc.parameter_sets import Pps, Sps, read_pps, read_sps, tile_scan
from fse_codec.bitstream.hevc.slice_header import (
    BLA_W_LP,
    CRA,
    END_OF_SEQUENCE,
    END_OF_STREAM,
    FOREIGN,
    IDR_W_RADL,
    PPS,
    RASL_N,
    RASL_R,
    SPS,
    TRAIL_R,
    VPS,
    SliceHeader,
    read_slice,
    unit_type,
)
from fse_codec.bitstream.hevc.stand_in import HevcRewriter, invent_header
from fse_codec.bitstream.nal import Framing, read_hevc_configuration
from fse_codec.bitstream.nal_reader import ANNEX_B, AccessUnit, NalReader
from fse_codec.bitstream.ordering import DisplayOrder
from fse_codec.bitstream.packet import Transport
from fse_codec.bitstream.picture import (
    BEFORE_START,
    CodedPicture,
    Coding,
    Integrity,
    Part,
    Position,
    Prediction,
    Risk,
)

_SUFFIXES = (END_OF_SEQUENCE, END_OF_STREAM, 38, 40, 62, 63)  # Also filler, SEI, Dolby Vision.
_PREFIX_SEI = 39
_COLOUR_MESSAGES = (137, 144, 147, 148)  # Display, light level, transfer and ambience (D.2.1).
_MAX_REFERENCES = 14  # Leaves room in the decoder's buffer for the stand-in itself.
_CHECK_INTERVAL = 8  # Pictures. All-intra video would otherwise be decoded twice over.
Unit = AccessUnit[SliceHeader]


class HevcReader(NalReader[SliceHeader]):
    def __init__(self, transport: Transport) -> None:
        super().__init__(transport)
        self._sequences: dict[int, Sps] = {}
        self._pictures: dict[int, Pps] = {}
        self._display = DisplayOrder(step=1)
        self._held: dict[int, int] = {}  # The decoder's pictures: serial by order count.
        self._base_poc = 0
        self._sps: Sps | None = None
        self._at_start = True
        self._skips_leading = False
        self._after_trailing = False
        self._used_before = 0
        self._next_check = 0
        self._colour_messages: dict[int, bytes] = {}

    def restart(self) -> None:
        super().restart()
        self._at_start = True

    def _read_configuration(self, extradata: bytes) -> tuple[Framing, list[bytes]]:
        return read_hevc_configuration(extradata)

    def _is_slice(self, unit: bytes) -> bool:
        return unit_type(unit) <= RASL_R or BLA_W_LP <= unit_type(unit) <= CRA

    def _is_parameter_set(self, unit: bytes) -> bool:
        return unit_type(unit) in (VPS, SPS, PPS)

    def _trails(self, unit: bytes) -> bool:
        return unit_type(unit) == FOREIGN or unit_type(unit) in _SUFFIXES

    def _is_entry(self, header: SliceHeader) -> bool:
        return header.is_idr or header.unit_type == CRA

    def _read_slice(self, unit: bytes) -> tuple[int, SliceHeader | None]:
        return read_slice(unit, self._sequences, self._pictures)

    def _read_other(self, unit: bytes) -> bytes:
        kind = unit_type(unit)
        if kind == VPS and len(unit) > 2:
            self._parameter_sets[VPS, unit[2] >> 4] = unit
        elif kind == SPS:
            sps, unit = read_sps(unit)
            self._sequences[sps.id] = sps
            self._parameter_sets[SPS, sps.id] = unit
        elif kind == PPS:
            pps = read_pps(unit)
            self._pictures[pps.id] = pps
            self._parameter_sets[PPS, pps.id] = unit
        return unit

    def _poc(self, header: SliceHeader) -> int:
        """The picture order count (8.3.1)."""
        if header.is_entry and header.unit_type != CRA:
            return header.poc_lsb
        half = 1 << header.sps.poc_bits - 1
        return self._base_poc + half - (self._base_poc + half - header.poc_lsb) % (2 * half)

    def _wanted(self, header: SliceHeader) -> dict[int, bool]:
        """The order counts in the reference set (8.3.2), and whether the picture uses each."""
        poc, wrap = self._poc(header), 1 << header.sps.poc_bits
        wanted = {poc + delta: used for delta, used in header.short_term}
        for lsb, used, wraps_ago in header.long_term:
            if wraps_ago is not None:
                wanted[poc - poc % wrap - wraps_ago * wrap + lsb] = used
                continue
            guess = poc - 1 - (poc - 1 - lsb) % wrap
            wanted[next((held for held in self._held if held % wrap == lsb), guess)] = used
        return wanted

    def _place(self, arrival: Unit) -> list[CodedPicture]:
        if not arrival.headers:
            return [self._place_unparsed(arrival, self._display.latest)]
        header = arrival.headers[0]
        if any(unit_type(unit) in (END_OF_SEQUENCE, END_OF_STREAM) for unit in arrival.prefix):
            self._at_start = True
        if header.unit_type in (RASL_N, RASL_R) and (self._skips_leading or self._at_start):
            self.unusable += not arrival.stamp.discard
            if self._waiting:
                self._waiting[0].prefix[:0] = _parameter_sets(arrival)
            else:
                self._loose[:0] = _parameter_sets(arrival)
            return []
        # Only a new sequence can bring another SPS (7.4.2.4.2), so nothing before it is needed.
        self._at_start |= header.unit_type == CRA and header.sps != self._sps
        pictures = [] if self._at_start else self._stand_ins(arrival)
        pictures.append(self._admit(arrival))
        if any(unit_type(unit) in (END_OF_SEQUENCE, END_OF_STREAM) for unit in arrival.suffix):
            self._at_start = True
        return pictures

    def _lost_idr(self, unit: Unit) -> bool:
        header = unit.headers[0]
        poc, wanted = self._poc(header), self._wanted(header)
        ahead = max(poc - self._display.anchors[1], 1) // self._display.step
        if unit.outruns(0 if wanted.keys() <= self._held.keys() else ahead):
            return True
        if header.sps != self._sps or poc in self._held or self._display.is_past(poc):
            return True
        oldest = min(wanted, default=1)
        return oldest % (1 << header.sps.poc_bits) == 0 and not wanted.keys() & self._held.keys()

    def _stand_ins(self, unit: Unit) -> list[CodedPicture]:
        header, pictures = unit.headers[0], []
        if header.is_entry and header.unit_type != CRA:
            return []
        if self._lost_idr(unit):
            pictures.append(self._admit_stand_in(invent_header(header, IDR_W_RADL, 0, {}), unit))
            if self._poc(header) == 0:
                pictures[0] = replace(pictures[0], hidden=True)
                self._held.clear()
        wanted, poc = self._wanted(header), self._poc(header)
        # Pictures from before the stream began are not lost.
        oldest = min(self._display.seen, default=poc)
        missing = sorted(lost for lost in wanted if lost not in self._held and lost > oldest)
        # An anchor is decoded before the B-pictures that are shown ahead of it.
        for lost in (
            sorted(missing, key=lambda lost: lost < poc) if self._display.reorders else missing
        ):
            nearest = sorted(self._held, key=lambda held: (held not in wanted, abs(held - lost)))
            kept = nearest[:_MAX_REFERENCES]
            is_key = lost == max(missing) and self._follows_key_frame(header, wanted)
            stand_in = invent_header(
                header, CRA if is_key else TRAIL_R, lost, dict.fromkeys(kept, not is_key)
            )
            if self._poc(stand_in) == lost:
                pictures.append(self._admit_stand_in(stand_in, unit))
        return pictures

    def _follows_key_frame(self, header: SliceHeader, wanted: dict[int, bool]) -> bool:
        """Whether the picture looks like the first after a key frame, which has no motion."""
        if header.is_leading:
            return self._after_trailing
        return len(wanted) == 1 and self._used_before > 1

    def _admit_stand_in(self, header: SliceHeader, successor: Unit) -> CodedPicture:
        return self._admit(AccessUnit.lost_before(successor, header, _parameter_sets(successor)))

    def _risk(self, header: SliceHeader) -> Risk:
        """FFmpeg does not notice when an HEVC slice runs out of bytes."""
        is_guarded = self._transport.reports_gaps or self._framing.length_size
        risk = Risk.NONE if is_guarded else Risk.ANYWHERE
        return risk | Risk.TAIL if header.is_entry and self._is_due_for_a_check(header) else risk

    def _is_due_for_a_check(self, header: SliceHeader) -> bool:
        """Key frames are large, so they lose bytes most often."""
        # In a container, only tails go missing, and entry points reveal that.
        is_safe = self._transport.reports_gaps or (header.least_size and self._framing.length_size)
        due = not is_safe and self._serial >= self._next_check
        self._next_check = self._serial + _CHECK_INTERVAL if due else self._next_check
        return due

    def _note_colour_messages(self, unit: Unit) -> None:
        """They hold until the next IDR picture, so a decoder that starts later needs them."""
        if unit.headers[0].is_idr:
            self._colour_messages.clear()
        for data in unit.prefix:
            if unit_type(data) == _PREFIX_SEI and data[2:3] and data[2] in _COLOUR_MESSAGES:
                self._colour_messages[data[2]] = data

    def _admit(self, unit: Unit) -> CodedPicture:
        header, serial = unit.headers[0], self._next_serial()
        poc, wanted = self._poc(header), self._wanted(header)
        if self._at_start or (header.is_entry and header.unit_type != CRA):
            self._display.restart(poc)
            self._held, self._skips_leading = {}, True
        elif not header.is_leading:
            self._skips_leading = False
        kind = max((h.kind for h in unit.headers), key="IPB".index)
        used = [] if kind == "I" else [other for other, is_used in wanted.items() if is_used]
        references = tuple(self._held.get(other, BEFORE_START) for other in used)
        self._held = {other: self._held[other] for other in wanted if other in self._held}
        scan = tile_scan(header.sps, header.pps)
        rewriter = HevcRewriter(unit, poc, tuple(self._held))
        if unit.slices and unit.slices[0].start == 0:
            data = unit.join()
        else:
            data = rewriter.rewrite(unit.slices, np.zeros(scan.addresses.size, bool), None)
        slices = [
            replace(piece, last_entry=0 if own.pps.dependent_slices else own.least_size)
            for piece, own in zip(unit.slices, unit.headers, strict=False)
        ]
        self._held[poc] = serial
        droppable = header.unit_type < BLA_W_LP and header.unit_type % 2 == 0
        if header.temporal_id == 0 and not droppable and not header.is_leading:
            self._base_poc = poc
        self._sps, self._at_start = header.sps, False
        self._after_trailing = not header.is_entry and not header.is_leading
        self._used_before = len(wanted)
        order = self._display.place(poc, False)
        is_entry = header.is_idr and unit.integrity is not Integrity.LOST
        is_open_entry = header.unit_type == CRA and unit.integrity is not Integrity.LOST
        self._note_colour_messages(unit)
        return CodedPicture(
            (Part(data, slices),),
            unit.stamp,
            serial,
            kind,
            Position(order, self._display.step, self._display.epoch),
            Prediction(references),
            unit.reception(unit.integrity, self._risk(header)),
            Coding(
                scan,
                reorder_depth=header.sps.max_reorder,
                temporal_motion=header.sps.temporal_motion,
                key_interval=self._key_interval,
            ),
            entry=ANNEX_B.join(unit.preamble) if is_entry else None,
            open_entry=ANNEX_B.join([*unit.preamble, *self._colour_messages.values()])
            if is_open_entry
            else None,
            hidden=not header.output,
            rewriter=rewriter,
        )


def _parameter_sets(unit: Unit) -> list[bytes]:
    return [data for data in unit.prefix if unit_type(data) in (VPS, SPS, PPS)]
