"""Framing of H.264 and HEVC network abstraction layer (NAL) units (7.3.1 and Annex B)."""

from __future__ import annotations

import re
from collections.abc import Iterable
from dataclasses import dataclass

START_CODE = b"\x00\x00\x01"
_START_CODES = re.compile(re.escape(START_CODE))
_NEEDS_ESCAPE = re.compile(b"\x00\x00(?=[\x00-\x03])")


def split_annex_b(data: bytes) -> list[bytes]:
    """The units after each start code, without their trailing zero bytes."""
    return [unit for part in _START_CODES.split(data)[1:] if (unit := part.rstrip(b"\x00"))]


def escape(payload: bytes) -> bytes:
    """Insert the bytes that keep start codes out of a unit."""
    return _NEEDS_ESCAPE.sub(b"\x00\x00\x03", payload)


def unescape(unit: bytes) -> bytes:
    return unit.replace(b"\x00\x00\x03", b"\x00\x00")


@dataclass(frozen=True)
class Framing:
    """Start codes (`length_size` 0), or a big-endian length of that many bytes before each unit."""

    length_size: int = 0

    def split(self, data: bytes) -> tuple[list[bytes], bool]:
        """The units, and whether the last one is shorter than its length says."""
        if not self.length_size:
            return split_annex_b(data), False
        units, start = [], 0
        while start + self.length_size < len(data):
            body = start + self.length_size
            start = body + int.from_bytes(data[start:body])
            if start > body:
                units.append(data[body:start])
        return units, start > len(data)

    def join(self, units: Iterable[bytes]) -> bytes:
        size = self.length_size
        if not size:
            return b"".join(b"\x00" + START_CODE + unit for unit in units)
        return b"".join(len(u).to_bytes(size) + u for u in units if len(u) < 1 << 8 * size)


def read_avc_configuration(extradata: bytes) -> tuple[Framing, list[bytes]]:
    """The framing and parameter sets in an `avcC` record (ISO/IEC 14496-15 5.3.3), or Annex B."""
    if extradata[:1] != b"\x01" or len(extradata) < 6:
        return Framing(), split_annex_b(extradata)
    sequences, at = _read_array(extradata, 6, extradata[5] & 31)
    pictures, _ = _read_array(extradata, at + 1, int.from_bytes(extradata[at : at + 1]))
    return Framing((extradata[4] & 3) + 1), sequences + pictures


def read_hevc_configuration(extradata: bytes) -> tuple[Framing, list[bytes]]:
    """The same for an `hvcC` record (ISO/IEC 14496-15 8.3.3)."""
    if extradata[:3] <= START_CODE or len(extradata) < 23:
        return Framing(), split_annex_b(extradata)
    units, at = [], 23
    for _ in range(extradata[22]):
        array, at = _read_array(extradata, at + 3, int.from_bytes(extradata[at + 1 : at + 3]))
        units += array
    return Framing((extradata[21] & 3) + 1), units


def _read_array(record: bytes, at: int, count: int) -> tuple[list[bytes], int]:
    """`count` units with a length of two bytes before each, and where they end."""
    units = []
    for _ in range(min(count, len(record))):
        end = at + 2 + int.from_bytes(record[at : at + 2])
        if unit := record[at + 2 : end]:
            units.append(unit)
        at = end
    return units, at


CONFIGURATION_READERS = {"h264": read_avc_configuration, "hevc": read_hevc_configuration}
