"""VP8 (RFC 6386)."""

from __future__ import annotations

from fse_codec.bitstream.picture import Kind
from fse_codec.bitstream.unnumbered import Unnumbered, UnnumberedReader


class Vp8Reader(UnnumberedReader):
    def _kind(self, arrival: Unnumbered) -> Kind:
        return "P" if arrival.data[0] & 1 else "I"  # The frame tag's first bit (9.1).
