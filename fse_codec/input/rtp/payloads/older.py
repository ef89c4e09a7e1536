"""Tells the key frames of the older video formats, whose packets FFmpeg takes apart."""

from __future__ import annotations

import re
from collections.abc import Callable

from fse_codec.bitstream.bits import BitReader

_MPEG2_PICTURE = re.compile(b"\0\0\1\0.(.)", re.DOTALL)
_MPEG4_PICTURE = re.compile(b"\0\0\1\xb6(.)", re.DOTALL)
_H261_START, _H263_START = 0x10, 0x20  # The picture start codes, of 20 and 22 bits.
_EXTENDED_FORMAT = 7


def _is_mpeg2_key(data: bytes) -> bool:
    """By picture_coding_type (H.262, 6.3.9)."""
    found = _MPEG2_PICTURE.search(data)
    return found is not None and found[1][0] >> 3 & 7 == 1


def _is_mpeg4_key(data: bytes) -> bool:
    """By vop_coding_type (ISO/IEC 14496-2, 6.3.5)."""
    found = _MPEG4_PICTURE.search(data)
    return found is not None and found[1][0] >> 6 == 0


def _is_h261_key(data: bytes) -> bool:
    """It has no picture types, but an intra picture releases a frozen one (H.261, 4.3.3)."""
    return len(data) > 3 and int.from_bytes(data[:3]) >> 4 == _H261_START and bool(data[3] & 0x10)


def _is_h263_key(data: bytes) -> bool:
    """By PTYPE or PLUSPTYPE (H.263, 5.1.3 and 5.1.4)."""
    reader = BitReader(data[:12].ljust(12, b"\xff"))
    if reader.bits(22) != _H263_START:
        return False
    reader.bits(13)  # The temporal reference, and flags.
    if reader.bits(3) != _EXTENDED_FORMAT:
        return not reader.flag()
    if reader.bits(3):
        reader.bits(18)  # The optional part.
    return reader.bits(3) == 0


KEY_FRAME_TESTS: dict[str, Callable[[bytes], bool]] = {  # By encoding name.
    "MPV": _is_mpeg2_key,
    "MP4V-ES": _is_mpeg4_key,
    "H261": _is_h261_key,
    **dict.fromkeys(("H263", "H263-1998", "H263-2000"), _is_h263_key),
}
