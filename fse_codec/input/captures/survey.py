"""A first pass over a capture, which finds its streams and tells what they carry."""

from __future__ import annotations

from dataclasses import dataclass, field, replace

from fse_codec.input.captures.signalling import Signalling
from fse_codec.input.captures.traffic import Flow, Sent
from fse_codec.input.rtp.packet import RtpPacket, read_rtp
from fse_codec.input.rtp.recognition import begins_transport, is_stream, recognise
from fse_codec.input.rtp.sdp import TRANSPORT_STREAM, PayloadFormat
from fse_codec.input.rtsp.messages import Message

BARE = -1
"""In place of a payload type and an SSRC, for MPEG-TS without RTP."""

_SAMPLE = 64  # Packets that are judged together.
_MOST_STREAMS = 10_000  # Other traffic looks like the first packet of a stream now and then.


@dataclass(eq=False)
class CapturedStream:
    """One sender's packets of one payload type, and those that it sent after restarting."""

    flow: Flow
    payload_type: int
    start: float
    end: float = 0.0
    packets: int = 0
    format: PayloadFormat | None = None
    is_encrypted: bool = False
    senders: list[tuple[Flow, int]] = field(default_factory=list)
    """The flow and the SSRC of each."""

    @property
    def is_video(self) -> bool:
        return self.format is not None and self.format.kind == "video" and not self.is_encrypted

    def __str__(self) -> str:
        kind = self.format.encoding if self.format else f"payload type {self.payload_type}"
        channel = "" if self.flow.channel is None else f" (TCP channel {self.flow.channel})"
        return (
            f"{kind} from {self.flow.source} to {self.flow.destination}{channel}, "
            f"{self.packets} packets in {self.end - self.start:.1f} s"
        )


@dataclass
class _Candidate:
    stream: CapturedStream
    sample: list[RtpPacket] = field(default_factory=list)
    is_stream: bool = False
    recognised: PayloadFormat | None = None

    def add(self, packet: RtpPacket) -> None:
        if not (self.is_stream and self.recognised):
            self.sample.append(packet)
            if len(self.sample) >= _SAMPLE:
                self.judge()
                self.sample = []

    def judge(self) -> None:
        self.is_stream = self.is_stream or is_stream(self.sample)
        self.recognised = self.recognised or recognise(self.sample)


class Survey:
    def __init__(self) -> None:
        self._signalling = Signalling()
        self._candidates: dict[tuple[Flow, int, int], _Candidate] = {}

    def add(self, sent: Sent) -> None:
        if isinstance(sent.content, Message):
            self._signalling.note(sent.flow, sent.content)
        elif begins_transport(sent.content):
            candidate = self._count(sent, BARE, BARE)
            candidate.is_stream = candidate.stream.packets > 2
            candidate.recognised = PayloadFormat(TRANSPORT_STREAM)
        elif (sent.flow, BARE, BARE) in self._candidates:
            self._count(sent, BARE, BARE)  # It begins inside a transport packet.
        elif packet := read_rtp(sent.content):
            self._count(sent, packet.payload_type, packet.ssrc).add(packet)

    def streams(self) -> list[CapturedStream]:
        """The largest first."""
        streams: list[CapturedStream] = []
        for candidate in self._candidates.values():
            candidate.judge()
            if not candidate.is_stream:
                continue
            stream = self._identified(candidate)
            if earlier := next((s for s in streams if _is_restart(s, stream)), None):
                earlier.senders += stream.senders
                earlier.packets, earlier.end = earlier.packets + stream.packets, stream.end
            else:
                streams.append(stream)
        return sorted(streams, key=lambda stream: -stream.packets)

    def _count(self, sent: Sent, payload_type: int, ssrc: int) -> _Candidate:
        key = sent.flow, payload_type, ssrc
        if key not in self._candidates:
            if len(self._candidates) >= _MOST_STREAMS:
                ranked = sorted(self._candidates, key=lambda k: self._candidates[k].stream.packets)
                for rare in ranked[: _MOST_STREAMS // 2]:
                    del self._candidates[rare]
            stream = CapturedStream(sent.flow, payload_type, sent.time, senders=[(sent.flow, ssrc)])
            self._candidates[key] = _Candidate(stream)
        candidate = self._candidates[key]
        candidate.stream.packets += 1
        candidate.stream.end = sent.time
        return candidate

    def _identified(self, candidate: _Candidate) -> CapturedStream:
        stream = replace(candidate.stream, senders=list(candidate.stream.senders))
        number, recognised = stream.payload_type, candidate.recognised
        media = self._signalling.certain(stream.flow)
        if media is None or number not in media.formats:
            likely = self._signalling.likely(stream.flow, number)
            if recognised:
                likely = [m for m in likely if m.formats[number].encoding == recognised.encoding]
            # What shows no sign of video is more likely to be the audio with the same number.
            media = min(likely, key=lambda media: media.kind == "video", default=None)
        stream.format = media.formats[number] if media else recognised
        stream.is_encrypted = media is not None and "SAVP" in media.protocol
        return stream


def _is_restart(earlier: CapturedStream, later: CapturedStream) -> bool:
    """Whether one host went on sending the same kind of stream to the same place."""

    def identity(stream: CapturedStream) -> object:
        flow, encoding = stream.flow, stream.format and stream.format.encoding
        return flow.source.host, flow.destination, flow.channel, stream.payload_type, encoding

    return later.start >= earlier.end and identity(earlier) == identity(later)
