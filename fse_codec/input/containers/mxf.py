"""MXF (SMPTE 377): key-length-value triplets (SMPTE 336), in partitions."""

from __future__ import annotations

import re
from bisect import bisect_left, insort
from collections import deque
from collections.abc import Iterable, Iterator
from itertools import chain, pairwise
from typing import NamedTuple

from av.stream import Stream

from fse_codec.ffmpeg.versions import fraction
from fse_codec.input.containers.chain import LONGEST_HEADER, Break, Chain, EarlyEnd, Element, Sample
from fse_codec.input.containers.mxf_index import Index
from fse_codec.picture import Cause

_KEY_SIZE = 16
_LABEL = b"\x06\x0e\x2b\x34"
_HEADER_PARTITION = _LABEL + bytes.fromhex("02 05 01 01 0d 01 02 01 01 02")
_RANDOM_INDEX = _LABEL + bytes.fromhex("02 05 01 01 0d 01 02 01 01 11")  # It closes the file.
_PARTITION = re.compile(re.escape(_HEADER_PARTITION[:-1]) + rb"[\2-\4]")  # Also body and footer.
_INDEX_SEGMENT = _LABEL + bytes.fromhex("02 53 01 01 0d 01 02 01 01 10")
_ESSENCE = bytes.fromhex("0d 01 03 01")  # From byte 8 of the key of a content package's items.
_OWN_OFFSET, _FOOTER_OFFSET, _BODY_OFFSET = 8, 24, 52  # In a partition pack.
_LONGEST_RUN_IN = 1 << 16


class _Partition(NamedTuple):
    start: int
    removed: int
    """The bytes that are missing before it."""
    origin: int
    """A position in its essence, less this, is the offset that the index gives."""


class Mxf(Chain):
    landmark = re.compile(re.escape(_LABEL))

    def prepare(self, sample: int) -> None:
        self._key = self.storage.read(sample, _KEY_SIZE)
        self.first = max(self.storage.read(0, _LONGEST_RUN_IN).find(_HEADER_PARTITION), 0)
        self._partitions: list[_Partition] = []
        self._index = Index(1 / fraction(self.stream.time_base))
        self._latest: deque[tuple[int, int]] = deque(maxlen=4)  # Pictures' positions and numbers.
        self._lead: int | None = None  # The bytes before the picture in an edit unit.
        self._resumed = self._seam = -1  # The latter is the first picture after removed bytes.
        if pack := self.read(self.first):
            footer = self.first + self._field(pack, _FOOTER_OFFSET)
            if footer != self.first and not self._is_partition(footer) and self._last_pack():
                # Bytes were removed, so the demuxer finds no index, and only counts the pictures.
                self._read_partitions(self.storage.search(_PARTITION, self.first))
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
        if not is_video:
            return None
        sample, index = Sample(element.start, element.body, element.next), self._index
        if (number := self._number(element.start)) is not None:
            self._latest.append((element.start, number))
            context = self.stream.codec_context
            # As in FFmpeg, MPEG-2 that may have B-pictures is decoded one picture ahead.
            delay = index.delay or context.has_b_frames * (context.name == "mpeg2video")
            sample.time, sample.shown = number - delay, index.shown_at(number)
        return sample

    def walk(self, start: int) -> Iterator[Sample | Break | EarlyEnd]:
        return self._with_seams(super().walk(start)) if self._partitions else super().walk(start)

    def _with_seams(
        self, items: Iterator[Sample | Break | EarlyEnd]
    ) -> Iterator[Sample | Break | EarlyEnd]:
        """Triplets lie on a grid, so the chain may go on by chance where bytes were removed."""
        for item, following in pairwise(chain(items, [None])):
            if (
                isinstance(item, Sample)
                and isinstance(following, Sample)
                and following.position == self._seam
            ):
                seam = Break(following.position, following.position, Cause.BROKEN_CONTAINER)
                yield from (self._harmed(item, seam), seam)
            elif item:
                yield item

    def resume(self, at: int) -> None:
        if not (self.has_broken or self._partitions):  # The demuxer may give up here.
            self._read_partitions(self._listed_partitions())
        super().resume(at)
        self._resumed = at

    def decoding_time(self, sample: Sample) -> int | None:
        return sample.time

    def audio_time(self, stream: Stream, position: int) -> int | None:
        """A content package holds a picture, and then the sound that goes with it."""
        if not (numbers := [number for start, number in self._latest if start < position]):
            return None
        return round(numbers[-1] * fraction(self.stream.time_base) / fraction(stream.time_base))

    def _number(self, at: int) -> int | None:
        """That of the edit unit whose picture stands here, once we have had to read the index."""
        if not (count := bisect_left(self._partitions, at, key=lambda partition: partition.start)):
            return None
        own, following = self._partitions[count - 1], self._partitions[count : count + 1]
        removed = following[0].removed - own.removed if following else 0
        expected = self._latest[-1][1] + 1 if self._latest else None
        found = self._index.locate(at - own.origin)
        if self._lead is None and found:
            self._lead = found[1]
        is_in_place = found is not None and found[1] == self._lead and expected in (None, found[0])
        if removed and self._seam < own.start and (self._resumed > own.start or not is_in_place):
            self._seam = at
        if self._seam > own.start:
            found = self._index.locate(at - own.origin + removed)
        return max(found[0], expected or 0) if found else expected

    def _last_pack(self) -> Element | None:
        """The list of partitions, which ends with its own size. A file cut short has none."""
        size = self.storage.size
        last = max(size - int.from_bytes(self.storage.read(max(size - 4, 0), 4)), 0)
        return self.read(last) if self.storage.read(last, 14) == _RANDOM_INDEX else None

    def _listed_partitions(self) -> Iterator[int]:
        if pack := self._last_pack():
            for at in range(pack.body, min(pack.next, self.storage.size) - 12, 12):
                yield self.first + int.from_bytes(self.storage.read(at + 4, 8))

    def _read_partitions(self, starts: Iterable[int]) -> None:
        """Each has its index segments before its essence."""
        for start in starts:
            if not (self._is_partition(start) and (pack := self.read(start))):
                continue
            at = pack.next
            while (element := self.read(at)) and not self._is_partition(at):
                key = self.storage.read(at, _KEY_SIZE)
                if key.startswith(_ESSENCE, 8):
                    break
                if key.startswith(_INDEX_SEGMENT):
                    self._index.add(self.storage.read(element.body, element.next - element.body))
                at = element.next
            removed = self.first + self._field(pack, _OWN_OFFSET) - start
            origin = at - self._field(pack, _BODY_OFFSET)
            insort(self._partitions, _Partition(start, removed, origin))

    def _is_partition(self, at: int) -> bool:
        return bool(_PARTITION.match(self.storage.read(at, _KEY_SIZE)))

    def _field(self, pack: Element, offset: int) -> int:
        return int.from_bytes(self.storage.read(pack.body + offset, 8))
