"""Splicing MPEG-1 and MPEG-2 video (H.262 6.2.2 and 6.2.3)."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass

import av

from fse_codec.bitstream.mpeg2.frames import COUNT_WRAP
from fse_codec.bitstream.packet import ReceivedPacket
from fse_codec.bitstream.picture import CodedPicture
from fse_codec.writing.splicing.syntax import Syntax

# A sequence header with its extensions, which end where a group or a picture begins.
_SEQUENCE = re.compile(rb"\0\0\x01\xb3.{8}.*?(?=\0\0\x01[\xb8\0]|\Z)", re.DOTALL)
_EXTENSION = re.compile(rb"\0\0\x01\xb5.*?(?=\0\0\x01|\Z)", re.DOTALL)
_GROUP = re.compile(rb"\0\0\x01\xb8.{3}(.)", re.DOTALL)
_PICTURE = re.compile(rb"\0\0\x01\0(..)", re.DOTALL)
_CLOSED, _BROKEN_LINK = 0x40, 0x20
_CLOSED_GROUP = b"\0\0\1\xb8\0\x08\0\x40"  # With a time code of zero.
_SIZE = slice(4, 7)
_FIXED_PART = 12  # Bytes of a sequence header. Its last two bits say whether matrices follow.
_PROGRESSIVE = 8


@dataclass(frozen=True)
class _Recipe:
    sequence: bytes
    """The source's."""

    @property
    def encoder(self) -> str:
        return "mpeg2video" if _EXTENSION.search(self.sequence) else "mpeg1video"

    def options(
        self, model: av.VideoFrame, quantiser: int, delay: int, hdr: Sequence[str]
    ) -> dict[str, str]:
        scale = str(min(max(round(2 ** ((quantiser - 12) / 6)), 1), 31))
        options = {"qmin": scale, "qmax": scale, "bf": str(2 * bool(delay)), "g": "600"}
        # The source's header states the rate, so ours may be any.
        options |= {"sc_threshold": "1000000000", "strict": "experimental"}
        extension = _EXTENSION.search(self.sequence)
        is_interlaced = extension and not int.from_bytes(extension[0][5:6]) & _PROGRESSIVE
        if is_interlaced and -(-model.height // 16) % 2:  # Such a sequence has a row more.
            options["flags"] = "+ildct"
        return options

    def adapt(self, packet: bytes, delay: int) -> bytes:
        """Within a sequence only the matrices may change, so the source's header replaces ours."""
        own, source = _SEQUENCE.search(packet), self.sequence
        if not own or own[0][_SIZE] != source[_SIZE]:
            return packet
        fixed = source[: _FIXED_PART - 1] + bytes([source[_FIXED_PART - 1] & ~3])
        header = fixed + b"".join(_EXTENSION.findall(source))
        return packet[: own.start()] + header + packet[own.end() :]


class Mpeg2Syntax(Syntax):
    keeps_side_data = False

    def __init__(self, extradata: bytes, has_header: bool) -> None:
        super().__init__(extradata, has_header)
        self._sequence = b""
        self._is_after_seam = self._has_had_seam = False
        self._left_out = 0  # Leading pictures of the current group.
        self._learn(extradata)

    def header(self, first: Sequence[ReceivedPacket]) -> bytes:
        for packet in first:
            self.skip(packet)
        return self._sequence

    def copy(self, packet: ReceivedPacket, is_key: bool) -> bytes:
        data = packet.data
        has_sequence = is_key and self._learn(data)
        if self._is_after_seam:
            data = self._close_group(data)
        elif self._left_out and _GROUP.search(data):
            self._left_out = 0
        if self._left_out:
            data = _PICTURE.sub(self._renumber, data)
        # A player that comes from our pictures has our matrices.
        if is_key and not has_sequence and (self._has_had_seam or not self._has_header):
            data = self._sequence + data
        self._is_after_seam = False
        return data

    def skip(self, packet: ReceivedPacket) -> None:
        self._learn(next(packet.runs()).data, is_whole=not packet.gaps)

    def salvage(self, picture: CodedPicture) -> ReceivedPacket:
        return ReceivedPacket(b"".join(part.data for part in picture.parts))

    def is_closed(self, key: ReceivedPacket) -> bool:
        group = _GROUP.search(key.data)
        return bool(group and group[1][0] & _CLOSED)

    def resume(self, key: ReceivedPacket) -> None:
        self._has_had_seam, self._is_after_seam, self._left_out = True, not self.is_closed(key), 0

    def recipe(self) -> _Recipe:
        return _Recipe(self._sequence)

    def _learn(self, data: bytes, is_whole: bool = True) -> bool:
        found = _SEQUENCE.search(data)
        if found and (is_whole or found.end() < len(data)):
            self._sequence = found[0]
        return bool(found)

    def _close_group(self, data: bytes) -> bytes:
        """Without its leading pictures, the key frame is the first of a closed group."""
        if not (picture := _PICTURE.search(data)):
            return data
        self._left_out = int.from_bytes(picture[1]) >> 6
        if group := _GROUP.search(data):
            flags = bytes([group[1][0] & ~_BROKEN_LINK | _CLOSED])
            return data[: group.start(1)] + flags + data[group.end() :]
        return data[: picture.start()] + _CLOSED_GROUP + data[picture.start() :]

    def _renumber(self, picture: re.Match[bytes]) -> bytes:
        count, rest = divmod(int.from_bytes(picture[1]), 1 << 6)
        return picture[0][:4] + ((count - self._left_out) % COUNT_WRAP << 6 | rest).to_bytes(2)
