"""A survey of the boxes of an MP4 or MOV file (ISO/IEC 14496-12), before it is opened."""

from __future__ import annotations

import re
from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from fse_codec.input.containers.chain import Break, EarlyEnd
from fse_codec.input.containers.storage import PatchedFile, Storage
from fse_codec.picture import Cause

FIRST_BOXES = (b"ftyp", b"styp", b"moov", b"mdat", b"free", b"skip", b"wide")

_HEADER = 8
_NAME = re.compile(rb"[\x20-\x7e\xa9]{4}")
_FRAGMENT = re.compile(rb".{4}moof\0\0\0\x10mfhd", re.DOTALL)
_ESSENTIAL = (b"moov", b"moof", b"mdat", b"mfra")
_ENCRYPTED_ENTRIES = (b"encv", b"drmi")  # Common Encryption (8.12), and Apple's FairPlay.
_TO_DESCRIPTIONS = (b"mdia", b"minf", b"stbl", b"stsd")
_HAS_BASE_OFFSET = 0x1  # A flag of tfhd (8.8.7).
_HAS_DURATIONS, _HAS_SAMPLE_SIZES = 0x100, 0x200  # Flags of trun (8.8.8).
_LARGEST_SAMPLE = 1 << 28


class Box(NamedTuple):
    name: bytes
    start: int
    body: int
    end: int


class Fragment(NamedTuple):
    position: int
    number: int
    after_break: Cause | None


