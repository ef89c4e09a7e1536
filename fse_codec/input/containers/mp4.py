"""MP4 and MOV: an index lists every sample, so the demuxer reads on through any damage."""

from __future__ import annotations

from collections import deque
from collections.abc import Iterator
from dataclasses import replace

import av
from av.video.stream import VideoStream

from fse_codec.bitstream.nal import CONFIGURATION_READERS
from fse_codec.bitstream.nal_damage import LARGEST_UNIT
from fse_codec.bitstream.packet import Gap, GapKind, ReceivedPacket, Stamp
from fse_codec.bitstream.zeros import SECTOR
from fse_codec.input.containers.audit import SampleAudit, describe_break, with_gap
from fse_codec.input.containers.boxes import Survey
from fse_codec.input.containers.chain import EarlyEnd
from fse_codec.input.containers.scavenging import scavenge
from fse_codec.input.health import Health
from fse_codec.picture import Cause

_NEVER_BLANK = {"h264", "hevc", "vp8", "vp9", "av1", "mpeg4", "mpeg2video", "mjpeg", "prores"}
"""Codecs in which a sample is never all zeros, as black is in uncompressed video."""
_OVERHANG = 8  # Zeros after a sample's end that are more than the start of the next one.
_DISK_BLOCK = 4096
_MOST_SCAVENGED = 1 << 28  # Bytes, which are held in memory.


def _doubted(sample: ReceivedPacket) -> ReceivedPacket:
    """Garbage follows it, and may have begun at any of its bytes."""
    return with_gap(sample, Gap(0, Cause.BROKEN_CONTAINER, GapKind.SUSPECT, len(sample.data)))


class Mp4Audit(SampleAudit):
    def __init__(self, stream: VideoStream, health: Health, survey: Survey) -> None:
        super().__init__(stream, health)
        self._storage, self._survey = survey.storage, survey
        self._breaks = deque(survey.breaks)
        self._resumptions = deque(survey.after_missing_fragments())
        self._early_end = survey.early_end
        self._looks_for_zeros = stream.codec_context.name in _NEVER_BLANK
        self._zeros = range(0)
        self._read_to: int | None = None
        self._last: Stamp | None = None
        self._reached_before: int | None = None
        self._held: ReceivedPacket | None = None
        context = stream.codec_context
        read = CONFIGURATION_READERS.get(context.name)
        self._length_size = read(context.extradata or b"")[0].length_size if read else 0

    def examine(self, packet: av.Packet) -> Iterator[ReceivedPacket]:
        """Each sample waits for the next, which may show that damage began inside it."""
        if self._held and self._garbage_began_earlier(packet):
            self._held = _doubted(self._held)
        for received in self._check(packet):
            if self._held:
                yield self._held
            self._held = received
        if self._held and self._held.stamp.side_data:  # A seek must not lose a new configuration.
            held, self._held = self._held, None
            yield held

    def _garbage_began_earlier(self, packet: av.Packet) -> bool:
        """Whether it starts with garbage, which may have begun at a sector of the one before."""
        if self._length_size < 4 or self._held is None or self._read_to is None:
            return False
        if packet.pos == self._read_to:
            is_exposed = bool(self._read_to % SECTOR)
        else:
            is_exposed = 0 < self._read_to % SECTOR < len(self._held.data)
        head = bytes(memoryview(packet)[:4])
        return is_exposed and int.from_bytes(head) > max(packet.size, LARGEST_UNIT)

    def _check(self, packet: av.Packet) -> Iterator[ReceivedPacket]:
        received, position = self._receive(packet), packet.pos
        if position is None:
            yield received
            return
        yield from self._pass_breaks(position)
        self._read_to = position + packet.size
        if loss := self._loss_before(position, received.stamp):
            received = replace(received, loss_before=loss)
        self._last = received.stamp
        if self._looks_for_zeros and (zeros := self._zeroed_tail(received.data, position)):
            cause = Cause.ZEROED_BYTES
            if zeros.stop == self._storage.size:
                cause = Cause.CUT_SHORT
                self._early_end = EarlyEnd.of_zeros(zeros)
                if zeros.start <= position:
                    self._reached = self._reached_before
                    return
            kept = max(zeros.start - position, 0)
            received = with_gap(received, Gap(kept, cause, length=packet.size - kept))
        if self._precedes_garbage(self._read_to):
            received = _doubted(received)
        self._reached_before = self._reached
        yield received

    def finish(self) -> Iterator[ReceivedPacket]:
        if self._held:
            yield self._held
        yield from self._pass_breaks(self._storage.size)
        if self._early_end and self._storage.size == self._survey.surveyed_size:
            self._ends_early(self._early_end.detail, self._early_end.cause)
        elif self._survey.is_open_ended and self._stops_short():
            self._ends_early("samples that its index lists are missing")

    def _pass_breaks(self, position: int) -> Iterator[ReceivedPacket]:
        """Report the breaks before this offset, and yield the pictures in them, with no times."""
        codec = self._stream.codec_context.name
        while self._breaks and self._breaks[0].end <= position:
            found = self._breaks.popleft()
            self._health.add(found.cause, describe_break(*found))
            if codec not in ("h264", "hevc") or self._read_to is None:
                continue
            start = max(found.position, self._read_to)
            data = self._storage.read(start, max(min(found.end - start, _MOST_SCAVENGED), 0))
            for number, sample in enumerate(scavenge(data, codec)):
                yield ReceivedPacket(sample, loss_before=None if number else found.cause)

    def _precedes_garbage(self, end: int) -> bool:
        """Foreign bytes that cover a box's header began somewhere before it."""
        if not self._breaks or self._breaks[0].cause is not Cause.BROKEN_CONTAINER:
            return False
        at = self._breaks[0].position
        is_near = at - _DISK_BLOCK < end <= at
        return is_near and self._storage.read(at + 4, 4) not in (b"moof", b"mdat")

    def _loss_before(self, position: int, stamp: Stamp) -> Cause | None:
        loss, last = None, self._last
        while self._resumptions and self._resumptions[0].position < position:
            fragment = self._resumptions.popleft()
            if last and fragment.after_break:
                loss = fragment.after_break
            # Some packagers leave numbers out, so that alone is not enough.
            elif last and (stamp.dts or 0) - (last.dts or 0) > 1.5 * last.duration:
                loss = Cause.MISSING_DATA
                self._health.add(loss, f"fragments are missing before number {fragment.number}")
        return loss

    def _zeroed_tail(self, data: bytes, position: int) -> range | None:
        """The zeroed sectors that cover a sample's end. Its own bytes may not show them."""
        end = position + len(data)
        if data[-1] or (position not in self._zeros and any(self._storage.read(end, _OVERHANG))):
            return None
        if end - 1 not in self._zeros:
            self._zeros = self._storage.zeros_around(end)
        zeros = self._zeros
        is_blank = zeros.start <= position
        overhangs = zeros.stop >= end + _OVERHANG
        is_tail = overhangs and zeros.stop == self._storage.size and self._stops_short()
        return (
            zeros if is_blank or is_tail or (overhangs and self._storage.is_zeroed(zeros)) else None
        )
