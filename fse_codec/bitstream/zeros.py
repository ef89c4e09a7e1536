"""Runs of zero bytes: what a failed sector reads as, and also what padding is made of."""

from __future__ import annotations

import re
from dataclasses import replace

from fse_codec.bitstream.packet import Gap, GapKind, ReceivedPacket
from fse_codec.bitstream.picture import CodedPicture
from fse_codec.picture import Cause

SECTOR = 512
"""Bytes. The least that a disk or a card loses."""
SHORTEST_RUN = 32
"""Bytes. It is less than a sector, which may lie across the border between two packets."""

_HEADER = 8
_ZEROS = re.compile(b"\0*")


def zero_runs(data: bytes, shortest: int = SHORTEST_RUN) -> list[range]:
    needle, runs, end = bytes(shortest), [], 0
    while (start := data.find(needle, end)) >= 0:
        match = _ZEROS.match(data, start)
        assert match
        end = match.end()
        runs.append(range(start, end))
    return runs


def zeroed(run: range, kind: GapKind = GapKind.CUT) -> Gap:
    return Gap(run.start, Cause.ZEROED_BYTES, kind, len(run))


def zeroed_start(data: bytes) -> list[Gap]:
    """For a codec whose pictures begin with a header that cannot be all zeros."""
    return [zeroed(zero_runs(data, _HEADER)[0])] if data.startswith(bytes(_HEADER)) else []


def zeros_inside_units(data: bytes) -> list[Gap]:
    """For the MPEG codecs, where zeros may only stand before a start code (H.262 5.2.3)."""
    return [
        zeroed(run)
        for run in zero_runs(data)
        if len(run) == len(data) or data[run.stop : run.stop + 1] not in (b"", b"\x01")
    ]


def with_gaps(packet: ReceivedPacket, found: list[Gap]) -> ReceivedPacket:
    """Add the gaps that the packet's own bytes give away to those that the input knew of."""
    known = [gap for gap in packet.gaps if gap.kind is not GapKind.SUSPECT]
    new = [
        gap
        for gap in found
        if gap.kind is GapKind.SUSPECT or not any(_touch(gap, other) for other in known)
    ]
    if not new:
        return packet
    return replace(packet, gaps=tuple(sorted((*packet.gaps, *new), key=lambda gap: gap.offset)))


def with_suspect_gap(picture: CodedPicture, gap: Gap) -> CodedPicture:
    """For damage that only decoding the picture has proven."""
    gaps = (*picture.reception.gaps, replace(gap, kind=GapKind.SUSPECT))
    return replace(picture, reception=replace(picture.reception, gaps=gaps))


def _touch(one: Gap, other: Gap) -> bool:
    return one.offset <= other.offset + other.length and other.offset <= one.offset + one.length
