"""RTP packets (RFC 3550, 5.1), and what we need of RTCP (6.4.1, 6.6)."""

from __future__ import annotations

import struct
from collections.abc import Iterator
from typing import NamedTuple

_HEADER = struct.Struct(">BBHII")
_VERSION = 2
_SENDER_REPORT, _GOODBYE = 200, 203
_RTCP_TYPES = range(192, 224)  # No RTP packet has these in its second byte (RFC 5761, 4).


class RtpPacket(NamedTuple):
    payload_type: int
    marker: bool
    sequence: int
    timestamp: int
    ssrc: int
    payload: bytes
    arrival: float = 0.0
    """In seconds, on any clock."""

    def to_bytes(self) -> bytes:
        second = self.marker << 7 | self.payload_type
        fields = self.sequence % (1 << 16), self.timestamp % (1 << 32), self.ssrc
        return _HEADER.pack(_VERSION << 6, second, *fields) + self.payload


class SenderReport(NamedTuple):
    """Ties a stream's timestamps to the clock that it shares with the sender's other streams."""

    seconds: float
    timestamp: int


class Goodbye(NamedTuple):
    ssrc: int


def is_rtcp(data: bytes) -> bool:
    return len(data) >= 8 and data[0] >> 6 == _VERSION and data[1] in _RTCP_TYPES


def is_rtp(data: bytes) -> bool:
    return len(data) >= _HEADER.size and data[0] >> 6 == _VERSION and data[1] not in _RTCP_TYPES


def read_rtp(data: bytes, arrival: float = 0.0) -> RtpPacket | None:
    """None for all else that may share the port, such as RTCP and STUN."""
    if not is_rtp(data):
        return None
    first, second, sequence, timestamp, ssrc = _HEADER.unpack_from(data)
    start = _HEADER.size + 4 * (first & 15)  # After the contributing sources.
    if first & 0x10:  # A header extension (5.3.1).
        start += 4 + 4 * int.from_bytes(data[start + 2 : start + 4])
    end = len(data) - data[-1] if first & 0x20 else len(data)  # Before the padding.
    if start > end:
        return None
    marker = bool(second & 0x80)
    return RtpPacket(second & 0x7F, marker, sequence, timestamp, ssrc, data[start:end], arrival)


def read_rtcp(data: bytes) -> Iterator[SenderReport | Goodbye]:
    """The parts of a compound packet that matter to a receiver."""
    while is_rtcp(data):
        size = 4 + 4 * int.from_bytes(data[2:4])
        part, data = data[:size], data[size:]
        if part[1] == _SENDER_REPORT and len(part) >= 20:
            yield SenderReport(int.from_bytes(part[8:16]) / (1 << 32), int.from_bytes(part[16:20]))
        elif part[1] == _GOODBYE:
            yield Goodbye(int.from_bytes(part[4:8]))


def distance(start: int, end: int, bits: int) -> int:
    """The shorter way from one value of a wrapping counter to another; negative if backwards."""
    half = 1 << bits - 1
    return (end - start + half) % (2 * half) - half
