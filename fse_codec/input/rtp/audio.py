"""The streams beside an RTP video, such as its audio, put in order and in sync with it."""

from __future__ import annotations

from collections import deque
from fractions import Fraction

import av
from av.stream import Stream

from fse_codec.ffmpeg.versions import fraction
from fse_codec.input.retiming import move
from fse_codec.input.rtp.clock import MediaClock
from fse_codec.input.rtp.demuxer import StreamDemuxer
from fse_codec.input.rtp.packet import RtpPacket
from fse_codec.input.rtp.sdp import PayloadFormat
from fse_codec.input.rtp.sequencing import Ordered, Patience, Sequencer

_MOST_EARLY = 10_000  # Packets held until the video's clock has started.


class CompanionReceiver:
    """Its packets belong to `stream`, and share the time of the `video` clock."""

    def __init__(
        self,
        format: PayloadFormat,
        payload_type: int,
        stream: Stream,
        patience: Patience,
        video: MediaClock,
    ) -> None:
        self.clock = MediaClock(format.clock_rate, video.origin)
        self._payload_type, self._stream, self._video = payload_type, stream, video
        self._sequencer = Sequencer(format.clock_rate, patience)
        self._demuxer = StreamDemuxer(format)
        self._early: deque[Ordered] = deque(maxlen=_MOST_EARLY)
        self._start: int | None = None

    def push_packet(self, packet: RtpPacket) -> list[av.Packet]:
        return self._convert(self._sequencer.push(packet))

    def poll(self, now: float) -> list[av.Packet]:
        return self._convert(self._sequencer.poll(now))

    def flush(self) -> list[av.Packet]:
        return self._convert(self._sequencer.flush())

    def close(self) -> None:
        self._demuxer.close()

    def _convert(self, packets: list[Ordered]) -> list[av.Packet]:
        # Comfort noise and key presses share the sequence numbers.
        self._early += (o for o in packets if o.packet.payload_type == self._payload_type)
        ready = []
        while self._early and self._video.has_started:
            ordered = self._early.popleft()
            self.clock.advance(ordered)
            pts = self.clock.follow(self._video)
            self._start = pts if self._start is None else self._start
            start, time = Fraction(self._start, self.clock.rate), Fraction(pts, self.clock.rate)
            for packet in self._demuxer.push(ordered.packet, pts, ordered.lost):
                time = self._complete(move(packet, self._stream, start), time)
                ready.append(packet)
        return ready

    def _complete(self, packet: av.Packet, time: Fraction) -> Fraction:
        """FFmpeg leaves some AAC frames without a time or a duration. Gives the packet's end."""
        tick, context = fraction(packet.time_base), self._stream.codec_context
        if not packet.duration and isinstance(context, av.AudioCodecContext) and context.rate:
            packet.duration = round(Fraction(context.frame_size, context.rate) / tick)
        if packet.pts is None:
            packet.pts = packet.dts = round(time / tick)
        return (packet.pts + (packet.duration or 0)) * tick
