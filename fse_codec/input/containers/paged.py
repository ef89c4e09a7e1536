"""Containers that cut their pictures into pages, so that the chain's elements are no samples."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import av
from av.video.stream import VideoStream

from fse_codec.bitstream.packet import Gap, GapKind, ReceivedPacket
from fse_codec.ffmpeg.versions import fraction
from fse_codec.input.containers.audit import SampleAudit, describe_break, with_gap
from fse_codec.input.containers.chain import Break, Chain, EarlyEnd, Element, Sample
from fse_codec.input.containers.storage import Storage
from fse_codec.input.health import Health
from fse_codec.picture import Cause


class Pages(Chain):
    """Each page stands as a sample, which tells how far the walk has got."""

    has_checksums = False
    """If not, a break may have begun anywhere in the page before it."""
    counts_times = False
    """The demuxer times a picture from the one before it, so the first after a break wrongly."""

    def enter(self, element: Element) -> Sample:
        return Sample(element.start, element.start, element.next)


class PagedAudit(SampleAudit):
    """The demuxer gives only the page on which a picture begins. So each picture waits for the
    next, which shows whether it can have reached into a break."""

    def __init__(
        self, stream: VideoStream, health: Health, storage: Storage, layout: type[Pages]
    ) -> None:
        super().__init__(stream, health)
        self._storage = storage
        self._pages = layout(storage, stream, 0, health)
        self._walk: Iterator[Sample | Break | EarlyEnd] | None = None
        self._next: Sample | Break | EarlyEnd | None = None
        self._held: ReceivedPacket | None = None
        self._doubt = Break(0, 0, Cause.BROKEN_CONTAINER)  # The latest bytes that may be wrong.
        self._loss: Cause | None = None
        self._early_end: EarlyEnd | None = None

    def examine(self, packet: av.Packet) -> Iterator[ReceivedPacket]:
        position, received = packet.pos or 0, self._receive(packet)
        if self._walk is None:
            stream = self._stream
            elapsed = ((packet.pts or 0) - (stream.start_time or 0)) * fraction(stream.time_base)
            # Unless there was a seek, damage before the first packet counts too.
            self._walk = self._pages.walk(position if elapsed > 1 else self._pages.first)
            self._next = next(self._walk, None)
        if self._held and self._held.loss_before and self._pages.counts_times:
            self._held = _timed_before(self._held, received)
        yield from self._pass(position)
        if position and position < self._doubt.end:
            received = _doubted(received, self._doubt.cause)
        self._held, self._loss = replace(received, loss_before=self._loss), None

    def finish(self) -> Iterator[ReceivedPacket]:
        yield from self._pass(self._storage.size)
        promised, end = self._pages.promised_size, self._early_end
        if end and promised and not self._storage.holds(promised):
            self._ends_early(f"at least {promised - self._storage.size:,} bytes are missing")
        elif end:
            self._ends_early(end.detail, end.cause)
        elif promised and not (self._storage.holds(promised) or self._pages.has_broken):
            self._ends_early("pages that its header counts are missing")

    def _pass(self, position: int) -> Iterator[ReceivedPacket]:
        """Walk up to this offset, and release the picture that has waited."""
        held, self._held, doubt = self._held, None, self._doubt
        while self._walk and (item := self._next):
            if (item.earliest if isinstance(item, Break) else item.position) > position:
                break
            if isinstance(item, Break):
                self._health.add(item.cause, describe_break(*item))
                self._doubt, self._loss = item, item.cause
            elif isinstance(item, EarlyEnd):
                self._early_end = item
            # The demuxer itself flags a picture that the file's end cuts.
            elif item.gaps and not self._pages.has_checksums and self._storage.holds(item.end + 1):
                self._doubt = Break(item.start, item.end, item.gaps[0].cause)
            self._next = next(self._walk, None)
        if held:
            yield held if self._doubt is doubt else _doubted(held, self._doubt.cause)


def _timed_before(packet: ReceivedPacket, following: ReceivedPacket) -> ReceivedPacket:
    if following.stamp.pts is None or not packet.stamp.duration:
        return packet
    time = following.stamp.pts - packet.stamp.duration
    return replace(packet, stamp=replace(packet.stamp, pts=time, dts=time))


def _doubted(packet: ReceivedPacket, cause: Cause) -> ReceivedPacket:
    return with_gap(packet, Gap(0, cause, GapKind.SUSPECT, len(packet.data)))
