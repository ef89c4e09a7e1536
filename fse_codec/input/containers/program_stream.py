"""MPEG program streams and DVD's VOB files (H.222.0 2.5.3): packs of PES packets.

FFmpeg skips what it cannot read, and its parser joins the two sides without a trace. As in a
transport stream, a filter before the demuxer marks these places in the video itself.
"""

from __future__ import annotations

import re

from fse_codec.bitstream.packet import GapKind
from fse_codec.bitstream.zeros import SECTOR
from fse_codec.input.containers.audit import describe_break
from fse_codec.input.health import Health
from fse_codec.input.mpegts.marks import mark
from fse_codec.picture import Cause

_START_CODE = b"\0\0\1"
_END, _PACK = 0xB9, 0xBA
_VIDEO_IDS = frozenset(range(0xE0, 0xF0))
_PES_HEADER = 6
_LOOK = 14  # Bytes that tell the size of any unit.
# A pack header of MPEG-2 or MPEG-1 with its first marker bit, or a PES packet of video.
_LANDMARK = re.compile(rb"\x00\x00\x01(?:\xba[\x21-\x2f\x44-\x7f]|[\xe0-\xef])")
_PACKET = re.compile(rb"\x00\x00\x01\xba[\x44-\x7f].{8}\xf8\x00\x00\x01[\xbb-\xff]..", re.DOTALL)
_VIDEO_CD_SECTOR, _VIDEO_CD_AUDIO_PADDING = 2324, 20  # Such discs pad with zeros.


def looks_like_program(head: bytes) -> bool:
    return head.startswith(_START_CODE + bytes([_PACK]))


def _unit_end(data: bytes, at: int) -> int | None:
    """None unless a pack header or a packet begins here."""
    if not data.startswith(_START_CODE, at) or len(data) < at + 4 or (code := data[at + 3]) < _END:
        return None
    if code == _END:
        return at + 4
    if code != _PACK:
        return at + _PES_HEADER + int.from_bytes(data[at + 4 : at + 6])
    is_mpeg1 = data[at + 4 : at + 5] < b"\x40"
    return at + 12 if is_mpeg1 else at + 14 + (int.from_bytes(data[at + 13 : at + 14]) & 7)


class ProgramMarker:
    """A filter that passes on whole units, with marks where they do not follow each other."""

    def __init__(self, health: Health, position: int = 0) -> None:
        self._health = health
        self._pending, self._position = b"", position
        self._videos: set[int] = set()
        self._locked = False
        self._last: bytes | None = None  # The unit before the junk that is being skipped.
        self._junk_start = 0
        self._blank = 0  # How many zeros the junk begins with.

    def feed(self, chunk: bytes) -> bytes:
        """Filter the next bytes, in pieces of any size. An empty chunk ends the input."""
        data, final = self._pending + chunk, not chunk
        output, at = [], 0
        while True:
            if not self._locked:
                found = _LANDMARK.search(data, at)
                end = found.start() if found else max(at, len(data) - (0 if final else _LOOK))
                blank = len(data[at:end]) - len(data[at:end].lstrip(b"\0"))
                if self._junk_start + self._blank == self._position + at:
                    self._blank += blank
                at = end
                if not (found or final):
                    break
                output.append(self._close_break(self._position + at, is_end=not found))
                if not found:
                    break
                self._locked = True
            start, at, end = at, *self._follow(data, at)
            output.append(data[start:at])
            if end + _LOOK > len(data) and not final:
                break
            # If bytes were removed, the next unit begins inside this one.
            inner = _LANDMARK.search(data, at + 4, end + _LOOK) if end != len(data) else None
            if inner and inner.start() < end:
                output.append(self._overlapped(data[at : inner.start()], self._position + at))
                at = inner.start()
            elif end > len(data):
                self._health.add(Cause.CUT_SHORT, "the file ends early, in the middle of a packet")
                output.append(self._marked(_shortened(data[at:]), GapKind.CUT, Cause.CUT_SHORT))
                break
            else:
                self._locked, self._last, at = False, data[at:end], end
                self._junk_start, self._blank = self._position + end, 0
        self._pending = b"" if final else data[at:]
        self._position += at
        return b"".join(output)

    def _follow(self, data: bytes, at: int) -> tuple[int, int]:
        """The start and end of the first unit after which no other can be seen."""
        end, match = _unit_end(data, at) or len(data) + 1, _PACKET.match
        self._videos |= _VIDEO_IDS.intersection(data[at + 3 : at + 4])
        while True:
            # Most of a file is packs with one packet each, so those are taken in one step.
            if (packet := match(data, end)) and (body := packet.end()) + _LOOK < len(data):
                at, end = body - _PES_HEADER, body + (data[body - 2] << 8 | data[body - 1])
            elif (following := _unit_end(data, end)) is not None:
                at, end = end, following
            else:
                return at, end
            if data[at + 3] in _VIDEO_IDS:
                self._videos.add(data[at + 3])

    def _overlapped(self, unit: bytes, position: int) -> bytes:
        cause = Cause.BROKEN_CONTAINER
        self._health.add(cause, describe_break(position + len(unit), position + len(unit), cause))
        return self._doubted(_shortened(unit), cause)

    def _close_break(self, end: int, is_end: bool) -> bytes:
        unit, self._last, junk = self._last, None, end - self._junk_start
        if unit is None:
            return b""
        kept = unit.rstrip(b"\0")
        zeros = self._blank + len(unit) - len(kept)
        is_padding = junk % _VIDEO_CD_SECTOR in (0, _VIDEO_CD_AUDIO_PADDING) or zeros < SECTOR
        if (self._blank == junk and is_padding) or (is_end and len(unit) - len(kept) < _LOOK):
            return unit
        is_zeroed = zeros >= _LOOK
        cause = Cause.ZEROED_BYTES if is_zeroed else Cause.BROKEN_CONTAINER
        self._health.add(cause, describe_break(end - junk - len(unit) + len(kept), end, cause))
        if is_zeroed:
            return self._marked(unit if kept == unit else _shortened(kept), GapKind.CUT, cause)
        return self._doubted(unit, cause)

    def _doubted(self, unit: bytes, cause: Cause) -> bytes:
        """The unit before a break, which began at an unknown place inside it."""
        doubt = b""
        if unit[3:4] and unit[3] in self._videos:
            doubt = _mark_packet(unit[3], GapKind.SUSPECT, cause)
        return self._marked(doubt + unit + doubt, GapKind.CUT, cause)

    def _marked(self, unit: bytes, kind: GapKind, cause: Cause) -> bytes:
        return unit + b"".join(_mark_packet(video, kind, cause) for video in self._videos)


def _shortened(unit: bytes) -> bytes:
    """The start of a unit as a valid packet, if its header is whole (2.4.3.6)."""
    if len(unit) <= _PES_HEADER + 3 or unit[3] <= _PACK:
        return b""
    is_mpeg2 = unit[_PES_HEADER] >> 6 == 2
    if len(unit) <= _PES_HEADER + (3 + unit[_PES_HEADER + 2] if is_mpeg2 else 28):
        return b""
    return unit[:4] + (len(unit) - _PES_HEADER).to_bytes(2) + unit[_PES_HEADER:]


def _mark_packet(stream_id: int, kind: GapKind, cause: Cause) -> bytes:
    body = b"\x80\0\0" + mark(kind, cause)
    return _START_CODE + bytes([stream_id]) + len(body).to_bytes(2) + body
