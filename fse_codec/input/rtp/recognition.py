"""Tells a video stream's payload format from its packets, where no description names it."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from itertools import pairwise

from fse_codec.bitstream.nal import Framing
from fse_codec.input.mpegts.header import PACKET, SYNC
from fse_codec.input.rtp.packet import RtpPacket, distance
from fse_codec.input.rtp.payloads import vp8, vp9
from fse_codec.input.rtp.payloads.base import PayloadError
from fse_codec.input.rtp.payloads.jpeg import read_jpeg
from fse_codec.input.rtp.sdp import STATIC_FORMATS, TRANSPORT_STREAM, PayloadFormat

SAMPLE = 8
"""Packets of a live stream between two attempts to recognise it."""

_VALID_SHARE = 0.9  # Encrypted and foreign payloads fit a header's rules far less often.
_H264_PROFILES = {44, 66, 77, 88, 100, 110, 118, 122, 128, 244}
_MPEG4_SEQUENCE, _MPEG4_PICTURE = b"\0\0\1\xb0", b"\0\0\1\xb6"

Test = Callable[[RtpPacket], bool]


def recognise(packets: Sequence[RtpPacket]) -> PayloadFormat | None:
    """The packets are of one payload type. Nearly all have to obey a format's rules, and one has
    to hold something that only this format has, such as a parameter set."""
    packets = [packet for packet in packets if packet.payload]
    if packets and packets[0].payload_type in STATIC_FORMATS:
        return STATIC_FORMATS[packets[0].payload_type]
    for encoding, (is_valid, is_proof) in _TESTS.items():
        valid = [packet for packet in packets if is_valid(packet)]
        if len(valid) >= _VALID_SHARE * len(packets) and any(map(is_proof, valid)):
            return PayloadFormat(encoding)
    return None


def is_stream(packets: Sequence[RtpPacket]) -> bool:
    """Whether they are numbered like RTP, and are not other traffic with a similar first byte."""
    steps = [distance(a.sequence, b.sequence, 16) for a, b in pairwise(packets)]
    return bool(steps) and 3 * sum(0 < step < 100 for step in steps) >= len(steps)


def is_transport(data: bytes) -> bool:
    """Whether a datagram consists of whole MPEG-TS packets."""
    return not len(data) % PACKET and set(data[::PACKET]) == {SYNC}


def begins_transport(data: bytes) -> bool:
    """The same, but it may end inside one, as FFmpeg's datagrams of 1472 bytes do."""
    return is_transport(data) or (len(data) > 2 * PACKET and set(data[::PACKET]) == {SYNC})


def _is_h264(packet: RtpPacket) -> bool:
    first, second = packet.payload[0], int.from_bytes(packet.payload[1:2])
    if first & 31 == 28:
        return first < 0x80 and second < 0xC0 and 1 <= second & 31 <= 23
    return first < 0x80 and first & 31 in (1, 5, 6, 7, 8, 9, 10, 11, 12, 14, 15, 20, 24, 30)


def _has_h264_sps(packet: RtpPacket) -> bool:
    payload = packet.payload
    if payload[0] & 31 == 28:
        units = [payload[1:]] if payload[1] & 0x80 else []
    else:
        units = _aggregated(payload[1:]) if payload[0] & 31 == 24 else [payload]
    return any(
        len(unit) > 5 and unit[0] & 31 == 7 and unit[1] in _H264_PROFILES and not unit[2] & 3
        for unit in units
    )


def _is_hevc(packet: RtpPacket) -> bool:
    """In the base layer, with a temporal id (H.265, 7.3.1.2)."""
    payload = packet.payload
    return len(payload) > 2 and not payload[0] & 0x81 and payload[0] < 100 and 0 < payload[1] < 8


def _has_hevc_vps(packet: RtpPacket) -> bool:
    payload = packet.payload
    units = _aggregated(payload[2:]) if payload[0] >> 1 == 48 else [payload]
    return any(unit[:2] == b"\x40\x01" and unit[4:6] == b"\xff\xff" for unit in units)


def _aggregated(body: bytes) -> list[bytes]:
    return Framing(2).split(body)[0]


def _is_readable(read: Callable[[RtpPacket], object]) -> Test:
    def test(packet: RtpPacket) -> bool:
        try:
            return bool(read(packet))
        except PayloadError:
            return False

    return test


def _has_vp8_key_frame(packet: RtpPacket) -> bool:
    piece = vp8.read_vp8(packet)
    return piece.begins_unit and vp8.is_key_frame(piece.data)


def _begins_jpeg(packet: RtpPacket) -> bool:
    return packet.payload[:4] == bytes(4) and len(packet.payload) > 100


def _holds_transport(packet: RtpPacket) -> bool:
    return is_transport(packet.payload)


def _has_vp9_key_frame(packet: RtpPacket) -> bool:
    piece = vp9.read_vp9(packet)
    return piece.begins_unit and vp9.is_key_frame(piece.data)


def _has_mpeg4_headers(packet: RtpPacket) -> bool:
    return packet.payload.startswith(_MPEG4_SEQUENCE) and _MPEG4_PICTURE in packet.payload


_TESTS: dict[str, tuple[Test, Test]] = {
    TRANSPORT_STREAM: (_holds_transport, _holds_transport),
    "H265": (_is_hevc, _has_hevc_vps),
    "H264": (_is_h264, _has_h264_sps),
    "VP8": (_is_readable(vp8.read_vp8), _has_vp8_key_frame),
    "JPEG": (_is_readable(read_jpeg), _begins_jpeg),
    "VP9": (_is_readable(vp9.read_vp9), _has_vp9_key_frame),
    "MP4V-ES": (bool, _has_mpeg4_headers),
}
