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
        self._time = Fraction(0)  # For a packet that has none.

    def push_packet(self, packet: RtpPacket) -> list[av.Packet]:
        return self._convert(self._sequencer.push(packet))

    def poll(self, now: float) -> list[av.Packet]:
        return self._convert(self._sequencer.poll(now))

    def flush(self) -> list[av.Packet]:
        return self._convert(self._sequencer.flush()) + self._adopt(self._demuxer.flush())

    def _convert(self, arrived: list[Ordered]) -> list[av.Packet]:
        # Comfort noise and key presses share the sequence numbers.
        self._early += (o for o in arrived if o.packet.payload_type == self._payload_type)
        ready = []
        while self._early and self._video.has_started:
            ordered = self._early.popleft()
            self.clock.advance(ordered)
            pts = self.clock.follow(self._video)
            packets = self._demuxer.push(ordered.packet, pts, ordered.lost)
            self._time = Fraction(pts, self.clock.rate)
            ready += self._adopt(packets)
        return ready

    def _adopt(self, packets: list[av.Packet]) -> list[av.Packet]:
        """FFmpeg leaves some AAC frames without a time or a duration."""
        tick, context = fraction(self._stream.time_base), self._stream.codec_context
        for packet in packets:
            move(packet, self._stream, Fraction(0))
            if not packet.duration and isinstance(context, av.AudioCodecContext) and context.rate:
                packet.duration = round(Fraction(context.frame_size, context.rate) / tick)
            if packet.pts is None:
                packet.pts = packet.dts = round(self._time / tick)
            self._time = (packet.pts + (packet.duration or 0)) * tick
        return packets
