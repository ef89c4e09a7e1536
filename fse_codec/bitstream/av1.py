"""AV1 (AV1 Bitstream and Decoding Process Specification)."""

from __future__ import annotations

from collections.abc import Iterator

from fse_codec.bitstream.picture import Kind
from fse_codec.bitstream.unnumbered import HeaderReader, Unnumbered

_SEQUENCE_HEADER, _FRAME_HEADER, _FRAME = 1, 3, 6  # Values of obu_type (6.2.2).
_REDUCED_STILL_PICTURE_HEADER = 0x08  # In a sequence header's first byte (5.5.1).
_SHOWN_KEY_FRAME = 0b0001  # show_existing_frame, frame_type and show_frame (5.9.2).


class Av1Reader(HeaderReader):
    def _kind(self, arrival: Unnumbered) -> Kind:
        """A key frame counts only where a new decoder can start at it (7.6.2)."""
        configured = arrival.stamp.key
        for kind, first_byte in _units(arrival.part.data):
            if kind == _SEQUENCE_HEADER and first_byte & _REDUCED_STILL_PICTURE_HEADER:
                return "I"
            configured |= kind == _SEQUENCE_HEADER
            if kind in (_FRAME_HEADER, _FRAME):
                return "I" if configured and first_byte >> 4 == _SHOWN_KEY_FRAME else "P"
        return "P"


def _units(data: bytes) -> Iterator[tuple[int, int]]:
    """The type of each OBU, and the first byte of its payload (5.3)."""
    at = 0
    while at < len(data):
        header, size = data[at], len(data)
        at += 2 if header & 4 else 1
        if header & 2:
            size = 0
            for index, byte in enumerate(data[at : at + 8]):  # leb128 (4.10.5).
                size, at = size | (byte & 0x7F) << 7 * index, at + 1
                if byte < 0x80:
                    break
        if size and at < len(data):
            yield header >> 3 & 15, data[at]
        at += size
