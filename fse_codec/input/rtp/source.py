"""A `Source` whose packets come from a link, and not from FFmpeg's own network code."""

from __future__ import annotations

import heapq
from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from dataclasses import replace
from threading import Event
from typing import BinaryIO, cast

import av
from av.stream import Stream
from av.video.stream import VideoStream

from fse_codec.bitstream.packet import ReceivedPacket
from fse_codec.ffmpeg.library import reorder_depth
from fse_codec.ffmpeg.tags import set_start_time
from fse_codec.ffmpeg.versions import fraction
from fse_codec.input.opening import Opener
from fse_codec.input.rtp.audio import CompanionReceiver
from fse_codec.input.rtp.link import Datagram, Link
from fse_codec.input.rtp.opening import Opening, any_depacketiser
from fse_codec.input.rtp.packet import SenderReport, read_rtcp, read_rtp
from fse_codec.input.rtp.receiver import VideoReceiver
from fse_codec.input.rtp.sdp import TRANSPORT_STREAM
from fse_codec.input.rtp.sequencing import Sequencer
from fse_codec.input.rtp.transport_stream import ChunkFile, payloads
from fse_codec.input.source import Opened, Source


def open_link(link: Link, opener: Opener, stream: int | None, program: int | None) -> Source:
    """`stream` and `program` choose within a transport stream, if that is what the link carries."""
    opening = Opening(link)
    if opening.format.encoding != TRANSPORT_STREAM:
        return RtpSource(link, opening, opener.cleanup, stream, program)
    sequencer = Sequencer(opening.format.clock_rate, link.patience)
    link.health.packets = sequencer.counts
    chunks = payloads(opening.datagrams(), link.video, opening.payload_type, sequencer)
    return open_transport_stream(link, chunks, opener, stream, program)


def open_transport_stream(
    link: Link, chunks: Iterable[bytes], opener: Opener, stream: int | None, program: int | None
) -> Source:
    opener.format, opener.options = "mpegts", {}
    opened = opener.open(cast(BinaryIO, ChunkFile(chunks)))
    source = LinkSource(link, opened, opener.cleanup, stream, program)
    source.transport = replace(
        source.transport, live=link.transport.live, real_time=link.transport.real_time
    )
    return source


class LinkSource(Source):
    def __init__(
        self,
        link: Link,
        opened: Opened,
        cleanup: ExitStack,
        stream: int | None,
        program: int | None,
    ) -> None:
        super().__init__(link.name, opened, cleanup, stream, program)
        self.link = link
        link.health.faults += self.health.faults
        self.health.faults = link.health.faults
        self.health.packets, self.health.streams = link.health.packets, link.health.streams

    def progress(self) -> float | None:
        return self.link.progress()

    def stop_on(self, event: Event) -> None:
        super().stop_on(event)
        self.link.stop = event


class RtpSource(LinkSource):
    """Its container only describes the streams."""

    def __init__(
        self,
        link: Link,
        opening: Opening,
        cleanup: ExitStack,
        index: int | None,
        program: int | None,
    ) -> None:
        container = cleanup.enter_context(opening.probe())
        opened = Opened(container, link.transport.live)
        super().__init__(link, opened, cleanup, link.video if index is None else index, program)
        self.transport = link.transport
        formats, arrivals = opening.formats(), opening.first_arrivals()
        origin = min(arrivals.values())
        # FFmpeg has counted each stream from its own zero, and missed the first picture's time.
        for number, arrival in arrivals.items():
            stream = container.streams[number]
            set_start_time(stream, round((arrival - origin) / (fraction(stream.time_base) or 1)))
        self._video = VideoReceiver(
            opening.format,
            opening.payload_type,
            link.patience,
            origin,
            any_depacketiser,
            opening.period,
        )
        self.health.packets = self._video.sequencer.counts
        self._others: dict[int, CompanionReceiver] = {}
        for stream in self.companions:
            number, format = formats[stream.index]
            other = CompanionReceiver(format, number, stream, link.patience, self._video.clock)
            self._others[stream.index] = other
        # With the reports that are at hand already, the audio is in sync from its first packet.
        for index, report in link.reports.items():
            self._note_report(index, report)
        for datagram in opening.held:
            self._note_reports(datagram)
        self._datagrams = opening.datagrams()

    @property
    def companions(self) -> list[Stream]:
        streams = self.container.streams
        return [s for s in streams if s.type != "video" and s.index in self.link.streams]

    def receive(self, all_streams: bool = False) -> Iterator[ReceivedPacket | av.Packet]:
        others = self._others if all_streams else {}
        receivers: dict[int, VideoReceiver | CompanionReceiver]
        receivers = {self.link.video: self._video, **others}
        for datagram in self._datagrams:
            if packet := read_rtp(datagram.data, datagram.arrival):
                if receiver := receivers.get(datagram.stream):
                    yield from receiver.push_packet(packet)
            else:
                self._note_reports(datagram)
                for receiver in receivers.values():
                    yield from receiver.poll(datagram.arrival)
            if self.closed:
                return
        for receiver in receivers.values():
            yield from receiver.flush()

    def packets(self, all_streams: bool = False) -> Iterator[av.Packet]:
        packets = plain_packets(self.receive(all_streams), self.stream)
        return _with_decoding_times(packets, self.stream)

    def _note_reports(self, datagram: Datagram) -> None:
        for part in read_rtcp(datagram.data):
            if isinstance(part, SenderReport):
                self._note_report(datagram.stream, part)

    def _note_report(self, stream: int, report: SenderReport) -> None:
        if stream == self.link.video:
            self._video.clock.report = report
        elif stream in self._others:
            self._others[stream].clock.report = report


def plain_packets(
    packets: Iterable[ReceivedPacket | av.Packet], video: Stream
) -> Iterator[av.Packet]:
    """What a plain demuxer would give: the video's bytes, with no word of their gaps."""
    for packet in packets:
        if isinstance(packet, av.Packet):
            yield packet
        elif packet.data:
            yield _to_av_packet(packet, video)


def _with_decoding_times(packets: Iterable[av.Packet], video: VideoStream) -> Iterator[av.Packet]:
    """RTP sends none, and muxers need them. Each is an earlier time of display."""
    depth, times = reorder_depth(video.codec_context), list[int]()
    for packet in packets:
        if depth and packet.stream is video and packet.pts is not None:
            step = packet.duration or 1
            times = times or [packet.pts - step * count for count in range(depth, 0, -1)]
            packet.dts = heapq.heappushpop(times, packet.pts)
        yield packet


def _to_av_packet(received: ReceivedPacket, stream: Stream) -> av.Packet:
    data, stamp = b"".join(run.data for run in received.runs()), received.stamp
    packet = av.Packet(len(data))  # Made from bytes, it would lack the padding FFmpeg needs.
    packet.update(data)
    packet.pts, packet.dts, packet.duration = stamp.pts, stamp.dts, stamp.duration
    packet.is_keyframe, packet.stream = stamp.key, stream
    packet.time_base = stamp.time_base or fraction(stream.time_base)
    return packet
