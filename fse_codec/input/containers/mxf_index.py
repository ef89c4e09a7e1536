"""The index of an MXF file (SMPTE 377-1, clause 11), for pictures that the demuxer mistimes."""

from __future__ import annotations

import struct
from bisect import bisect_right
from fractions import Fraction

_EDIT_RATE, _START, _DURATION, _UNIT_SIZE, _ENTRIES = (
    0x3F0B,
    0x3F0C,
    0x3F0D,
    0x3F05,
    0x3F0A,
)  # Local tags.
_ENTRY = struct.Struct(">b2xQ")  # The temporal offset and the stream offset.


class Index:
    """It numbers the edit units, one picture each, in the order in which they are stored."""

    def __init__(self, rate: Fraction) -> None:
        self._rate, self._unit_size = rate, 0
        self._offsets: dict[int, int] = {}
        self._shown: dict[int, int] = {}
        self._sorted: list[tuple[int, int]] = []
        self.delay = 0
        """By how many units the decoding times lie before the numbers."""

    def add(self, segment: bytes) -> None:
        fields, at = {}, 0
        while at + 4 <= len(segment):
            tag, size = struct.unpack_from(">HH", segment, at)
            fields[tag], at = segment[at + 4 : at + 4 + size], at + 4 + size
        rate = fields.get(_EDIT_RATE, b"")
        if int.from_bytes(rate[:4]) != self._rate * int.from_bytes(rate[4:]):
            return  # It indexes the audio, or fields.
        self._unit_size = int.from_bytes(fields.get(_UNIT_SIZE, b"")) or self._unit_size
        entries, first = fields.get(_ENTRIES, b""), int.from_bytes(fields.get(_START, b""))
        size = max(int.from_bytes(entries[4:8]), _ENTRY.size)
        if 0 < int.from_bytes(fields.get(_DURATION, b"")) < int.from_bytes(entries[:4]) - 1:
            return  # Avid lists each field.
        for number, at in enumerate(range(8, len(entries) - size + 1, size), first):
            # The picture that is shown at this number is stored `ahead` units later.
            ahead, self._offsets[number] = _ENTRY.unpack_from(entries, at)
            self._shown[number + ahead] = number
            self.delay = max(self.delay, ahead)
        self._sorted = []

    def locate(self, offset: int) -> tuple[int, int] | None:
        """The edit unit that holds this byte of the essence, and the byte's place in it."""
        if not self._offsets:
            return divmod(offset, self._unit_size) if self._unit_size else None
        self._sorted = self._sorted or sorted((at, n) for n, at in self._offsets.items())
        if not (count := bisect_right(self._sorted, offset, key=lambda entry: entry[0])):
            return None
        start, number = self._sorted[count - 1]
        return number, offset - start

    def shown_at(self, number: int) -> int:
        return self._shown.get(number, number)
