"""Slice segment headers (H.265 7.3.6.1), as far as finding damage needs them."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import NamedTuple

from fse_codec.bitstream.bits import BitReader, HeaderError
from fse_codec.bitstream.hevc.parameter_sets import (
    Pps,
    ReferenceSet,
    Sps,
    read_reference_set,
    tile_scan,
)
from fse_codec.bitstream.nal import unescape
from fse_codec.bitstream.picture import Kind

TRAIL_N, TRAIL_R, RADL_N, RASL_N, RASL_R = 0, 1, 6, 8, 9
BLA_W_LP, IDR_W_RADL, IDR_N_LP, CRA = 16, 19, 20, 21
FOREIGN = 64
"""In place of a type, for a unit that is malformed or belongs to another layer than the base."""
VPS, SPS, PPS, END_OF_SEQUENCE, END_OF_STREAM = 32, 33, 34, 36, 37
_KINDS: tuple[Kind, ...] = ("B", "P", "I")  # By slice_type (table 7-7).
_LONGEST_HEADER = 256  # Bytes.


def unit_type(unit: bytes) -> int:
    """The nal_unit_type (7.3.1.2), or `FOREIGN`."""
    is_base = len(unit) >= 2 and unit[0] & 0x81 == 0 and 0 < unit[1] < 8
    return unit[0] >> 1 if is_base else FOREIGN


class LongTerm(NamedTuple):
    """A long-term picture in the reference set (7.4.7.1)."""

    poc_lsb: int
    used: bool
    wraps_ago: int | None
    """DeltaPocMsbCycleLt; None where the low bits are enough to tell the picture."""


@dataclass(frozen=True)
class SliceHeader:
    sps: Sps
    pps: Pps
    unit_type: int
    temporal_id: int
    kind: Kind
    poc_lsb: int = 0
    short_term: ReferenceSet = ()
    long_term: tuple[LongTerm, ...] = ()
    reference_bits: tuple[int, int] = (0, 0)
    """The coded form of both sets, as (value, count)."""
    output: bool = True
    tail_start: int = 0
    """The position of the first bit after the reference sets."""
    least_size: int = 0
    """Where the last entry point lies in the unit, at the least; 0 if there is none."""

    @property
    def identity(self) -> tuple[int, int]:
        return self.unit_type, self.poc_lsb

    @property
    def used_references(self) -> int:
        """NumPicTotalCurr."""
        return sum(entry[1] for entry in self.short_term + self.long_term)

    @property
    def is_entry(self) -> bool:
        return self.unit_type >= BLA_W_LP

    @property
    def is_idr(self) -> bool:
        return self.unit_type in (IDR_W_RADL, IDR_N_LP)

    @property
    def is_leading(self) -> bool:
        return RADL_N <= self.unit_type <= RASL_R


@dataclass
class Tail:
    """What follows the reference sets in a header."""

    list_lengths: tuple[int, ...] = ()
    collocated: tuple[int, int] | None = None
    """The list and index of the picture that gives the temporal motion candidates."""
    choice_bits: range = range(0)
    """Where that is coded."""
    least_size: int = 0


def header_bytes(unit: bytes) -> bytes:
    """The start of a slice's payload, unescaped, from which header positions count."""
    return unescape(unit[2:_LONGEST_HEADER])


