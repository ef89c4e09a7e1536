"""The checks that stand between FFmpeg's demuxer and the decoder."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace

import av
from av.video.stream import VideoStream

from fse_codec.bitstream.packet import Gap, ReceivedPacket
from fse_codec.ffmpeg.versions import fraction
from fse_codec.input.health import Health
from fse_codec.input.packets import receive
from fse_codec.picture import Cause

_SLACK = 0.1  # Seconds by which a stated duration may be off.


class Audit:
    """Turns the demuxer's video packets into received ones. This one takes them on trust.

    An audit begins at whatever packet it is given first, so a seek needs a new one.
    """

    watches_companions = False

    def __init__(self, stream: VideoStream, health: Health) -> None:
        self._stream, self._health = stream, health

    def watch(self, packet: av.Packet) -> None:
        """See a packet of another stream."""

    def examine(self, packet: av.Packet) -> Iterable[ReceivedPacket]:
        """The packet with its gaps, after any that the demuxer skipped; nothing for garbage."""
        return (receive(packet),)

    def finish(self) -> Iterable[ReceivedPacket]:
        """The demuxer has reached the end. Report what is missing, and return what it left."""
        return ()


class SampleAudit(Audit):
    """For containers that store one picture per sample, and its size."""

    def __init__(self, stream: VideoStream, health: Health) -> None:
        super().__init__(stream, health)
        self._reached: int | None = None  # The latest time that a sample covers.

    def examine(self, packet: av.Packet) -> Iterable[ReceivedPacket]:
        return (self._receive(packet),)

    def _receive(self, packet: av.Packet) -> ReceivedPacket:
        received = receive(packet)
        if (time := received.stamp.pts) is not None:
            self._reached = max(time + received.stamp.duration, self._reached or 0)
        if self._is_cut_short(packet):
            return with_gap(received, Gap(packet.size, Cause.CUT_SHORT))
        return received

    def _is_cut_short(self, packet: av.Packet) -> bool:
        """Whether the demuxer got fewer bytes than the sample's size."""
        return packet.is_corrupt

    def _ends_early(self, detail: str, cause: Cause = Cause.CUT_SHORT) -> None:
        message = f"the file ends early: {detail}"
        if self._reached is not None:
            message += f"; the video stops after {self._reached_seconds():.1f} s"
            message += f" of {self._promised_seconds():.1f} s" * self._stops_short()
        self._health.add(cause, message)

    def _stops_short(self) -> bool:
        return self._promised_seconds() > self._reached_seconds() + _SLACK

    def _reached_seconds(self) -> float:
        ticks = (self._reached or 0) - (self._stream.start_time or 0)
        return float(ticks * fraction(self._stream.time_base))

    def _promised_seconds(self) -> float:
        stream = self._stream
        # For an AVI file that is too short, FFmpeg lowers the duration but not the count.
        is_avi = stream.container.format.name == "avi"
        if ticks := stream.frames if is_avi else stream.duration:
            return float(ticks * fraction(stream.time_base))
        return (stream.container.duration or 0) / av.time_base  # type: ignore[attr-defined]


def with_gap(packet: ReceivedPacket, gap: Gap) -> ReceivedPacket:
    return replace(packet, gaps=tuple(sorted((*packet.gaps, gap), key=lambda g: g.offset)))


def describe_break(start: int, end: int, cause: Cause) -> str:
    what = "zeros" if cause is Cause.ZEROED_BYTES else "unreadable"
    if end <= start:
        return f"data is missing before byte {end:,}"
    return f"bytes {start:,} to {end:,} are {what}"
