"""JPEG (RFC 2435). Only the scan is sent, so its headers (T.81, B.2) are written anew."""

from __future__ import annotations

import struct
from dataclasses import dataclass, replace

from fse_codec.bitstream.jpeg.layout import (
    END_OF_IMAGE,
    HUFFMAN,
    QUANTISATION,
    RESTART_INTERVAL,
    SCAN,
    START_OF_IMAGE,
    standard_segments,
)
from fse_codec.bitstream.packet import ReceivedPacket
from fse_codec.input.rtp.packet import RtpPacket
from fse_codec.input.rtp.payloads.base import Depacketiser, Draft, PayloadError, Piece
from fse_codec.input.rtp.sdp import PayloadFormat
from fse_codec.picture import Cause

_FRAME = 0xC0  # Baseline.
_LUMA_SAMPLING = {0: 0x21, 1: 0x22}  # By type (4.1): 4:2:2 and 4:2:0.
_HAS_RESTART_MARKERS = 64  # Added to the type.
_FIRST_SENT_TABLE = 128  # From this Q on, the tables come in the picture's first packet (3.1.8).


@dataclass
class JpegPiece(Piece):
    offset: int
    sampling: int
    quality: int
    width: int
    height: int
    restart_interval: int
    tables: list[bytes]


def read_jpeg(packet: RtpPacket) -> JpegPiece:
    """The main header (3.1), and those for restart markers (3.1.7) and tables (3.1.8)."""
    payload, at, interval = packet.payload, 8, 0
    tables: list[bytes] = []
    if len(payload) < at:
        raise PayloadError
    offset, (kind, quality, width, height) = int.from_bytes(payload[1:4]), payload[4:8]
    if kind & _HAS_RESTART_MARKERS:
        interval, at = int.from_bytes(payload[at : at + 2]), at + 4
    if quality >= _FIRST_SENT_TABLE and not offset:
        precisions = int.from_bytes(payload[at + 1 : at + 2])
        at, end = at + 4, at + 4 + int.from_bytes(payload[at + 2 : at + 4])
        while at + (size := 64 << (precisions >> len(tables) & 1)) <= end and len(tables) < 3:
            tables.append(payload[at : at + size])
            at += size
        at = end
    sampling = _LUMA_SAMPLING.get(kind & ~_HAS_RESTART_MARKERS)
    if at > len(payload) or not (sampling and width and height and quality):
        raise PayloadError
    place = not offset, packet.marker, not offset, packet.marker
    return JpegPiece(
        payload[at:], *place, offset, sampling, quality, 8 * width, 8 * height, interval, tables
    )


class JpegDepacketiser(Depacketiser):
    codec = "mjpeg"

    def __init__(self, format: PayloadFormat) -> None:
        super().__init__(format)
        self._sent_tables: dict[int, list[bytes]] = {}  # By Q.
        self._scan_start = 0

    def _read(self, packet: RtpPacket) -> Piece:
        return read_jpeg(packet)

    def _is_key(self, data: bytes) -> bool:
        return True

    def _ends_before(self, draft: Draft, piece: Piece, pts: int) -> bool:
        assert isinstance(piece, JpegPiece)
        goes_back = self._scan_start + piece.offset < len(draft.data)
        return super()._ends_before(draft, piece, pts) or goes_back

    def _append(self, draft: Draft, piece: Piece) -> None:
        assert isinstance(piece, JpegPiece)
        if not draft.data:
            draft.data += _headers(piece, self._tables(draft, piece))
            self._scan_start = len(draft.data)
            draft.gaps = [replace(gap, offset=self._scan_start) for gap in draft.gaps]
        # The offsets tell the exact size of a hole, so what follows it keeps its place.
        if (missing := self._scan_start + piece.offset - len(draft.data)) > 0:
            draft.add_gap(Cause.PACKET_LOSS)
            draft.gaps[-1] = replace(draft.gaps[-1], length=missing)
            draft.data += bytes(missing)
        draft.data += piece.data

    def _tables(self, draft: Draft, piece: JpegPiece) -> list[bytes]:
        if piece.quality < _FIRST_SENT_TABLE:
            return _standard_tables(min(piece.quality, 99))
        if piece.tables:
            self._sent_tables[piece.quality] = piece.tables
        elif piece.quality not in self._sent_tables:  # They came before we joined, or were lost.
            draft.add_gap(Cause.MISSING_START)
        return self._sent_tables.get(piece.quality) or _standard_tables(75)

    def _finish(self, draft: Draft) -> list[ReceivedPacket]:
        if draft.last and draft.last.ends_picture and not draft.data.endswith(END_OF_IMAGE):
            draft.data += END_OF_IMAGE
        return super()._finish(draft)


def _headers(piece: JpegPiece, tables: list[bytes]) -> bytes:
    segments = [
        _segment(QUANTISATION, bytes([(len(table) > 64) << 4 | index]) + table)
        for index, table in enumerate(tables)
    ]
    segments += [_segment(HUFFMAN, table) for table in standard_segments(HUFFMAN)]
    if piece.restart_interval:
        segments.append(_segment(RESTART_INTERVAL, piece.restart_interval.to_bytes(2)))
    last = len(tables) - 1
    components = bytes([1, piece.sampling, 0, 2, 0x11, min(1, last), 3, 0x11, last])
    size = struct.pack(">BHHB", 8, piece.height, piece.width, 3)
    segments.append(_segment(_FRAME, size + components))
    segments.append(_segment(SCAN, bytes([3, 1, 0x00, 2, 0x11, 3, 0x11, 0, 63, 0])))
    return START_OF_IMAGE + b"".join(segments)


def _segment(marker: int, body: bytes) -> bytes:
    return struct.pack(">BBH", 0xFF, marker, 2 + len(body)) + body


def _standard_tables(quality: int) -> list[bytes]:
    """libjpeg scales the tables of T.81, Annex K, as the RFC does (4.2)."""
    joined = b"".join(standard_segments(QUANTISATION, quality))
    return [joined[1:65], joined[66:130]]