def read_slice(
    unit: bytes, sequences: Mapping[int, Sps], pictures: Mapping[int, Pps]
) -> tuple[int, SliceHeader | None]:
    """The scan address at which it starts, and the header unless the segment is dependent."""
    reader, kind_of_unit = BitReader(header_bytes(unit)), unit_type(unit)
    is_first = reader.flag()
    reader.bits(kind_of_unit >= BLA_W_LP)  # Pictures that wait for display are shown regardless.
    pps = pictures.get(reader.ue(63))
    if pps is None or (sps := sequences.get(pps.sps_id)) is None:
        raise HeaderError("the slice's parameter sets are unknown")
    dependent = not is_first and pps.dependent_slices and reader.flag()
    address = 0 if is_first else reader.bits(sps.address_bits)
    if address >= sps.rows * sps.columns or (address == 0 and not is_first):
        raise HeaderError("the slice starts outside the picture")
    start = int(tile_scan(sps, pps).addresses.flat[address])
    if dependent:
        return start, None
    reader.bits(pps.extra_header_bits)
    kind = _KINDS[reader.ue(2)]
    if kind_of_unit >= BLA_W_LP and kind != "I":
        raise HeaderError("the slice header is corrupt")
    output = not pps.has_output_flag or reader.flag()
    poc_lsb, begin = 0, reader.position
    short_term: ReferenceSet = ()
    long_term: tuple[LongTerm, ...] = ()
    if kind_of_unit not in (IDR_W_RADL, IDR_N_LP):
        poc_lsb, begin, sets = reader.bits(sps.poc_bits), reader.position, sps.reference_sets
        if not reader.flag():
            short_term = read_reference_set(reader, sets, in_slice=True)
        else:
            short_term = sets[_read_index(reader, len(sets))]
        long_term = tuple(_read_long_term(reader, sps))
    header = SliceHeader(
        sps, pps, kind_of_unit, (unit[1] & 7) - 1, kind, poc_lsb, short_term, long_term,
        reader.span(begin, reader.position), output, reader.position,
    )  # fmt: skip
    if pps.has_entry_points:
        with suppress(HeaderError):  # Only a cross-check is lost.
            header = replace(header, least_size=read_tail(reader, header).least_size)
    return start, header


def read_tail(reader: BitReader, header: SliceHeader) -> Tail:
    """Read on to the end of the entry points."""
    sps, pps = header.sps, header.pps
    reader.bits(header.tail_start - reader.position)
    temporal_motion = not header.is_idr and sps.temporal_motion and reader.flag()
    sao = reader.bits(sps.sao * (2 if sps.chroma_format else 1))
    tail = Tail() if header.kind == "I" else _read_prediction(reader, header, temporal_motion)
    for _ in range(3 if pps.has_chroma_offsets else 1):
        reader.se()
    reader.bits(pps.has_chroma_offset_lists)
    deblocking = pps.deblocking
    if pps.deblocking_override and reader.flag() and (deblocking := not reader.flag()):
        reader.se(), reader.se()
    reader.bits(pps.filters_across_slices and bool(sao or deblocking))
    count = reader.ue(sps.rows * sps.columns) if pps.has_entry_points else 0
    bits = reader.ue(31) + 1 if count else 0
    size = sum(reader.bits(bits) + 1 for _ in range(count))
    tail.least_size = size and size + 2 + reader.position // 8
    return tail


def _read_prediction(reader: BitReader, header: SliceHeader, temporal_motion: bool) -> Tail:
    pps, is_b = header.pps, header.kind == "B"
    lengths = pps.list_lengths[: 1 + is_b]
    if reader.flag():
        lengths = tuple(reader.ue(14) + 1 for _ in lengths)
    usable = header.used_references
    for length in lengths if pps.has_list_modification and usable > 1 else ():
        reader.bits(length * (usable - 1).bit_length() * reader.flag())
    reader.bits(is_b + pps.has_cabac_init)
    tail, begin = Tail(lengths), reader.position
    if temporal_motion:
        side = int(is_b and not reader.flag())
        tail.collocated = side, reader.ue() if lengths[side] > 1 else 0
        tail.choice_bits = range(begin, reader.position)
    if pps.weighted_b if is_b else pps.weighted_p:
        values = (2, 4) if header.sps.chroma_format else (2,)
        for _ in values:
            reader.ue()
        for length in lengths:
            for _ in range(sum(count * reader.bits(length).bit_count() for count in values)):
                reader.se()
    reader.ue()  # Merge candidates.
    return tail


def _read_index(reader: BitReader, count: int) -> int:
    if (index := reader.bits(max(count - 1, 0).bit_length())) >= count:
        raise HeaderError("the slice names an unknown reference set")
    return index


def _read_long_term(reader: BitReader, sps: Sps) -> Iterator[LongTerm]:
    if sps.long_term is None:
        return
    listed = reader.ue(len(sps.long_term)) if sps.long_term else 0
    wraps = 0
    for index in range(listed + reader.ue(32)):
        if index < listed:
            lsb, used = sps.long_term[_read_index(reader, len(sps.long_term))]
        else:
            lsb, used = reader.bits(sps.poc_bits), reader.flag()
        if index == listed:  # The differences add up within each of the two lists (7-52).
            wraps = 0
        if has_high_bits := reader.flag():
            wraps += reader.ue()
        yield LongTerm(lsb, used, wraps if has_high_bits else None)
