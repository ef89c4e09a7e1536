"""Flash Video (FLV 10.1, annex E, and Enhanced RTMP): tags, each followed by its size."""

from __future__ import annotations

import math
import re
import struct

from fse_codec.input.containers.chain import Chain, Element, Sample

_AUDIO, _VIDEO, _SCRIPT = 8, 9, 18
_TAG_HEADER, _TRAILER = 11, 4
_FILE_HEADER = 9 + _TRAILER
_KEY_FRAME, _COMMAND = 1, 5  # Frame types.
_TIMED_CODECS = {7, 9, 12}  # H.264, MPEG-4 and HEVC have a packet type and a composition time.
_VP6 = {4, 5}
_CODED_FRAMES, _CODED_FRAMES_UNTIMED = 1, 3  # Packet types.
_FILE_SIZE = re.compile(rb"\0\x08filesize\0(.{8})", re.DOTALL)


class Flv(Chain):
    landmark = re.compile(rb"[\x08\x09].{7}\0\0\0", re.DOTALL)

    def prepare(self, sample: int) -> None:
        if stated := _FILE_SIZE.search(self.storage.read(0, min(sample, 4096))):
            (size,) = struct.unpack(">d", stated[1])
            # Tools that edit the tags leave the old size, so a file may be a little shorter.
            if 0 < size <= self.storage.size or self.storage.size * 1.01 < size < math.inf:
                self.promised_size = int(size)

    def read(self, at: int) -> Element | None:
        head = self.storage.read(at, _TAG_HEADER)
        if head.startswith(b"FLV"):  # Recordings may be joined, so this can come again.
            return Element(None, at, at + _FILE_HEADER, at + _FILE_HEADER)
        if head[8:] != bytes(3) or head[0] & 31 not in (_AUDIO, _VIDEO, _SCRIPT):
            return None
        body = at + _TAG_HEADER
        return Element(head[0] & 31, at, body, body + int.from_bytes(head[1:4]) + _TRAILER)

    def enter(self, element: Element) -> Sample | None:
        head = self.storage.read(element.start, _TAG_HEADER + 8)
        if element.kind != _VIDEO or len(head) < _TAG_HEADER + 8:
            return None
        time, body = int.from_bytes(head[7:8] + head[4:7]), head[_TAG_HEADER:]
        frame_type, low = body[0] >> 4 & 7, body[0] & 15
        if body[0] & 0x80:  # The enhanced form, with a packet type and a FourCC.
            is_picture = low in (_CODED_FRAMES, _CODED_FRAMES_UNTIMED)
            is_timed = low == _CODED_FRAMES and body[1:5] in (b"avc1", b"hvc1")
            size = 8 if is_timed else 5
        else:
            is_timed = low in _TIMED_CODECS
            is_picture = not is_timed or body[1] == _CODED_FRAMES
            size = 5 if is_timed else 1 + (low in _VP6)
        start, end = element.body + size, element.next - _TRAILER
        if not is_picture or frame_type == _COMMAND or end <= start:
            return None
        time += int.from_bytes(body[size - 3 : size], signed=True) if is_timed else 0
        return Sample(element.start, start, end, time, frame_type == _KEY_FRAME)
