"""MPEG-4 part 2 video (ISO/IEC 14496-2)."""

from __future__ import annotations

import re

from fse_codec.bitstream.picture import Kind
from fse_codec.bitstream.unnumbered import StartCodeReader, Unnumbered

_VIDEO_OBJECT_PLANE = re.compile(b"\x00\x00\x01\xb6(.)", re.DOTALL)
_KINDS: tuple[Kind, ...] = ("I", "P", "B", "P")  # By vop_coding_type (6.3.5); the last is a sprite.


class Mpeg4Reader(StartCodeReader):
    def _kind(self, arrival: Unnumbered) -> Kind:
        found = _VIDEO_OBJECT_PLANE.search(arrival.part.data)
        return _KINDS[found[1][0] >> 6] if found else super()._kind(arrival)
