"""Writes small H.264 streams with tools that x264 lacks: long-term references, fields, gaps.

An intra picture is flat, in raw samples. A P-picture skips every macroblock, so it equals the first
frame of its reference list. That makes each picture show which reference the decoder took.
"""

from dataclasses import dataclass

from streams import Coded

from fse_codec.bitstream.bits import BitWriter
from fse_codec.bitstream.nal import Framing, escape

COLUMNS = ROWS = 4
FRAME_NUM_BITS, POC_BITS = 4, 8


@dataclass(frozen=True)
class Shot:
    level: int | None = None
    """The luma of an intra picture; None for a P-picture."""
    idr: bool = False
    long_term: bool = False
    """For an IDR picture."""
    reordering: tuple = ()
    marking: tuple = ()
    skip_numbers: int = 0


def _unit(first_byte, writer):
    return bytes([first_byte]) + escape(writer.finished())


def _parameter_sets(references, gaps_allowed, fields):
    sps = BitWriter()
    sps.bits(77 << 16 | 30, 24)
    for value in (0, FRAME_NUM_BITS - 4, 0, POC_BITS - 4, references):
        sps.ue(value)
    sps.flag(gaps_allowed)
    sps.ue(COLUMNS - 1), sps.ue((ROWS >> fields) - 1)
    sps.bits(0b00, 2) if fields else sps.flag(1)
    sps.bits(0b100, 3)
    pps = BitWriter()
    pps.bits(0b11_00_111_000_111_000, 16)
    return [_unit(0x67, sps), _unit(0x68, pps)]


def _slice(shot, frame_num, poc, parity):
    writer, idr = BitWriter(), shot.idr and not parity
    writer.ue(0), writer.ue(5 if shot.level is None else 7), writer.ue(0)
    writer.bits(frame_num, FRAME_NUM_BITS)
    if parity is not None:
        writer.bits(2 + parity, 2)
    if idr:
        writer.ue(0)
    writer.bits(poc, POC_BITS)
    if shot.level is None:
        writer.flag(0)
        writer.flag(bool(shot.reordering))
        for value in shot.reordering and (*shot.reordering, 3):
            writer.ue(value)
    if idr:
        writer.bits(shot.long_term, 2)
    else:
        writer.flag(bool(shot.marking))
        for value in shot.marking and (*shot.marking, 0):
            writer.ue(value)
    writer.se(0)
    count = COLUMNS * ROWS >> (parity is not None)
    if shot.level is None:
        writer.ue(count)
    for _ in range(0 if shot.level is None else count):
        writer.ue(25)
        writer.bits(0, -writer.size % 8)
        writer.bits(int.from_bytes(bytes([shot.level]) * 256 + b"\x80" * 128), 8 * 384)
    return _unit(0x65 if idr else 0x61, writer)


def write(shots, *, references=2, gaps_allowed=False, fields=False):
    """One packet per frame or field. With fields, the times count fields."""
    packets, frame_num, poc = [], 0, 0
    for shot in shots:
        frame_num, poc = (0, 0) if shot.idr else (frame_num + 1 + shot.skip_numbers, poc + 2)
        for parity in (0, 1) if fields else (None,):
            units = [_slice(shot, frame_num, poc + (parity or 0), parity)]
            if shot.idr and not parity:
                units[:0] = _parameter_sets(references, gaps_allowed, fields)
            packets.append(Coded(Framing().join(units), len(packets), len(packets)))
    return packets
