"""Audits for MPEG's systems streams, whose gaps arrive as marks inside the video data."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace

import av
from av.video.stream import VideoStream

from fse_codec.bitstream.cadence import Cadence
from fse_codec.bitstream.packet import GapKind, ReceivedPacket
from fse_codec.ffmpeg.versions import fraction
from fse_codec.input.containers.audit import Audit
from fse_codec.input.containers.hls import Playlist
from fse_codec.input.health import Health
from fse_codec.input.mpegts.marks import take_marks
from fse_codec.input.packets import receive
from fse_codec.picture import Cause

_LONG_GAP = 2  # Seconds. The timeline may not fill more, so no picture need show the loss.
_SHORTEST_SEGMENT = 0.4  # Seconds.
_LONGEST_OUTAGE = 60  # Seconds.


class MarkedAudit(Audit):
    def __init__(self, stream: VideoStream, health: Health) -> None:
        super().__init__(stream, health)
        self._tick = float(fraction(stream.time_base))
        self._last_dts: int | None = None
        self._cadence = Cadence()
        self._loss: Cause | None = None  # Since the last decoding time.

    def examine(self, packet: av.Packet) -> Iterable[ReceivedPacket]:
        received = receive(packet)
        data, gaps = take_marks(received.data)
        if gaps:
            received = replace(received, data=data, gaps=gaps)
        dts, last = received.stamp.dts, self._last_dts
        if dts is not None:
            if last is not None:
                distance = dts - last
                if distance * self._tick >= _SHORTEST_SEGMENT:
                    received = self._leap(received, last, distance - (self._cadence.period or 0))
                self._cadence.observe(distance)
            self._last_dts, self._loss = dts, None
        self._loss = gaps[-1].cause if gaps else self._loss
        return (received,)

    def _leap(self, packet: ReceivedPacket, start: int, missing: float) -> ReceivedPacket:
        """The decoding time has jumped ahead."""
        cause = self._loss or (packet.gaps[0].cause if packet.gaps else None)
        if cause and missing * self._tick >= _LONG_GAP and self._is_unusual(missing):
            self._report(cause, start, missing)
        return packet

    def _is_unusual(self, missing: float) -> bool:
        return missing > 2 * (self._cadence.period or 0)

    def _report(self, cause: Cause, start: int, missing: float) -> None:
        message = f"{missing * self._tick:.1f} s are missing after {start * self._tick:.1f} s"
        self._health.add(cause, message)


class ProgramAudit(MarkedAudit):
    """A program stream times only the first picture that begins in a packet. FFmpeg counts on from
    there, so after a gap its times are wrong until it reads a stored one."""

    _counted_on: int | None = None  # The decoding time that it would give the next picture.

    def examine(self, packet: av.Packet) -> Iterable[ReceivedPacket]:
        dts, duration = packet.dts, packet.duration or 0
        is_guess = dts is not None and dts == self._counted_on
        # It gives a position only to the first picture of a packet.
        stays_unsure = is_guess and packet.pos is None
        if is_guess:
            packet.pts = packet.dts = None
        (received,) = super().examine(packet)
        has_gap = any(gap.kind is not GapKind.SUSPECT for gap in received.gaps)
        self._counted_on = dts + duration if dts is not None and (has_gap or stays_unsure) else None
        return (received,)


class SegmentAudit(MarkedAudit):
    """For HLS. FFmpeg skips a segment that it cannot get, and only the times show it."""

    def __init__(self, stream: VideoStream, health: Health, playlist: Playlist | None) -> None:
        super().__init__(stream, health)
        self._playlist = playlist

    def _leap(self, packet: ReceivedPacket, start: int, missing: float) -> ReceivedPacket:
        if self._playlist:
            is_loss = self._playlist.has_missing_segments
        else:  # A far jump is more likely a splice, which the playlist would have announced.
            is_loss = (
                self._cadence.known
                and self._cadence.steady
                and missing * self._tick < _LONGEST_OUTAGE
            )
        if not (is_loss and self._is_unusual(missing)):
            return super()._leap(packet, start, missing)
        self._report(Cause.MISSING_SEGMENT, start, missing)
        return replace(packet, loss_before=Cause.MISSING_SEGMENT)
