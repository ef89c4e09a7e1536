"""Ogg (RFC 3533, section 6): pages, each under a checksum."""

from __future__ import annotations

import re
import zlib
from collections.abc import Iterator

from fse_codec.bitstream.zeros import SECTOR
from fse_codec.input.containers.chain import Break, EarlyEnd, Element, Sample
from fse_codec.input.containers.paged import Pages
from fse_codec.picture import Cause

_CAPTURE_PATTERN = b"OggS\0"
_FLAGS, _CHECKSUM, _HEADER = 5, 22, 27
_LAST_PAGE = 4  # A flag.
_LARGEST_PAGE = _HEADER + 255 + 255 * 255
_MIRRORED = bytes(int(f"{byte:08b}"[::-1], 2) for byte in range(256))


class Ogg(Pages):
    landmark = re.compile(_CAPTURE_PATTERN)
    has_checksums = counts_times = True

    def prepare(self, sample: int) -> None:
        pass

    def read(self, at: int) -> Element | None:
        head = self.storage.read(at, _HEADER + 255)
        if len(head) < _HEADER or not head.startswith(_CAPTURE_PATTERN):
            return None
        body = _HEADER + head[_HEADER - 1]
        end = at + body + sum(head[_HEADER:body])
        if self.storage.holds(end) and not _is_intact(self.storage.read(at, end - at)):
            return None
        return Element(bool(head[_FLAGS] & _LAST_PAGE), at, at + body, end)

    def enter(self, element: Element) -> Sample:
        if element.kind:  # A stream ends here, so what follows need not be Ogg.
            self.promised_size = element.next
        return super().enter(element)

    def walk(self, start: int) -> Iterator[Sample | Break | EarlyEnd]:
        for item in super().walk(start):
            yield self._explained(item) if isinstance(item, Break) else item

    def _explained(self, found: Break) -> Break | EarlyEnd:
        """A checksum breaks the chain at its page's start, but the zeros may begin further in."""
        blank = self.storage.read(found.position, _LARGEST_PAGE).find(bytes(SECTOR))
        if not 0 <= blank < found.end - found.position:
            return found
        zeros = self.storage.zeros_around(found.position + blank)
        if zeros.stop == self.storage.size:
            return EarlyEnd.of_zeros(zeros)
        return Break(zeros.start, found.end, Cause.ZEROED_BYTES)


def _is_intact(page: bytes) -> bool:
    """Ogg's CRC is zlib's with every bit order reversed, and without its two inversions."""
    page, ones = page.translate(_MIRRORED), 0xFFFFFFFF
    checksum = zlib.crc32(page[:_CHECKSUM] + bytes(4) + page[_CHECKSUM + 4 :], ones) ^ ones
    return checksum.to_bytes(4) == page[_CHECKSUM : _CHECKSUM + 4]
