"""Slice headers (H.264 7.3.3), up to the reference marking, and the SEI messages we use."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from enum import IntEnum

from fse_codec.bitstream.bits import BitReader, HeaderError
from fse_codec.bitstream.h264.parameter_sets import Pps, Sps
from fse_codec.bitstream.nal import unescape
from fse_codec.bitstream.picture import Kind

NON_IDR, IDR, SEI, SPS, PPS = 1, 5, 6, 7, 8
_KINDS: tuple[Kind, ...] = ("P", "B", "I", "P", "I")  # By slice_type (table 7-6).
_USUAL_HEADER, _LONGEST_HEADER = 48, 1024  # Bytes.
_MARKING_ARGUMENTS = (0, 1, 1, 2, 1, 0, 1)


class Marking(IntEnum):
    """The values of memory_management_control_operation (table 7-9)."""

    FORGET_SHORT_TERM = 1
    FORGET_LONG_TERM = 2
    SHORT_TO_LONG_TERM = 3
    LIMIT_LONG_TERM = 4
    RESET = 5
    KEEP_AS_LONG_TERM = 6


@dataclass(frozen=True)
class SliceHeader:
    sps: Sps
    kind: Kind
    is_idr: bool
    is_reference: bool
    frame_num: int
    parity: int | None = None
    idr_id: int = 0
    poc_lsb: int = 0
    poc_delta: int = 0
    active_references: tuple[int, ...] = ()
    """The length of each reference list."""
    reordering: tuple[tuple[tuple[int, int], ...], ...] = ()
    marking: tuple[tuple[int, ...], ...] | None = None
    """Memory management operations with their arguments; None for the sliding window."""
    cabac: bool = True

    @property
    def identity(self) -> tuple[int | None, ...]:
        order = self.frame_num, self.parity, self.poc_lsb, self.poc_delta
        return *order, self.is_idr, self.idr_id, self.is_reference


class SliceParser:
    """Parses slice headers, reusing the last result while the bits stay the same."""

    def __init__(self, sequences: Mapping[int, Sps], pictures: Mapping[int, Pps]) -> None:
        self._sequences, self._pictures = sequences, pictures
        self._last: tuple[int, tuple[int, int], SliceHeader] | None = None

    def forget(self) -> None:
        self._last = None

    def read(self, unit: bytes) -> tuple[int, SliceHeader]:
        """The first macroblock (or macroblock pair) and the header."""
        try:
            return self._read(unit[:_USUAL_HEADER])
        except HeaderError:
            return self._read(unit[:_LONGEST_HEADER])

    def _read(self, unit: bytes) -> tuple[int, SliceHeader]:
        reader = BitReader(unescape(unit[1:]))
        start, begin = reader.ue(), reader.position
        last = self._last
        if not (
            last
            and last[0] == unit[0]
            and last[1][1] <= reader.left
            and reader.span(begin, begin + last[1][1]) == last[1]
        ):
            header = self._read_fields(reader, unit[0])
            last = self._last = unit[0], reader.span(begin, reader.position), header
        sps = last[2].sps
        if start >= sps.columns * sps.rows >> (sps.mbaff or last[2].parity is not None):
            raise HeaderError("the slice starts outside the picture")
        return start, last[2]

    def _read_fields(self, reader: BitReader, first_byte: int) -> SliceHeader:
        is_idr, is_reference = first_byte & 31 == IDR, bool(first_byte & 0x60)
        kind = _KINDS[reader.ue(9) % 5]
        pps = self._pictures.get(reader.ue(255))
        if pps is None or (sps := self._sequences.get(pps.sps_id)) is None:
            raise HeaderError("the slice's parameter sets are unknown")
        frame_num = reader.bits(sps.frame_num_bits)
        if first_byte & 0x80 or (is_idr and kind != "I"):
            raise HeaderError("the slice header is corrupt")
        parity = reader.bits(1) if not sps.frames_only and reader.flag() else None
        idr_id = reader.ue() if is_idr else 0
        poc_lsb = reader.bits(sps.poc_bits)
        poc_delta = 0 if sps.poc_deltas_absent else reader.se()
        if pps.has_bottom_poc and parity is None and (sps.poc_bits or not sps.poc_deltas_absent):
            reader.se()
        if pps.has_redundant_count and reader.ue():
            raise HeaderError("a redundant slice")
        if kind == "B":
            reader.flag()  # Spatial direct prediction.
        active = pps.active_references[: "IPB".index(kind)]
        if active and reader.flag():
            active = tuple(reader.ue(31) + 1 for _ in active)
        reordering = tuple(tuple(read_reordering(reader)) for _ in active)
        if pps.weighted_p if kind == "P" else kind == "B" and pps.weighted_b == 1:
            skip_weights(reader, sum(active), sps.chroma_format > 0)
        marking: tuple[tuple[int, ...], ...] | None = None
        if is_idr and is_reference:
            marking = ((Marking.KEEP_AS_LONG_TERM, 0),) if reader.bits(2) & 1 else None
        elif is_reference and reader.flag():
            marking = tuple(read_marking(reader))
        return SliceHeader(
            sps, kind, is_idr, is_reference, frame_num, parity, idr_id, poc_lsb, poc_delta,
            active, reordering, marking, pps.cabac,
        )  # fmt: skip


def read_reordering(reader: BitReader) -> Iterator[tuple[int, int]]:
    if reader.flag():
        while (operation := reader.ue(3)) != 3:
            yield operation, reader.ue()


def read_marking(reader: BitReader) -> Iterator[tuple[int, ...]]:
    while operation := reader.ue(6):
        yield operation, *(reader.ue() for _ in range(_MARKING_ARGUMENTS[operation]))


def skip_weights(reader: BitReader, references: int, has_chroma: bool) -> None:
    values = (2, 4) if has_chroma else (2,)
    for _ in values:
        reader.ue()
    for count in values * references:
        for _ in range(count if reader.flag() else 0):
            reader.se()


def read_sei(unit: bytes) -> Iterator[tuple[int, bytes]]:
    """The type and payload of each message (7.3.2.3.1)."""
    data, at = unescape(unit), 1
    while at + 2 < len(data):
        numbers = []
        for _ in range(2):
            begin = at
            while data[at : at + 1] == b"\xff":
                at += 1
            at += 1
            numbers.append(sum(data[begin:at]))
        yield numbers[0], data[at : at + numbers[1]]
        at += numbers[1]
