"""Variants of HEVC slices that show whether their ends are missing."""

from __future__ import annotations

from fse_codec.bitstream.picture import Slice
from fse_codec.decoding.detection.variants import HIGH_TAIL

_SHORTEST_SUBSTREAM = 16  # Bytes. A decoder may rightly do without a shorter one.


def extended(slices: list[Slice]) -> list[Slice]:
    """With bytes after each, which change nothing unless the decoder reads too far."""
    return [Slice(piece.data + HIGH_TAIL, piece.start) for piece in slices]


def without_last_substream(slices: list[Slice]) -> list[Slice] | None:
    """These give another picture, unless the decoder lost its way and never reached that part."""
    *others, last = slices
    if not last.last_entry or len(last.data) - last.last_entry < _SHORTEST_SUBSTREAM:
        return None
    return [*others, Slice(last.data[: last.last_entry], last.start)]
