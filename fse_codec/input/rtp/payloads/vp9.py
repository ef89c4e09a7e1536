"""VP9 (RFC 9628), with one spatial layer."""

from __future__ import annotations

from fse_codec.input.rtp.packet import RtpPacket
from fse_codec.input.rtp.payloads.base import PayloadError
from fse_codec.input.rtp.payloads.vp8 import NumberedPiece, Vp8Depacketiser, read_picture_id

_SYNC_CODE = b"\x49\x83\x42"  # After a key frame's first byte, in profiles 0 to 2.


def read_vp9(packet: RtpPacket) -> NumberedPiece:
    """The payload descriptor (4.2)."""
    payload, at, picture_id = packet.payload, 1, None
    flags = (bool(payload[0] & 0x80 >> bit) for bit in range(7))
    has_id, is_predicted, has_layers, is_flexible, begins, ends, has_structure = flags
    try:
        if has_id:
            picture_id, at = read_picture_id(payload, at)
        at += has_layers * (1 if is_flexible else 2)
        has_reference = is_flexible and is_predicted
        while has_reference:
            has_reference, at = bool(payload[at] & 1), at + 1
        if has_structure:
            at = _skip_structure(payload, at)
    except IndexError:
        raise PayloadError from None
    if at > len(payload):
        raise PayloadError
    return NumberedPiece(payload[at:], begins, ends, begins, ends, picture_id)


def _skip_structure(payload: bytes, at: int) -> int:
    """The scalability structure (4.2.1): the layers' sizes, and a group of pictures."""
    flags, at = payload[at], at + 1
    if flags & 0x10:
        at += 4 * ((flags >> 5) + 1)
    if flags & 0x08:
        pictures, at = payload[at], at + 1
        for _ in range(pictures):
            at += 1 + (payload[at] >> 2 & 3)
    return at


def is_key_frame(data: bytes) -> bool:
    return data[1:4] == _SYNC_CODE and data[0] >> 6 == 2


class Vp9Depacketiser(Vp8Depacketiser):
    codec = "vp9"

    def _read(self, packet: RtpPacket) -> NumberedPiece:
        return read_vp9(packet)

    def _is_key(self, data: bytes) -> bool:
        return is_key_frame(data)
