"""Stored files that come through a pipe or from a URL, where we cannot read beside the demuxer."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace

import av
from av.video.stream import VideoStream

from fse_codec.bitstream.packet import ReceivedPacket
from fse_codec.bitstream.zeros import SECTOR
from fse_codec.ffmpeg.versions import fraction
from fse_codec.input.containers.audit import SampleAudit, describe_break
from fse_codec.input.health import Health
from fse_codec.picture import Cause

_LONGER_STEP = 1.2  # Times the longest so far.
_SLACK = 0.5  # Seconds. A subtitle's duration, for one, may be counted or not.


class StreamedAudit(SampleAudit):
    """For Matroska and FLV. The demuxer has skipped damage where bytes between two packets belong
    to neither, and the time takes a longer step than ever before."""

    watches_companions = True

    def __init__(self, stream: VideoStream, health: Health, is_finished: bool) -> None:
        """`is_finished` says that its writer came back to the header, to state the duration."""
        super().__init__(stream, health)
        self._is_finished = is_finished
        self._position = self._end = 0
        self._skipped: range | None = None
        self._latest: int | None = None
        self._longest_step = 0
        self._seconds = 0.0

    def watch(self, packet: av.Packet) -> None:
        if packet.pts is not None:
            end = (packet.pts + (packet.duration or 0)) * fraction(packet.time_base)
            self._seconds = max(self._seconds, float(end))
        if (position := packet.pos) is None:
            return
        if self._end and position - self._end >= SECTOR:
            self._skipped = range(self._end, position)
        size = packet.size + sum(extra.data_size for extra in packet.iter_sidedata())
        # The packets of a laced block all have the block's position.
        self._end = (self._end if position == self._position else position) + size
        self._position = position

    def examine(self, packet: av.Packet) -> Iterable[ReceivedPacket]:
        self.watch(packet)
        received, skipped, self._skipped = self._receive(packet), self._skipped, None
        pts, latest = received.stamp.pts, self._latest
        if pts is None or (latest is not None and pts <= latest):
            return (received,)
        self._latest, step = pts, 0 if latest is None else pts - latest
        if skipped and step > _LONGER_STEP * self._longest_step > 0:
            cause = Cause.BROKEN_CONTAINER
            self._health.add(cause, describe_break(skipped.start, skipped.stop, cause))
            return (replace(received, loss_before=cause),)
        self._longest_step = max(self._longest_step, step)
        return (received,)

    def finish(self) -> Iterable[ReceivedPacket]:
        if self._is_finished and self._promised_seconds() > self._seconds + _SLACK:
            self._ends_early("it is shorter than its header says")
        return ()


class StreamedMp4Audit(SampleAudit):
    def finish(self) -> Iterable[ReceivedPacket]:
        is_listed = self._stream.frames and self._reached is not None
        if is_listed and self._promised_seconds() > self._reached_seconds() + _SLACK:
            self._ends_early("samples that its index lists are missing")
        return ()
