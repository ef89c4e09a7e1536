"""The pipeline for network input: it starts anew with each connection, and keeps up."""

from __future__ import annotations

from collections.abc import Iterator

from fse_codec.bitstream.packet import ReceivedPacket, Restart
from fse_codec.concealment.settings import Settings
from fse_codec.input.live.source import LiveSource, Reconnection
from fse_codec.picture import Picture
from fse_codec.pipeline import Pipeline


class LivePipeline:
    """It has to get each packet before the next one is taken from the source."""

    def __init__(self, first: Pipeline, source: LiveSource, settings: Settings | None) -> None:
        self._pipeline, self._source, self._settings = first, source, settings
        self._skipped_earlier = 0
        self._arrival = 0.0

    @property
    def skipped(self) -> int:
        return self._skipped_earlier + self._pipeline.skipped

    def decode(self, packet: ReceivedPacket) -> Iterator[Picture]:
        if isinstance(packet, Restart):
            yield from self.flush()  # These pictures are as old as the packet before.
        if isinstance(packet, Reconnection) and (source := packet.source):
            self._skipped_earlier = self.skipped
            self._pipeline.close()
            self._pipeline = Pipeline(source.stream, self._settings, source.transport)
        self._arrival, pacer = self._source.arrival, self._source.pacer
        self._pipeline.hurried = pacer is not None and pacer.is_in_a_hurry(self._arrival)
        yield from self._in_time(self._pipeline.decode(packet))

    def flush(self) -> Iterator[Picture]:
        return self._in_time(self._pipeline.flush())

    def close(self) -> None:
        self._pipeline.close()

    def _in_time(self, pictures: Iterator[Picture]) -> Iterator[Picture]:
        pacer = self._source.pacer
        return (picture for picture in pictures if pacer is None or pacer.admits(self._arrival))
