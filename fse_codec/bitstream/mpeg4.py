"""MPEG-4 part 2 video (ISO/IEC 14496-2)."""

from __future__ import annotations

import re
from dataclasses import replace
from itertools import islice

from fse_codec.bitstream.packet import ReceivedPacket, Transport
from fse_codec.bitstream.picture import Kind
from fse_codec.bitstream.unnumbered import StartCodeReader, Unnumbered

_VIDEO_OBJECT_PLANE = re.compile(b"\x00\x00\x01\xb6(.)", re.DOTALL)
_KINDS: tuple[Kind, ...] = ("I", "P", "B", "P")  # By vop_coding_type (6.3.5); the last is a sprite.
_PACKED = re.compile(rb"\x00\x00\x01\xb2DivX\d+(?:b|Build)\d+(p?)")
# Bytes, as FFmpeg counts them: a picture this short has no blocks, and a placeholder is no longer.
_UNCODED, _LONGEST_PLACEHOLDER = 7, 19


class Mpeg4Reader(StartCodeReader):
    """DivX and Xvid may pack a B-picture behind its anchor, and later send a placeholder for it.

    FFmpeg then decodes each B-picture one packet late. We unpack them, so that a packet's kind and
    gaps are those of the picture that comes out of it.
    """

    def __init__(self, transport: Transport) -> None:
        super().__init__(transport)
        self._is_packed = False
        self._delayed: ReceivedPacket | None = None

    def configure(self, extradata: bytes) -> None:
        if found := _PACKED.search(extradata):
            self._is_packed = bool(found[1])

    def restart(self) -> None:
        super().restart()
        self._delayed = None

    def _examine(self, packet: ReceivedPacket) -> ReceivedPacket:
        self.configure(packet.data[:512])
        return super()._examine(self._unpacked(packet) if self._is_packed else packet)

    def _unpacked(self, packet: ReceivedPacket) -> ReceivedPacket:
        delayed, self._delayed = self._delayed, None
        planes = list(islice(_VIDEO_OBJECT_PLANE.finditer(packet.data), 2))
        kinds = [_KINDS[plane[1][0] >> 6] for plane in planes]
        if len(planes) == 2:
            packet, rest = _split(packet, planes[1].start())
            self._delayed = rest if kinds[1] == "B" and len(rest.data) > _UNCODED else None
        elif delayed and kinds and not packet.loss_before:
            if kinds == ["B"] and len(packet.data) > _UNCODED:
                self._delayed = packet
            if self._delayed or (len(packet.data) <= _LONGEST_PLACEHOLDER and not packet.gaps):
                return replace(delayed, stamp=replace(packet.stamp, key=False))
        return packet

    def _kind(self, arrival: Unnumbered) -> Kind:
        data = arrival.part.data
        if not (found := _VIDEO_OBJECT_PLANE.search(data)):
            return super()._kind(arrival)
        kind = _KINDS[found[1][0] >> 6]
        # An intra picture with no blocks refreshes nothing.
        return "P" if kind == "I" and len(data) - found.start() <= _UNCODED else kind


def _split(packet: ReceivedPacket, at: int) -> tuple[ReceivedPacket, ReceivedPacket]:
    """A gap that covers the place goes to both parts."""
    before = (
        replace(g, length=min(g.length, at - g.offset)) for g in packet.gaps if g.offset <= at
    )
    after = (
        replace(g, offset=max(g.offset - at, 0), length=min(g.length, g.offset + g.length - at))
        for g in packet.gaps
        if g.offset + g.length > at
    )
    first = replace(packet, data=packet.data[:at], gaps=tuple(before))
    return first, ReceivedPacket(packet.data[at:], gaps=tuple(after))
