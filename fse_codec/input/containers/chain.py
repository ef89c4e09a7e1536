"""Walks a file that is a chain of elements, each of which says where the next one begins.

Damage breaks the chain. FFmpeg then skips ahead without a word, often further than it has to.
"""

from __future__ import annotations

import re
from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

from av.stream import Stream
from av.video.stream import VideoStream

from fse_codec.bitstream.packet import Gap, GapKind
from fse_codec.bitstream.zeros import SECTOR
from fse_codec.input.containers.storage import Storage
from fse_codec.input.health import Health
from fse_codec.picture import Cause

LONGEST_HEADER = 32
_LINKS_TO_TRUST = 3
_BLANK = bytes(16)


class Element(NamedTuple):
    kind: object
    start: int
    body: int
    next: int
    """Where the next element begins. For one that holds others, that is its `body`."""


@dataclass(slots=True)
class Sample:
    """The bytes of one coded picture."""

    position: int
    """What the demuxer gives as its packet's position."""
    start: int
    end: int
    time: int | None = None
    """In the stream's time base, but perhaps from another origin."""
    key: bool = False
    gaps: tuple[Gap, ...] = ()
    shown: int | None = None
    """Its time of display, if the demuxer cannot know that. `time` then has the same origin."""


class Break(NamedTuple):
    """Bytes that are no elements. If data was removed, `end` may lie before `position`."""

    position: int
    end: int
    cause: Cause

    @property
    def earliest(self) -> int:
        """A packet at or after this offset comes after the break."""
        return min(self.position, self.end)


class EarlyEnd(NamedTuple):
    position: int
    detail: str
    cause: Cause = Cause.CUT_SHORT

    @classmethod
    def of_zeros(cls, zeros: range) -> EarlyEnd:
        """As an unfinished download leaves a file whose space was reserved."""
        return cls(zeros.start, f"its last {len(zeros):,} bytes are zeros", Cause.ZEROED_BYTES)


class Chain(ABC):
    landmark: re.Pattern[bytes]
    """Matches where the walk may go on after a break."""

    def __init__(self, storage: Storage, stream: VideoStream, sample: int, health: Health) -> None:
        """`sample` is the position of a packet of the video, which identifies its track."""
        self.storage, self.stream, self.health = storage, stream, health
        self.first = 0
        """Where the first element begins."""
        self.promised_size: int | None = None
        self.has_broken = False
        self.prepare(sample)

    @abstractmethod
    def prepare(self, sample: int) -> None:
        """Read the file's header."""

    @abstractmethod
    def read(self, at: int) -> Element | None:
        """None unless a valid header stands there."""

    @abstractmethod
    def enter(self, element: Element) -> Sample | None:
        """Called for each element in turn. Returns the sample that it holds, if it is video."""

    def start_before(self, position: int) -> int:
        """Where a walk has to begin to meet the sample at this position."""
        return position

    def resume(self, at: int) -> None:
        """The walk goes on here, after a break."""
        self.has_broken = True

    def decoding_time(self, sample: Sample) -> int | None:
        """Where the demuxer only counts samples, and so goes wrong after a break."""
        return None

    def audio_time(self, stream: Stream, position: int) -> int | None:
        """The same for the audio that is stored at this position, in its own time base."""
        return None

    def walk(self, start: int) -> Iterator[Sample | Break | EarlyEnd]:
        element = self.read(start)
        while element:
            sample, following = self.enter(element), self.read(element.next)
            if following is None:
                resumes = next(filter(self._is_sound, self._landmarks(element)), None)
                following = None if resumes is None else self.read(resumes)
                if problem := self._diagnose(element, resumes):
                    yield from [self._harmed(sample, problem)] if sample else []
                    yield problem
                    sample = None
                    if resumes is not None:
                        self.resume(resumes)
            if sample:
                yield sample
            element = following

    def _landmarks(self, element: Element) -> Iterator[int]:
        """If bytes were removed, the next element begins inside this one."""
        is_last = element.next in (self.storage.size, self.promised_size)
        at = element.next if is_last else element.body
        return self.storage.search(self.landmark, at)

    def _is_sound(self, at: int) -> bool:
        for links in range(_LINKS_TO_TRUST):
            if (element := self.read(at)) is None:
                return links > 0 and at in (self.storage.size, self.promised_size)
            if (at := element.next) > self.storage.size:
                return links > 0
        return True

    def _diagnose(self, element: Element, resumes: int | None) -> Break | EarlyEnd | None:
        """What is wrong after this element; None if that is only padding or the file's end."""
        at, size = element.next, self.storage.size
        if resumes is None and (at == size or at == self.promised_size):
            return None
        if resumes is None and at + LONGEST_HEADER > size:
            is_padding = at < size and not any(self.storage.read(at, size - at))
            return None if is_padding else EarlyEnd(size, "its last element is incomplete")
        if resumes is not None and resumes < at:
            return Break(at, resumes, Cause.BROKEN_CONTAINER)
        blank = self.storage.read(at, LONGEST_HEADER).find(_BLANK)
        zeros = self.storage.zeros_around(at + max(blank, 0))
        if resumes is not None and zeros.stop >= resumes and resumes - zeros.start < SECTOR:
            return None
        if blank < 0:
            return Break(at, size if resumes is None else resumes, Cause.BROKEN_CONTAINER)
        if zeros.stop < size:
            return Break(zeros.start, resumes or size, Cause.ZEROED_BYTES)
        if zeros.start > at - len(_BLANK) and not self.promised_size:
            return None
        return EarlyEnd.of_zeros(zeros)

    def _harmed(self, sample: Sample, problem: Break | EarlyEnd) -> Sample:
        """The sample before a problem. That has begun inside it, unless we can see where."""
        cause = problem.cause if isinstance(problem, Break) else Cause.CUT_SHORT
        end = sample.end
        gaps = []
        if isinstance(problem, Break) and cause is not Cause.ZEROED_BYTES:
            end = min(end, problem.end)
            gaps.append(Gap(0, cause, GapKind.SUSPECT, max(end - sample.start, 0)))
        else:
            end = min(end, problem.position)
        end = max(end, sample.start)
        if end < sample.end:
            gaps.append(Gap(end - sample.start, cause))
        return replace(sample, end=end, gaps=tuple(gaps)) if gaps else sample