class Survey:
    """FFmpeg stops at the first broken box, so `mended` shows it a file with none."""

    def __init__(self, storage: Storage) -> None:
        self.storage = storage
        self.breaks: list[Break] = []
        self.early_end: EarlyEnd | None = None
        self.encrypted_tracks: set[int] = set()
        self.is_open_ended = False
        """Its media data runs to the file's end, wherever that is."""
        self._fragments: list[Fragment] = []
        self._patches: dict[int, bytes] = {}
        self._size = self.surveyed_size = storage.size
        self._base_distance: int | None = None  # From a fragment to its samples' base offset.
        self._walk()

    def mended(self) -> PatchedFile | None:
        """None if FFmpeg can read the file as it is."""
        is_sound = not self._patches and self._size == self.storage.size
        return None if is_sound else PatchedFile(self.storage, self._patches, self._size)

    def after_missing_fragments(self) -> list[Fragment]:
        """Those before which the sequence numbers (8.8.5) take a longer step than usual."""
        pairs = list(pairwise(self._fragments))
        usual = max(min((b.number - a.number for a, b in pairs if not b.after_break), default=1), 1)
        skipping = [b for a, b in pairs if b.number - a.number > usual]
        return [first for first in self._fragments[:1] if first.after_break] + skipping

    def _walk(self) -> None:
        at, previous, is_fragmented, size = 0, None, False, self.storage.size
        cause = None
        while at < size:
            box = self._read(at, size)
            if box and box.end <= size and (box.name != b"moof" or self._is_intact(box)):
                if box.name == b"moov":
                    is_fragmented = self._read_movie(box)
                elif box.name == b"moof":
                    self._read_fragment(box, cause)
                    cause = None
                self.is_open_ended = box.name == b"mdat" and not any(self.storage.read(at, 4))
                at, previous = box.end, box
                continue
            # If bytes were removed, the next fragment begins inside the previous box.
            is_data = box and box.name == b"mdat"
            after = (
                previous.body if previous and previous.name == b"mdat" and not is_data else at + 1
            )
            resumes = self._next_fragment(after) if is_fragmented else None
            if resumes is None:
                # The random access box closes a fragmented file (8.8.9).
                is_closed = previous is not None and previous.name == b"mfra"
                self._note_end(at, box, is_fragmented and not is_closed)
                return
            at = previous.start if previous and resumes < at + _HEADER else at
            cause = self._note_break(at, resumes)
            self._patches[at] = min(resumes - at, 0xFFFFFFFF).to_bytes(4) + b"mdat"
            at, previous = resumes, None

    def _note_break(self, start: int, end: int) -> Cause:
        is_blank = bytes(64) in self.storage.read(max(start - 64, 0), 2048)
        cause = Cause.ZEROED_BYTES if is_blank else Cause.BROKEN_CONTAINER
        self.breaks.append(Break(start, end, cause))
        return cause

    def _note_end(self, at: int, box: Box | None, is_fragmented: bool) -> None:
        """What follows the last good box may also be padding, or a camera's own trailer."""
        size = self.storage.size
        is_essential = box is not None and box.name in _ESSENTIAL
        zeros = self.storage.zeros_around(at)
        is_blank = zeros.stop == size
        if box and is_essential and box.end > size:
            more = "at least " * is_fragmented
            self.early_end = EarlyEnd(size, f"{more}{box.end - size:,} bytes are missing")
        elif is_fragmented and size - at < _HEADER and (size - at > 3 or not is_blank):
            self.early_end = EarlyEnd(size, "its last box is incomplete")
        elif is_fragmented and is_blank and zeros.start < at - 2 * _HEADER:
            self.early_end = EarlyEnd.of_zeros(zeros)
        elif is_fragmented and not is_blank:
            self._note_break(at, size)
        if is_fragmented and box and box.name == b"moof":
            self._size = at

    def _next_fragment(self, start: int) -> int | None:
        for at in self.storage.search(_FRAGMENT, start):
            if (box := self._read(at, self.storage.size)) and self._is_intact(box):
                return at
        return None

    def _read(self, at: int, limit: int) -> Box | None:
        head = self.storage.read(at, 2 * _HEADER)
        size, body = int.from_bytes(head[:4]) or limit - at, _HEADER
        if size == 1:
            size, body = int.from_bytes(head[_HEADER:]), 2 * _HEADER
        return (
            Box(head[4:8], at, at + body, at + size)
            if size >= body and _NAME.match(head[4:8])
            else None
        )

    def _children(self, parent: Box, name: bytes | None = None) -> Iterator[Box]:
        at = parent.body
        while at < parent.end and (box := self._read(at, parent.end)) and box.end <= parent.end:
            if name in (None, box.name):
                yield box
            at = box.end

    def _is_filled(self, parent: Box) -> bool:
        return any(box.end == parent.end for box in self._children(parent))

    def _is_intact(self, fragment: Box) -> bool:
        """Whether its boxes add up, and its samples could lie in a file."""
        if fragment.end > self.storage.size or not self._is_filled(fragment):
            return False
        return all(
            self._is_filled(track) and all(map(self._is_plausible, self._children(track, b"trun")))
            for track in self._children(fragment, b"traf")
        )

    def _is_plausible(self, run: Box) -> bool:
        data = self.storage.read(run.body, run.end - run.body)
        flags, count = int.from_bytes(data[1:4]), int.from_bytes(data[4:8])
        start, stride = 8 + 4 * (flags & 0x5).bit_count(), 4 * (flags & 0xF00).bit_count()
        if start + count * stride > len(data):
            return False
        if not flags & _HAS_SAMPLE_SIZES:
            return True
        # FFmpeg refuses the whole file for one empty sample.
        fields = np.frombuffer(data, ">u4", count * stride // 4, start)
        sizes = fields[bool(flags & _HAS_DURATIONS) :: stride // 4]
        return bool(np.all((sizes > 0) & (sizes < _LARGEST_SAMPLE)))

    def _read_movie(self, movie: Box) -> bool:
        """Returns whether fragments follow it."""
        for track in self._children(movie, b"trak"):
            boxes = [track]
            for name in _TO_DESCRIPTIONS:
                boxes = [child for box in boxes for child in self._children(box, name)]
            if any(self.storage.read(box.body + 12, 4) in _ENCRYPTED_ENTRIES for box in boxes):
                for header in self._children(track, b"tkhd"):
                    data = self.storage.read(header.body, 24)
                    self.encrypted_tracks.add(int.from_bytes(data[20:] if data[0] else data[12:16]))
        return any(self._children(movie, b"mvex"))

    def _read_fragment(self, fragment: Box, after_break: Cause | None) -> None:
        number = int.from_bytes(self.storage.read(fragment.body + 12, 4))
        self._fragments.append(Fragment(fragment.start, number, after_break))
        shift = None
        for track in self._children(fragment, b"traf"):
            for header in self._children(track, b"tfhd"):
                data = self.storage.read(header.body, 16)
                if int.from_bytes(data[:4]) & _HAS_BASE_OFFSET:
                    # It counts from the file's start, so it is wrong once bytes were removed.
                    base = int.from_bytes(data[8:])
                    if self._base_distance is None:
                        self._base_distance = base - fragment.start
                    if shift is None:
                        shift = base - fragment.start - self._base_distance
                    if self._base_distance == 0 and 0 < shift <= base:
                        self._patches[header.body + 8] = (base - shift).to_bytes(8)
