"""Signatures that carry a gap through FFmpeg's demuxer, inside the video data itself."""

from __future__ import annotations

from fse_codec.bitstream.packet import Gap, GapKind
from fse_codec.picture import Cause

# No zero bytes, so that FFmpeg's parsers see no start code. The first byte is harmless after one.
_SIGNATURE = b"\xaf\x9d\xe3fse-gap\xc7\x5a\xb1"
_CODES = {
    (kind, cause): bytes([0x41 + row, 0x41 + column])
    for row, kind in enumerate(GapKind)
    for column, cause in enumerate(Cause)
}
_MEANINGS = {code: meaning for meaning, code in _CODES.items()}


def mark(kind: GapKind, cause: Cause) -> bytes:
    return _SIGNATURE + _CODES[kind, cause]


CUT = mark(GapKind.CUT, Cause.PACKET_LOSS)
LOSS = mark(GapKind.BETWEEN_UNITS, Cause.PACKET_LOSS)


def take_marks(data: bytes) -> tuple[bytes, tuple[Gap, ...]]:
    """A demuxed packet's bytes without the marks, and the gaps that these stood for."""
    kept, gaps, start, size = [], [], 0, 0
    while (found := data.find(_SIGNATURE, start)) >= 0:
        kept.append(data[start:found])
        size += found - start
        start = found + len(CUT)
        code = data[found + len(_SIGNATURE) : start]
        kind, cause = _MEANINGS.get(code, (GapKind.CUT, Cause.PACKET_LOSS))
        gaps.append(Gap(size, cause, kind))
    return b"".join([*kept, data[start:]]), tuple(gaps)
