"""MXF (SMPTE 377): key-length-value triplets (SMPTE 336), in partitions."""

from __future__ import annotations

import re

from fse_codec.input.containers.chain import LONGEST_HEADER, Chain, Element, Sample

_KEY_SIZE = 16
_LABEL = b"\x06\x0e\x2b\x34"
_HEADER_PARTITION = _LABEL + bytes.fromhex("02 05 01 01 0d 01 02 01 01 02")
_RANDOM_INDEX = _LABEL + bytes.fromhex("02 05 01 01 0d 01 02 01 01 11")  # It closes the file.
_FOOTER_OFFSET = 24  # In a partition pack.
_LONGEST_RUN_IN = 1 << 16


class Mxf(Chain):
    landmark = re.compile(re.escape(_LABEL))

    def prepare(self, sample: int) -> None:
        self._key = self.storage.read(sample, _KEY_SIZE)
        self.first = max(self.storage.read(0, _LONGEST_RUN_IN).find(_HEADER_PARTITION), 0)
        if pack := self.read(self.first):
            footer = self.first + int.from_bytes(self.storage.read(pack.body + _FOOTER_OFFSET, 8))
            if not self.storage.holds(footer + 1):
                self.promised_size = footer + _KEY_SIZE

    def read(self, at: int) -> Element | None:
        head = self.storage.read(at, LONGEST_HEADER)
        if len(head) <= _KEY_SIZE or not head.startswith(_LABEL) or not head[4]:
            return None
        size, body = head[_KEY_SIZE], _KEY_SIZE + 1
        if size & 0x80:  # The long form of a BER length says how many bytes follow.
            if size > 0x88:
                return None
            size, body = int.from_bytes(head[body : body + size - 0x80]), body + size - 0x80
        return Element(head[:_KEY_SIZE], at, at + body, at + body + size)

    def enter(self, element: Element) -> Sample | None:
        if self.promised_size is None and self.storage.read(element.start, 14) == _RANDOM_INDEX:
            self.promised_size = element.next
        is_video = element.kind == self._key and element.next > element.body
        return Sample(element.start, element.body, element.next) if is_video else None
