"""Finds the H.264 or HEVC samples in media data whose table of samples is destroyed."""

from __future__ import annotations

import re
from collections.abc import Iterator

_LENGTH_SIZE = 4
_UNIT_START = re.compile(rb"(?=\0(?!\0\0\0)...[\0-\x7f])", re.DOTALL)
_UNITS_TO_TRUST = 3


def scavenge(data: bytes, codec: str) -> Iterator[bytes]:
    """The samples that several units' lengths in a row lead through. Audio may lie between."""
    at = 0
    while found := _UNIT_START.search(data, at):
        units = list(_chain(data, found.start()))
        if len(units) < _UNITS_TO_TRUST:
            at = found.start() + 1
            continue
        at = found.start() + sum(map(len, units))
        sample, has_slice = b"", False
        for unit in units:
            is_slice, is_first = _classify(unit[_LENGTH_SIZE:], codec)
            if has_slice and is_first:
                yield sample
                sample, has_slice = b"", False
            sample, has_slice = sample + unit, has_slice or is_slice
        if has_slice:
            yield sample


def _chain(data: bytes, at: int) -> Iterator[bytes]:
    while _UNIT_START.match(data, at):
        end = at + _LENGTH_SIZE + int.from_bytes(data[at : at + _LENGTH_SIZE])
        if end > len(data) or end - at < _LENGTH_SIZE + 2:
            return
        yield data[at:end]
        at = end


def _classify(unit: bytes, codec: str) -> tuple[bool, bool]:
    """Whether it is a slice, and whether it can open a picture (7.4.1.2.3, H.265 7.4.2.4.4)."""
    if codec == "h264":
        kind = unit[0] & 31
        is_slice, is_prefix, header = kind in (1, 5), 6 <= kind <= 9, unit[1:2]
    else:
        kind = unit[0] >> 1
        is_slice, is_prefix, header = kind < 32, 32 <= kind <= 35 or kind == 39, unit[2:3]
    # In both, a slice header's first bit is set if the slice begins at the top left.
    return is_slice, is_prefix or (is_slice and header >= b"\x80")
