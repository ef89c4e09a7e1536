"""VP8 (RFC 6386)."""

from __future__ import annotations

from fse_codec.bitstream.picture import Kind
from fse_codec.bitstream.unnumbered import Unnumbered, UnnumberedReader


class Vp8Reader(UnnumberedReader):
    def _kind(self, arrival: Unnumbered) -> Kind:
        return (
            "I" if arrival.part.data and not arrival.part.data[0] & 1 else "P"
        )  # The frame tag's first bit (9.1).
