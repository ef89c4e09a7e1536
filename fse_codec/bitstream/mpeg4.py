"""MPEG-4 part 2 video (ISO/IEC 14496-2)."""

from __future__ import annotations

import re
from dataclasses import replace
from itertools import islice

from fse_codec.bitstream.bits import BitReader, HeaderError
from fse_codec.bitstream.packet import ReceivedPacket, Transport
from fse_codec.bitstream.picture import Coding, Kind
from fse_codec.bitstream.unnumbered import StartCodeReader, Unnumbered

_VIDEO_OBJECT_PLANE = re.compile(b"\x00\x00\x01\xb6(.)", re.DOTALL)
_VIDEO_OBJECT_LAYER = re.compile(b"\x00\x00\x01[\x20-\x2f](.{1,32})", re.DOTALL)
_EXTENDED_ASPECT, _BUFFER_PARAMETER_BITS, _RECTANGULAR = 15, 79, 0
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
        self._size: tuple[int, int] | None = None

    def configure(self, extradata: bytes) -> None:
        self._size = _layer_size(extradata) or self._size
        self._note_packing(extradata)

    def _note_packing(self, headers: bytes) -> None:
        if found := _PACKED.search(headers):
            self._is_packed = bool(found[1])

    def restart(self) -> None:
        super().restart()
        self._delayed = None

    def _examine(self, packet: ReceivedPacket) -> ReceivedPacket:
        self._note_packing(packet.data[:512])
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

    def _coding(self, arrival: Unnumbered) -> Coding:
        self._size = _layer_size(arrival.part.data[:512]) or self._size
        return Coding(buffer_layout=self._size)

    def _kind(self, arrival: Unnumbered) -> Kind:
        data = arrival.part.data
        if not (found := _VIDEO_OBJECT_PLANE.search(data)):
            return super()._kind(arrival)
        kind = _KINDS[found[1][0] >> 6]
        # An intra picture with no blocks refreshes nothing.
        return "P" if kind == "I" and len(data) - found.start() <= _UNCODED else kind


def _layer_size(headers: bytes) -> tuple[int, int] | None:
    """The width and height in a video object layer's header (6.2.3), if there is a valid one."""
    if not (found := _VIDEO_OBJECT_LAYER.search(headers)):
        return None
    bits = BitReader(found[1])
    try:
        bits.bits(9)  # Random access, and the type of object.
        if bits.flag():
            bits.bits(7)  # Version and priority.
        if bits.bits(4) == _EXTENDED_ASPECT:
            bits.bits(16)
        if bits.flag():
            bits.bits(3)  # Chroma format and low delay.
            bits.bits(_BUFFER_PARAMETER_BITS if bits.flag() else 0)
        shape, markers = bits.bits(2), [bits.flag()]
        ticks_per_second = bits.bits(16)
        markers.append(bits.flag())
        if bits.flag():
            bits.bits(max((ticks_per_second - 1).bit_length(), 1))  # The fixed period.
        markers.append(bits.flag())
        width = bits.bits(13)
        markers.append(bits.flag())
        height = bits.bits(13)
    except HeaderError:
        return None
    return (width, height) if shape == _RECTANGULAR and all(markers) else None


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
