"""VP9 (VP9 Bitstream and Decoding Process Specification, version 0.6)."""

from __future__ import annotations

from fse_codec.bitstream.bits import BitReader
from fse_codec.bitstream.picture import Kind
from fse_codec.bitstream.unnumbered import HeaderReader, Unnumbered

_FRAME_MARKER = 2


class Vp9Reader(HeaderReader):
    def _kind(self, arrival: Unnumbered) -> Kind:
        """By the uncompressed header (6.2). Only a key frame replaces all eight references."""
        header = BitReader(arrival.part.data[:1] or b"\0")
        marker, profile = header.bits(2), header.bits(2)
        header.bits(profile == 3)
        shows_existing, is_inter = header.flag(), header.flag()
        return "P" if marker != _FRAME_MARKER or shows_existing or is_inter else "I"
