"""Decodes input that another framework pushes to us piece by piece."""

from __future__ import annotations

import time
from collections.abc import Generator, Iterable, Iterator
from dataclasses import dataclass, replace
from typing import BinaryIO, cast

from fse_codec.bitstream.packet import ReceivedPacket, Transport
from fse_codec.concealment.settings import Settings
from fse_codec.input.mailbox import Mailbox
from fse_codec.input.routing import open_source
from fse_codec.input.rtp.link import NO_STREAM, Datagram
from fse_codec.input.rtp.receiver import VideoReceiver
from fse_codec.input.rtp.sdp import TRANSPORT_STREAM, PayloadFormat
from fse_codec.input.rtp.sequencing import Patience, Sequencer
from fse_codec.input.rtp.transport_stream import ChunkFile, payloads
from fse_codec.picture import Picture
from fse_codec.pipeline import Pipeline
from fse_codec.video import Video

Pictures = Generator[Picture, None, None]

_TICK = 0.05  # Seconds between two looks at packets that are waited for.
_BRIEF_PROBE = {"analyzeduration": "500000"}  # Microseconds. FFmpeg would wait for seconds.


@dataclass(frozen=True)
class PushedInput:
    """`pace` says whether the input is live, and whether it comes in real time."""

    settings: Settings
    pace: Transport

    def transport_stream(self, chunks: Iterable[bytes]) -> Pictures:
        file = ChunkFile(chunks)
        file.name = "the transport stream"  # type: ignore[attr-defined]
        options = _BRIEF_PROBE if self.pace.real_time else None
        with open_source(cast(BinaryIO, file), format="mpegts", options=options) as source:
            source.transport = replace(
                source.transport, live=self.pace.live, real_time=self.pace.real_time
            )
            with Video(source, self.settings) as video:
                yield from video

    def rtp(self, format: PayloadFormat, mailbox: Mailbox[Datagram]) -> Pictures:
        datagrams = self._with_ticks(mailbox)
        if format.encoding == TRANSPORT_STREAM:
            sequencer = Sequencer(format.clock_rate, Patience())
            yield from self.transport_stream(payloads(datagrams, 0, None, sequencer))
            return
        receiver = VideoReceiver(format)

        def packets() -> Iterator[ReceivedPacket]:
            for _, data, arrival in datagrams:
                yield from receiver.push(data, arrival) if data else receiver.poll(arrival)
            yield from receiver.flush()

        with_gaps = replace(self, pace=replace(self.pace, reports_gaps=True))
        yield from with_gaps.coded(receiver.codec, b"", packets())

    def coded(
        self, codec: str, configuration: bytes, packets: Iterable[ReceivedPacket]
    ) -> Pictures:
        pipeline = Pipeline(codec, self.settings, self.pace)
        try:
            if configuration:
                pipeline.configure(configuration)
            for packet in packets:
                yield from pipeline.decode(packet)
            yield from pipeline.flush()
        finally:
            pipeline.close()

    def _with_ticks(self, mailbox: Mailbox[Datagram]) -> Iterator[Datagram]:
        for batch in mailbox.batches(_TICK if self.pace.real_time else None):
            yield from batch or [Datagram(NO_STREAM, b"", time.monotonic())]
