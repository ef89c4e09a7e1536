"""VP8 (RFC 7741)."""

from __future__ import annotations

from dataclasses import dataclass

from fse_codec.bitstream.packet import ReceivedPacket
from fse_codec.input.rtp.packet import RtpPacket
from fse_codec.input.rtp.payloads.base import Depacketiser, Draft, PayloadError, Piece
from fse_codec.input.rtp.sdp import PayloadFormat

_KEY_FRAME_CODE = b"\x9d\x01\x2a"  # After the three bytes of the frame tag (RFC 6386, 9.1).


@dataclass
class NumberedPiece(Piece):
    picture_id: int | None


def read_picture_id(payload: bytes, at: int) -> tuple[int, int]:
    """It, of 7 or 15 bits, and where it ends."""
    end = at + (2 if payload[at] & 0x80 else 1)
    return int.from_bytes(payload[at:end]) & 0x7FFF, end


def read_vp8(packet: RtpPacket) -> NumberedPiece:
    """The payload descriptor (4.2)."""
    payload, at, picture_id = packet.payload, 1, None
    try:
        if payload[0] & 0x80:
            present, at = payload[1], 2
            if present & 0x80:
                picture_id, at = read_picture_id(payload, at)
            at += bool(present & 0x40) + bool(present & 0x30)  # The temporal layer's fields.
    except IndexError:
        raise PayloadError from None
    if at > len(payload):
        raise PayloadError
    begins = payload[0] & 0x17 == 0x10  # The start of the first partition.
    return NumberedPiece(payload[at:], begins, packet.marker, begins, packet.marker, picture_id)


def is_key_frame(data: bytes) -> bool:
    return data[3:6] == _KEY_FRAME_CODE and not data[0] & 1


class Vp8Depacketiser(Depacketiser):
    codec = "vp8"

    def __init__(self, format: PayloadFormat) -> None:
        super().__init__(format)
        self._last_id: int | None = None

    def _read(self, packet: RtpPacket) -> Piece:
        return read_vp8(packet)

    def _is_key(self, data: bytes) -> bool:
        return is_key_frame(data)

    def _follows_directly(self, piece: Piece) -> bool:
        """Then what was lost was padding or error correction, which share the numbers."""
        assert isinstance(piece, NumberedPiece)
        return self._last_id is not None and piece.picture_id == self._last_id + 1

    def _append(self, draft: Draft, piece: Piece) -> None:
        assert isinstance(piece, NumberedPiece)
        self._last_id = piece.picture_id
        draft.data += piece.data

    def _finish(self, draft: Draft) -> list[ReceivedPacket]:
        if draft.gaps and draft.gaps[0].offset == 0:  # Nothing can be read without the header.
            del draft.data[:], draft.gaps[1:]
        return super()._finish(draft)
