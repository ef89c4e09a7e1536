"""Signatures that carry a gap through FFmpeg's demuxer, inside the video data itself."""

from __future__ import annotations

from fse_codec.bitstream.packet import Gap, GapKind
from fse_codec.picture import Cause

# No zero bytes, so that FFmpeg's parsers see no start code. The first byte is harmless after one.
_SIGNATURE = b"\xaf\x9d\xe3fse-gap\xc7\x5a\xb1"
CUT = _SIGNATURE + b"C"
LOSS = _SIGNATURE + b"L"


def take_marks(data: bytes) -> tuple[bytes, tuple[Gap, ...]]:
    """A demuxed packet's bytes without the marks, and the gaps that these stood for."""
    kept, gaps, start, size = [], [], 0, 0
    while (found := data.find(_SIGNATURE, start)) >= 0:
        kept.append(data[start:found])
        size += found - start
        kind = GapKind.BETWEEN_UNITS if data.startswith(LOSS, found) else GapKind.CUT
        gaps.append(Gap(size, Cause.PACKET_LOSS, kind))
        start = found + len(LOSS)
    return b"".join([*kept, data[start:]]), tuple(gaps)
