"""Places H.264 pictures in the stream, and notices the reference pictures that are missing."""

from __future__ import annotations

from dataclasses import replace
from functools import lru_cache

from fse_codec.bitstream.h264.numbering import Numbering, Unit
from fse_codec.bitstream.h264.parameter_sets import Pps, Sps, read_pps, read_sps
from fse_codec.bitstream.h264.recovery import RecoveryPoints
from fse_codec.bitstream.h264.references import ReferenceBuffer, resets
from fse_codec.bitstream.h264.slice_header import (
    IDR,
    NON_IDR,
    PPS,
    SEI,
    SPS,
    SliceHeader,
    SliceParser,
    read_sei,
)
from fse_codec.bitstream.h264.stand_in import H264Rewriter, write_stand_in
from fse_codec.bitstream.nal import Framing, read_avc_configuration
from fse_codec.bitstream.nal_reader import ANNEX_B, AccessUnit, NalReader
from fse_codec.bitstream.ordering import DisplayOrder, choose_lost_references, mini_group
from fse_codec.bitstream.packet import Transport
from fse_codec.bitstream.picture import (
    BEFORE_START,
    CodedPicture,
    Coding,
    Integrity,
    Part,
    Position,
    Prediction,
    Reference,
    Scan,
)
from fse_codec.bitstream.reader import MAX_STAND_INS

_USER_DATA, _FILM_GRAIN = 5, 19  # Types of SEI message.
_END_OF_SEQUENCE, _END_OF_STREAM, _FILLER = 10, 11, 12


@lru_cache(maxsize=8)
def _scan(sps: Sps, is_field: bool) -> Scan:
    paired = sps.mbaff or is_field
    return Scan.raster(16 << paired, 16, sps.rows >> paired, sps.columns)


