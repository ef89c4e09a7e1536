"""ASF and WMV (Advanced Systems Format 1.20): data packets that all have one size."""

from __future__ import annotations

import re
from uuid import UUID

from fse_codec.input.containers.chain import Element
from fse_codec.input.containers.paged import Pages

_FILE_PROPERTIES = UUID("8cabdca1-a947-11cf-8ee4-00c00c205365").bytes_le
_DATA = UUID("75b22636-668e-11cf-a6d9-00aa0062ce6c").bytes_le
_INDEXES = (
    UUID("33000890-e5b1-11cf-89f4-00a0c90349cb").bytes_le,
    UUID("d6e229d3-35da-11d1-9034-00a0c90349be").bytes_le,
)
_OBJECT_SIZE, _DATA_HEADER = 16, 50
_FLAGS, _SMALLEST_PACKET, _LARGEST_PACKET = 88, 92, 96  # In the file properties (3.2).
_BROADCAST = 1  # The sizes in the header are not valid.
# Empty error correction data (5.2.1), or with none the usual property flags (5.2.2).
_PACKET_STARTS = (re.compile(rb"\x82\0\0"), re.compile(rb"[\0-\x7f]\x5d"))
_LARGEST_HEADER = 1 << 24


class Asf(Pages):
    def prepare(self, sample: int) -> None:
        self._packet_size = 0  # If it stays so, the file is laid out otherwise and goes unchecked.
        data = self._number(_OBJECT_SIZE, 8)
        properties = self.storage.read(0, min(data, _LARGEST_HEADER)).find(_FILE_PROPERTIES)
        if properties < 0 or self.storage.read(data, len(_DATA)) != _DATA:
            return
        self.first = data + _DATA_HEADER
        size = self._number(properties + _LARGEST_PACKET, 4)
        if not size or size != self._number(properties + _SMALLEST_PACKET, 4):
            return
        for pattern in _PACKET_STARTS:
            if pattern.match(self.storage.read(self.first, 3)):
                self.landmark, self._packet_size = pattern, size
        stated = self._number(data + _OBJECT_SIZE, 8) - _DATA_HEADER
        is_broadcast = self._number(properties + _FLAGS, 4) & _BROADCAST
        if stated > 0 and not stated % size and not is_broadcast:
            self.promised_size = self.first + stated

    def read(self, at: int) -> Element | None:
        head, end = self.storage.read(at, _OBJECT_SIZE), self.promised_size
        if not self._packet_size:
            return None
        if head in _INDEXES:
            return Element(None, at, self.storage.size, self.storage.size)
        is_packet = self.landmark.match(head) and not (end and at >= end)
        return Element(None, at, at + 1, at + self._packet_size) if is_packet else None

    def _number(self, at: int, size: int) -> int:
        return int.from_bytes(self.storage.read(at, size), "little")
