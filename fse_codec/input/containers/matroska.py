"""Matroska and WebM (RFC 9559): clusters of blocks, each perhaps under a checksum."""

from __future__ import annotations

import re
import zlib
from collections import deque
from collections.abc import Iterable, Iterator
from itertools import islice, pairwise
from typing import NamedTuple

from fse_codec.bitstream.cadence import Cadence
from fse_codec.bitstream.packet import Gap, GapKind
from fse_codec.input.containers import ebml
from fse_codec.input.containers.chain import Chain, Element, Sample
from fse_codec.picture import Cause

_CLUSTER_ID = ebml.CLUSTER.to_bytes(4)
_NEIGHBOURS = 16  # Blocks among which reordering keeps a picture.
_SEARCH_STEP = 1 << 16
_MOST_BREAKS = 8  # That are looked past, for the time of blocks whose cluster has no header.


class Block(NamedTuple):
    track: int
    position: int
    start: int
    end: int
    offset: int
    """Its time, counted from its cluster's."""
    key: bool


class Matroska(Chain):
    landmark = re.compile(rb"\x1f\x43\xb6\x75|\x1c\x53\xbb\x6b|[\xa0\xa3][^\0]")

    def prepare(self, sample: int) -> None:
        self._track = ebml.read_number(self.storage.read(sample, 8), 0)[0]
        self._tracks: set[int] = set()
        self._parsed: deque[tuple[Element, Block | None]] = deque(maxlen=1)
        self._cluster_end = 0
        self._cluster_time: int | None = None
        self._suspect: list[range] = []
        self._recent: deque[int] = deque(maxlen=_NEIGHBOURS)
        if segment := ebml.read_segment(self.storage):
            self.promised_size = segment.next if segment.next != ebml.UNKNOWN_END else None
            self._read_tracks(segment)

    def _read_tracks(self, segment: Element) -> None:
        for element in ebml.children(self.storage, segment):
            if element.kind == ebml.CLUSTER:
                break
            for entry in (
                ebml.children(self.storage, element) if element.kind == ebml.TRACKS else ()
            ):
                for field in ebml.children(self.storage, entry):
                    if entry.kind == ebml.TRACK_ENTRY and field.kind == ebml.TRACK_NUMBER:
                        self._tracks.add(ebml.read_unsigned(self.storage, field))

    def start_before(self, position: int) -> int:
        for end in range(position, 0, -_SEARCH_STEP):
            start = max(end - _SEARCH_STEP, 0)
            found = self.storage.read(start, end - start + 3).rfind(_CLUSTER_ID)
            if found >= 0 and self._is_sound(start + found):
                return start + found
        return self.first

    def read(self, at: int) -> Element | None:
        element = ebml.read_element(self.storage, at)
        if element is None:
            return None
        if element.kind in (ebml.SEGMENT, ebml.CLUSTER):
            return element._replace(next=element.body)
        if element.next == ebml.UNKNOWN_END:
            return None
        if element.kind in (ebml.SIMPLE_BLOCK, ebml.BLOCK_GROUP):
            block = self._block(element)
            self._parsed.append((element, block))
            return element if block and (block.track in self._tracks or not self._tracks) else None
        is_small = element.next - element.body <= 8
        if element.kind in ebml.TOP_LEVEL or (
            element.kind in (ebml.TIMESTAMP, ebml.CRC_32) and is_small
        ):
            return element
        # Padding and rare elements have to be skipped, but most garbage looks like one of them.
        return element if self._leads_on(element) else None

    def _leads_on(self, element: Element) -> bool:
        following: Element | None = element
        known = {ebml.CLUSTER, ebml.TIMESTAMP, ebml.SIMPLE_BLOCK, ebml.BLOCK_GROUP, *ebml.TOP_LEVEL}
        for _ in range(4):
            if following is None or following.next in (self.storage.size, self.promised_size):
                return following is not None
            following = ebml.read_element(self.storage, following.next)
            if following and following.kind in known:
                return self.read(following.start) is not None
            if following and following.next - following.body > 8 and following.kind != ebml.VOID:
                break
        return False

    def _block(self, element: Element) -> Block | None:
        """The header of a simple block, or of the block in a group (section 10)."""
        key = None
        if element.kind == ebml.BLOCK_GROUP:
            parts = {part.kind: part for part in islice(ebml.children(self.storage, element), 8)}
            if ebml.BLOCK not in parts or parts[ebml.BLOCK].next > element.next:
                return None
            element, key = parts[ebml.BLOCK], ebml.REFERENCE_BLOCK not in parts
        head = self.storage.read(element.body, 11)
        track, at = ebml.read_number(head, 0)
        if track < 0 or len(head) < at + 3 or element.body + at + 3 > element.next:
            return None
        offset = int.from_bytes(head[at : at + 2], signed=True)
        key = bool(head[at + 2] & 0x80) if key is None else key
        return Block(track, element.body, element.body + at + 3, element.next, offset, key)

    def enter(self, element: Element) -> Sample | None:
        if element.kind == ebml.CLUSTER:
            cluster = ebml.read_element(self.storage, element.start) or element
            self._cluster_end, self._cluster_time = cluster.next, None
            self._suspect = self._failing_ranges(cluster)
        elif element.kind == ebml.TIMESTAMP:
            self._cluster_time = ebml.read_unsigned(self.storage, element)
        elif (block := self._video_block(element)) and block.end > block.start:
            sample = Sample(block.position, block.start, block.end, key=block.key)
            if self._cluster_time is not None:
                sample.time = self._cluster_time + block.offset
                self._recent.append(sample.time)
            if any(r.start < block.end and element.start < r.stop for r in self._suspect):
                size = block.end - block.start
                sample.gaps = (Gap(0, Cause.FAILED_CHECKSUM, GapKind.SUSPECT, size),)
            return sample
        return None

    def _video_block(self, element: Element) -> Block | None:
        if self._parsed and self._parsed[0][0] is element:  # As in a walk, which has just read it.
            block = self._parsed[0][1]
        else:
            is_block = element.kind in (ebml.SIMPLE_BLOCK, ebml.BLOCK_GROUP)
            block = self._block(element) if is_block else None
        return block if block and block.track == self._track else None

    def _failing_ranges(self, cluster: Element) -> list[range]:
        """The bytes that the cluster's checksum puts in doubt (RFC 8794, section 11.3.1)."""
        stated = ebml.read_element(self.storage, cluster.body)
        if not (stated and stated.kind == ebml.CRC_32 and self.storage.holds(cluster.next)):
            return []
        checksum = 0
        for data in self.storage.blocks(stated.next, cluster.next):
            checksum = zlib.crc32(data, checksum)
        if checksum.to_bytes(4, "little") == self.storage.read(stated.body, 4):
            return []
        # Damage whose place is known explains the failure, so the other blocks stay trusted.
        zeroed = self.storage.zeroed_sectors(cluster.body, cluster.next)
        if not any(element.next == cluster.next for element in self._run(cluster.body)):
            return zeroed
        message = f"the checksum of bytes {cluster.start:,} to {cluster.next:,} fails"
        self.health.add(Cause.FAILED_CHECKSUM, message)
        return zeroed or [range(cluster.body, cluster.next)]

    def _run(self, at: int) -> Iterator[Element]:
        """The elements up to the next break or cluster."""
        while (element := self.read(at)) and element.kind != ebml.CLUSTER:
            yield element
            at = element.next

    def resume(self, at: int) -> None:
        """Blocks are timed from their cluster's header, which may have been in the break."""
        run = list(self._run(at))
        if any(e.next == self._cluster_end for e in run):
            return
        self._suspect = []
        offsets = self._offsets(run)
        if not (offsets and self._recent):
            return
        end = run[-1].next
        if end < self._cluster_end and self._is_break(end) and self._follows_on(offsets):
            return  # They lie between two breaks in the cluster.
        self._cluster_time = self._estimate_cluster_time(*self._past_breaks(offsets, end))

    def _offsets(self, run: list[Element]) -> list[int]:
        offsets = [block.offset for block in map(self._video_block, run) if block]
        # Zeros that begin in the last block's header are no time.
        return offsets[:-1] if offsets[1:] and not offsets[-1] else offsets

    def _is_break(self, at: int) -> bool:
        return at < self.storage.size and self.read(at) is None

    def _follows_on(self, offsets: list[int]) -> bool:
        """Whether the last known cluster's time puts these blocks among or after the latest."""
        if self._cluster_time is None:
            return False
        times = {self._cluster_time + offset for offset in offsets}
        return times.isdisjoint(self._recent) and max(times) > min(self._recent)

    def _past_breaks(self, offsets: list[int], end: int) -> tuple[list[int], int]:
        """Add the blocks after further breaks, up to the next cluster that has its header."""
        base, latest = 0, offsets
        for _ in range(_MOST_BREAKS):
            if not self._is_break(end):
                break
            at = next(filter(self._is_sound, self.storage.search(self.landmark, end)), None)
            if at is None:
                break
            run = list(self._run(at))
            end = run[-1].next if run else at
            if not (more := self._offsets(run)):
                continue
            if min(more) <= min(latest) or not set(more).isdisjoint(latest):
                # The offsets begin anew, so another header was lost. Its cluster comes next.
                step = min((b - a for a, b in pairwise(sorted({*offsets}))), default=1)
                base = max(offsets) + step - min(0, *more)
            offsets, latest = offsets + [base + offset for offset in more], more
        return offsets, end

    def _estimate_cluster_time(self, offsets: list[int], end: int) -> int | None:
        """Such that the blocks end where the next cluster, or else the video, does."""
        cadence, times = Cadence(), sorted(self._recent)
        for earlier, later in (*pairwise(times), *pairwise(sorted(offsets))):
            cadence.observe(later - earlier)
        period, old = cadence.period or 1, self._cluster_time
        later_times, is_key = self._opening_times(end)
        estimate = None
        if later_times:
            estimate = round(min(later_times) - period - max(offsets))
            # Amid reordered pictures the two interleave, as closely as they can without a clash.
            middle = sorted(later_times)[len(later_times) // 2]
            for step in range(0 if is_key else _NEIGHBOURS // 2, 0, -1):
                moved = [estimate + step * period + offset for offset in offsets[-_NEIGHBOURS:]]
                if max(moved) < middle and not _collide(moved, later_times, period):
                    estimate = round(estimate + step * period)
                    break
        elif (duration := self._video_duration()) is not None:
            estimate = round(duration - period - max(offsets))
        if old is not None and old + max(offsets) > times[-1]:
            fits = not _collide([old + offset for offset in offsets], times, period)
            if fits and (estimate is None or abs(estimate - old) < 2.5 * period):
                return old
        earliest = round(times[-1] + period - min(offsets))
        return earliest if estimate is None else estimate if estimate >= earliest - 1 else None

    def _opening_times(self, at: int) -> tuple[list[int], bool]:
        """The first times of the cluster at this offset, and whether it opens with a key frame."""
        cluster, base, is_key = self.read(at), None, False
        times: list[int] = []
        for element in self._run(cluster.body) if cluster else ():
            if element.kind == ebml.TIMESTAMP:
                base = ebml.read_unsigned(self.storage, element)
            elif base is not None and (block := self._video_block(element)):
                is_key = is_key if times else block.key
                times.append(base + block.offset)
                if len(times) == _NEIGHBOURS:
                    break
        return times, is_key

    def _video_duration(self) -> float | None:
        """In the stream's time base. The track's tag is exact; the segment's includes the audio."""
        stream = self.stream
        seconds = (stream.container.duration or 0) / 1e6  # type: ignore[attr-defined]
        if tag := re.fullmatch(r"(\d+):(\d+):(\d+\.?\d*)", stream.metadata.get("DURATION", "")):
            seconds = int(tag[1]) * 3600 + int(tag[2]) * 60 + float(tag[3])
        return seconds / float(stream.time_base) if seconds and stream.time_base else None


def _collide(times: Iterable[float], others: list[int], period: float) -> bool:
    return any(abs(time - other) < period / 2 for time in times for other in others)
