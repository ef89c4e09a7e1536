"""AVI, with the OpenDML extensions: chunks that carry no time, and an index that numbers them."""

from __future__ import annotations

import re
from collections.abc import Iterator
from itertools import accumulate

import numpy as np
from av.stream import Stream

from fse_codec.input.containers.chain import Chain, Element, Sample

_HEADER, _LIST_HEADER = 8, 12
_CHUNK = re.compile(rb"\d\d[a-z_\d]{2}|ix\d\d|idx1|JUNK|JUNQ")
_ANY_NAME = re.compile(rb"[\w ]{4}")
_OPENED_LISTS = (b"AVI ", b"AVIX", b"movi", b"rec ")
_INDEX_ENTRY = np.dtype([("name", "S4"), ("flags", "<u4"), ("offset", "<u4"), ("size", "<u4")])
_LARGEST_HEADER_LIST = 1 << 20
_STREAM_HEADER = re.compile(rb"strh.{4}(.{4}).{40}(.{4})", re.DOTALL)  # Its type and sample size.
_DELTA_FRAME = 1 << 31  # A flag in the size of an extended index's entry.


class Avi(Chain):
    landmark = re.compile(rb"\d\d(?:d[bc]|wb)|ix\d\d|idx1|LIST|RIFF")

    def prepare(self, sample: int) -> None:
        self._stream_name = self.storage.read(sample - _HEADER, 2)
        self._count = 0
        self._times: dict[bytes, dict[int, int]] = {}  # By the stream's name.
        at = 0
        while (head := self.storage.read(at, _HEADER)).startswith(b"RIFF"):
            size = int.from_bytes(head[4:], "little")
            if size in (0, 0xFFFFFFFF):  # It was written to a pipe, or never finished.
                break
            self.promised_size = at + _HEADER + size
            at = self.promised_size + size % 2
        self._missing = max((self.promised_size or 0) - self.storage.size, 0)

    def start_before(self, position: int) -> int:
        return position - _HEADER

    def read(self, at: int) -> Element | None:
        head = self.storage.read(at, _LIST_HEADER)
        name, size = head[:4], int.from_bytes(head[4:8], "little")
        if len(head) < _HEADER:
            return None
        if name in (b"RIFF", b"LIST") and head[8:] in _OPENED_LISTS:
            return Element(head[8:], at, at + _LIST_HEADER, at + _LIST_HEADER)
        end = at + _HEADER + size
        if not _CHUNK.match(name) and not (_ANY_NAME.match(name) and self.storage.holds(end)):
            return None
        # A chunk is padded to an even size, but some writers forget that.
        if (
            size % 2
            and end != self.storage.size
            and not self.landmark.match(self.storage.read(end, 4))
        ):
            end += 1
        return Element(name, at, at + _HEADER, end)

    def enter(self, element: Element) -> Sample | None:
        if element.kind not in (self._stream_name + b"dc", self._stream_name + b"db"):
            return None
        if self.has_broken:
            self._count = self._listed_time(self._stream_name, element.start) or self._count
        size = int.from_bytes(self.storage.read(element.start + 4, 4), "little")
        self._count += 1
        # An empty chunk stands for a picture that the recorder dropped.
        return (
            Sample(element.body, element.body, element.body + size, self._count - 1)
            if size
            else None
        )

    def decoding_time(self, sample: Sample) -> int | None:
        return sample.time

    def audio_time(self, stream: Stream, position: int) -> int | None:
        return self._listed_time(b"%02d" % stream.index, position - _HEADER)

    def _listed_time(self, stream: bytes, at: int) -> int | None:
        """If bytes were removed, the chunks after them lie that much before their listed place."""
        if stream not in self._times:
            self._times[stream] = self._read_times(stream)
        times = self._times[stream]
        return times.get(at, times.get(at + self._missing))

    def _read_times(self, name: bytes) -> dict[int, int]:
        """The time of the chunk at each offset, as far as an index survives."""
        header = self.storage.read(0, _LARGEST_HEADER_LIST)
        movie = header.find(b"movi")
        chunks = list(self._extended_index(header[:movie], name))
        chunks = chunks or self._old_index(header, movie, name)
        # Audio that states a sample size is timed by its bytes, and all else by its chunks.
        is_audio, sample_size = False, 0
        for number, (kind, size) in enumerate(_STREAM_HEADER.findall(header[:movie])):
            if (b"%02d" % number, kind) == (name, b"auds"):
                is_audio, sample_size = True, int.from_bytes(size, "little")
        if is_audio:  # Unlike an empty picture, empty audio takes no time.
            chunks = [(at, size) for at, size in chunks if size]
        ends = accumulate((size if sample_size else 1 for _, size in chunks), initial=0)
        return {at: end // (sample_size or 1) for (at, _), end in zip(chunks, ends, strict=False)}

    def _old_index(self, header: bytes, movie: int, name: bytes) -> list[tuple[int, int]]:
        """Offsets and sizes from the `idx1` chunk after the movie list."""
        size = int.from_bytes(header[movie - 4 : movie], "little")
        index = self.read(max(movie + size + size % 2 - self._missing, 0)) if movie > 0 else None
        if not index or index.kind != b"idx1":
            return []
        data = self.storage.read(index.body, index.next - index.body)
        entries = np.frombuffer(data, _INDEX_ENTRY, len(data) // _INDEX_ENTRY.itemsize)
        # The offsets count from the movie list, or in some files from the file's start.
        base = movie if len(entries) and entries["offset"][0] < movie else 0
        own = entries[np.isin(entries["name"], [name + b"dc", name + b"db", name + b"wb"])]
        return [(base + offset, size) for _, _, offset, size in own.tolist()]

    def _extended_index(self, header: bytes, name: bytes) -> Iterator[tuple[int, int]]:
        """From the stream's index of indexes, up to the first of these that is damaged."""
        pattern = rb"indx.{4}\x04\0\0\0(.{4})" + re.escape(name) + rb"(?:d[bc]|wb).{12}"
        found = re.search(pattern, header, re.DOTALL)
        for number in range(int.from_bytes(found[1], "little")) if found else ():
            assert found
            at = int.from_bytes(header[found.end() + 16 * number :][:8], "little")
            head = self.storage.read(at, 32)
            if not head.startswith(b"ix"):
                return
            count, base = (int.from_bytes(field, "little") for field in (head[12:16], head[20:28]))
            data = self.storage.read(at + 32, 8 * count)
            for offset, size in np.frombuffer(data, "<u4,<u4", len(data) // 8).tolist():
                yield base + offset - _HEADER, size & ~_DELTA_FRAME