class H264Reader(NalReader[SliceHeader]):
    def __init__(self, transport: Transport) -> None:
        super().__init__(transport)
        self._sequences: dict[int, Sps] = {}
        self._pictures: dict[int, Pps] = {}
        self._parser = SliceParser(self._sequences, self._pictures)
        self._buffer = ReferenceBuffer()
        self._display = DisplayOrder(step=2)
        self._numbering = Numbering(self._display, self._buffer)
        self._film_grain = False
        self._recovery = RecoveryPoints()
        self._first_field: SliceHeader | None = None

    def restart(self) -> None:
        super().restart()
        self._numbering.sps = None

    def _read_configuration(self, extradata: bytes) -> tuple[Framing, list[bytes]]:
        return read_avc_configuration(extradata)

    def _is_slice(self, unit: bytes) -> bool:
        return unit[0] & 31 in (NON_IDR, IDR)

    def _is_parameter_set(self, unit: bytes) -> bool:
        return unit[0] & 31 in (SPS, PPS)

    def _trails(self, unit: bytes) -> bool:
        return unit[0] & 31 in (_END_OF_SEQUENCE, _END_OF_STREAM, _FILLER)

    def _is_entry(self, header: SliceHeader) -> bool:
        return header.is_idr

    def _read_slice(self, unit: bytes) -> tuple[int, SliceHeader]:
        return self._parser.read(unit)

    def _read_other(self, unit: bytes) -> bytes:
        kind = unit[0] & 31
        if kind == SPS:
            sps = read_sps(unit)
            self._sequences[sps.id] = sps
            self._parameter_sets[SPS, sps.id] = unit
            self._parser.forget()
        elif kind == PPS:
            pps = read_pps(unit)
            self._pictures[pps.id] = pps
            self._parameter_sets[PPS, pps.id] = unit
            self._parser.forget()
        elif kind == SEI:
            for message, payload in read_sei(unit):
                self._film_grain |= message == _FILM_GRAIN
                if message == _USER_DATA and payload[16:].startswith(b"x264 - core"):
                    self._parameter_sets[SEI, 0] = unit  # FFmpeg mimics old versions' bugs.
        return unit

    def _completes_frame(self, arrival: Unit) -> bool:
        is_second = self._first_field is not None and _completes(self._first_field, arrival)
        self._first_field = arrival.headers[0] if arrival.headers and not is_second else None
        return is_second

    def _needs_look_ahead(self, arrival: Unit) -> bool:
        if not arrival.headers:
            return False
        if arrival.headers[0].parity is not None and len(self._waiting) == 1:
            return True
        if not self._display.reorders or not any(self._numbering.losses(arrival)):
            return False
        return (
            sum(unit.headers[0].kind != "B" for unit in list(self._waiting)[1:] if unit.headers) < 1
        )

    def _place(self, arrival: Unit) -> list[CodedPicture]:
        if not arrival.headers:
            return [self._place_unparsed(arrival, self._display.latest)]
        header = arrival.headers[0]
        lost_idr, lost_count = self._numbering.losses(arrival)
        if not (lost_idr or lost_count or self._transport.reports_gaps):
            lost_count = self._numbering.whole_wraps(arrival)
        pictures = self._stand_ins(arrival, lost_idr, lost_count) if lost_idr or lost_count else []
        if lost_count and not lost_idr:
            may_hide_idr = 0 < header.frame_num <= lost_count
            self._buffer.note_loss(arrival.missing(self._serial + 1), may_hide_idr)
        if self._numbering.sps is None and header.kind != "I":
            pictures = self._blank_references(arrival)
        if pictures:  # They need the parameter sets that came with this picture.
            known = ANNEX_B.join(unit for unit in arrival.prefix if unit[0] & 31 in (SPS, PPS))
            pictures[0] = replace(pictures[0], parts=(Part(known + pictures[0].parts[0].data),))
        fields = [arrival]
        if self._waiting and _completes(header, self._waiting[0]):
            fields.append(self._waiting.popleft())
        return [*pictures, self._admit(fields)]

    def _stand_ins(self, unit: Unit, lost_idr: bool, count: int) -> list[CodedPicture]:
        header = unit.headers[0]
        sps, pictures, count = header.sps, [], min(count, MAX_STAND_INS)
        if lost_idr:
            # Its order count is 0, unless that would put this picture before it.
            wrap = 1 << sps.poc_bits
            # A step of over half the wrap counts backwards (8.2.1.1).
            distance = min(4 * count + 2, 3 * wrap // 8)
            lsb = 0 if 0 < header.poc_lsb <= wrap // 2 else (header.poc_lsb - distance) % wrap
            pictures.append(
                self._admit_stand_in(SliceHeader(sps, "I", True, True, 0, poc_lsb=lsb), unit)
            )
        state, ahead = self._numbering.counts, []
        for later in (unit, *self._waiting):
            if not later.headers or later.headers[0].is_idr:
                break
            poc, state = state.advance(later.headers[0])
            ahead.append((poc, later.headers[0].kind == "B"))
        pocs = choose_lost_references(self._display, mini_group(ahead), count)
        for age, poc in zip(range(count, 0, -1), pocs, strict=True):
            frame_num = (header.frame_num - age) % (1 << sps.frame_num_bits)
            lsb = poc % (1 << sps.poc_bits)
            stand_in = SliceHeader(sps, "I", False, True, frame_num, poc_lsb=lsb)
            pictures.append(self._admit_stand_in(stand_in, unit))
        return pictures

    def _blank_references(self, unit: Unit) -> list[CodedPicture]:
        """On joining mid-stream: FFmpeg abandons a slice that names a reference it lacks."""
        header, pictures = unit.headers[0], []
        sps = header.sps
        for age in range(sps.max_references, 0, -1):
            frame_num = (header.frame_num - age) % (1 << sps.frame_num_bits)
            lsb = (header.poc_lsb - 2 * age) % (1 << sps.poc_bits)
            blank = SliceHeader(sps, "I", False, True, frame_num, poc_lsb=lsb)
            pictures.append(self._admit_stand_in(blank, unit))
        return pictures

    def _free_pps_id(self) -> int:
        return next((i for i in range(255, 0, -1) if i not in self._pictures), 255)

    def _admit_stand_in(self, header: SliceHeader, successor: Unit) -> CodedPicture:
        picture = self._admit([AccessUnit.lost_before(successor, header, [])])
        return replace(picture, parts=(Part(write_stand_in(header, self._free_pps_id())),))

    def _admit(self, fields: list[Unit]) -> CodedPicture:
        first, header = fields[0], fields[0].headers[0]
        sps, serial = header.sps, self._next_serial()
        poc = self._numbering.counts.advance(header)[0]
        skipped = self._numbering.skipped(header)
        if self._numbering.sps is None:
            self._buffer.add_unseen(header, poc, sps.max_references, BEFORE_START)
        elif not header.is_idr:  # A gap that the stream allows harms only those who point into it.
            self._buffer.add_unseen(header, poc, skipped, first.missing(serial))
        if header.is_idr or self._numbering.sps is None:
            self._display.restart(poc)
            self._recovery.restart()
        kind = max((h.kind for h in first.headers), key="IPB".index)
        # Counts of type 2 follow the decoding order unevenly, and say nothing about losses.
        follows = sps.poc_type == 2 and self._display.seen
        steps = 1 if first.slices else 1 + skipped  # A long run's first pictures get no stand-in.
        is_untold = sps.stated_delay is None and not follows
        if is_untold and first.slices and not (skipped or first.after_loss or first.times_missed):
            self._display.expect(poc)
        order = self._display.place(
            self._display.seen[-1] + steps * self._display.step if follows else poc, kind == "B"
        )
        self._recovery.note(first, serial, order)
        references: set[Reference] = set()
        for unit in fields:
            for distinct in {id(h): h for h in unit.headers}.values():
                references |= self._buffer.used_by(distinct, poc)
            if kind != "I" and (doubt := self._buffer.doubt()):
                references.add(replace(doubt, before=serial))  # No recovery point ends this.
            _, self._numbering.counts = self._numbering.counts.advance(unit.headers[0])
            if unit.headers[0].is_reference:
                self._buffer.store(unit.headers[0], serial, poc, second_field=unit is not first)
        if kind != "I" and (splice := self._recovery.cut_off(order)):
            references.add(splice)
        parameter_sets = tuple(data for _, data in sorted(self._parameter_sets.items()))
        is_field = header.parity is not None
        is_entry = header.is_idr and sps.frames_only and first.integrity is not Integrity.LOST
        loss_before = first.loss_before or fields[-1].loss_before
        picture = CodedPicture(
            tuple(Part(unit.join(), unit.slices, unit.headers[0].parity) for unit in fields),
            first.stamp,
            serial,
            kind,
            Position(order, self._display.step, self._display.epoch),
            Prediction(
                tuple(references - {serial}), header.is_reference, self._recovery.horizon(order)
            ),
            replace(first.reception(first.integrity), loss_before=loss_before),
            Coding(
                _scan(sps, is_field),
                interlaced=sps.mbaff or is_field,
                least_delay=self._display.depth if is_untold else 0,
                stated_delay=sps.stated_delay or 0,
                uses_cavlc=not header.cabac,
                film_grain=self._film_grain,
                key_interval=self._key_interval,
            ),
            entry=ANNEX_B.join(first.preamble) if is_entry else None,
            rewriter=None
            if is_field
            else H264Rewriter(header, parameter_sets, self._free_pps_id()),
        )
        if resets(header):
            self._display.restart(0, taken=True)
        self._numbering.note(header)
        return picture


def _completes(first: SliceHeader, unit: Unit) -> bool:
    """Whether `unit` is the second field of the frame that `first` begins."""
    if first.parity is None or not unit.headers:
        return False
    second = unit.headers[0]
    same_frame = second.frame_num == (0 if resets(first) else first.frame_num)
    return second.parity == 1 - first.parity and same_frame and not second.is_idr
