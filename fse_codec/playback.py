"""Reads a source through a pipeline, from its start or from a place that was sought."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Iterator
from threading import Event, RLock

import av

from fse_codec.bitstream.packet import ReceivedPacket
from fse_codec.concealment.settings import Settings
from fse_codec.errors import InvalidInputError
from fse_codec.input.live.source import LiveSource
from fse_codec.input.seeking import Origin
from fse_codec.input.source import Source, frame_rate
from fse_codec.live_pipeline import LivePipeline
from fse_codec.picture import Cause, Picture
from fse_codec.pipeline import Pipeline
from fse_codec.timeline.playhead import Playhead

_LONGEST_SKIP = 1.0  # Seconds. A place that is no further ahead is reached by decoding on.
_MOST_LAG = 1000  # Video packets by which the pictures may trail before other packets go ahead.


class Playback:
    def __init__(self, source: Source, settings: Settings | None, origin: Origin) -> None:
        self._settings, self.origin = settings, origin
        # AVI stores only the order of decoding, so its times are wrong for B-pictures.
        reorders = source.stream.codec_context.has_b_frames
        is_timed = not (source.container.format.name == "avi" and reorders)
        self.playhead = Playhead(1 / float(frame_rate(source.stream)), is_timed)
        self._decode_from(source)
        self._items: Iterator[Picture | av.Packet] | None = None
        self._found: Picture | None = None  # By a seek. It is the next to be handed out.
        self._reads_all_streams = False
        self._closing, self._reading = Event(), RLock()

    def items(self, all_streams: bool) -> Iterator[Picture | av.Packet]:
        if self._items is None:
            packets = self.origin.receive(self.source, all_streams)
            self._items = _interleave(self.source, self.decoding, packets)
            self._reads_all_streams = all_streams
        elif all_streams and not self._reads_all_streams and not self.source.closed:
            raise InvalidInputError(
                "with_packets() has to be called before the pictures are iterated, "
                "as that skips the other streams; open the video again"
            )
        return iter(self._next, None)

    def seek(self, seconds: float) -> None:
        origin, playhead = self.origin, self.playhead
        if self.source.closed or not origin.can_seek(self.source):
            raise InvalidInputError(f"cannot seek in {self.source.name}: it is not an open file")
        if not math.isfinite(seconds):
            raise InvalidInputError(f"cannot seek to {seconds} seconds")
        if self._items is None:
            self.items(all_streams=True)
            self._skip_to(0)
        ahead = max(seconds, 0) - (playhead.seconds or 0)
        if self._found and abs(ahead) <= playhead.tolerance:
            return
        if not playhead.has_reached(seconds) and ahead < _LONGEST_SKIP:
            self._skip_to(seconds)
            return
        first = playhead.origin
        for source in () if first is None else origin.starts(self.source, first + seconds, first):
            self._restart(source, origin.resume(source))
            if self._arrives_at(seconds):
                return
        source = origin.rewound(self.source)
        self._restart(source, origin.receive(source, all_streams=True))
        self._skip_to(seconds)

    def close(self) -> None:
        """Another thread may be waiting for a picture. Nothing is freed until it has left."""
        self._closing.set()
        self.source.stop_on(self._closing)
        with self._reading:
            self.decoding.close()
            self.source.close()
            self.origin.close()
            self._items, self._found = iter(()), None

    def _next(self) -> Picture | av.Packet | None:
        found, self._found = self._found, None
        with self._reading:
            if found or self._closing.is_set() or self.source.closed or self._items is None:
                return found
            if isinstance(item := next(self._items, None), Picture):
                self.playhead.advance(item)
            return item

    def _decode_from(self, source: Source) -> None:
        self.source = source
        self.pipeline = Pipeline(source.stream, self._settings, source.transport)
        self.decoding: Pipeline | LivePipeline = self.pipeline
        if isinstance(source, LiveSource):
            self.decoding = LivePipeline(self.pipeline, source, self._settings)

    def _restart(self, source: Source, packets: Iterator[ReceivedPacket | av.Packet]) -> None:
        self.decoding.close()
        self._decode_from(source)
        self._items = _interleave(source, self.decoding, packets)
        self._found = self.playhead.seconds = None
        self._reads_all_streams = True

    def _arrives_at(self, seconds: float) -> bool:
        """Whether decoding has started early enough for that picture."""
        self._skip_to(-math.inf)
        first, playhead = self._found, self.playhead
        if first is None or first.frame.time is None or playhead.seconds is None:
            return False
        if not 0 <= playhead.seconds <= seconds + playhead.tolerance:
            return False
        if not playhead.has_reached(seconds):
            self._skip_to(seconds)
        return self._found is None or Cause.MISSING_START not in self._found.causes

    def _skip_to(self, seconds: float) -> None:
        self._found = None
        for item in iter(self._next, None):
            if isinstance(item, Picture) and self.playhead.has_reached(seconds):
                self._found = item
                return


def _interleave(
    source: Source, pipeline: Pipeline | LivePipeline, packets: Iterator[ReceivedPacket | av.Packet]
) -> Iterator[Picture | av.Packet]:
    """Keep the other streams' packets beside the pictures that they were stored with."""
    others: deque[tuple[int, av.Packet]] = deque()
    read = shown = 0

    def pictures() -> Iterator[Picture | None]:
        nonlocal read
        for packet in packets:
            if isinstance(packet, ReceivedPacket):
                read += 1
                yield from pipeline.decode(packet)
            else:
                others.append((read, packet))
                yield None
        if not source.closed:  # As by a signal handler, while we waited for a packet.
            yield from pipeline.flush()

    for picture in pictures():
        if picture:
            shown += 1
            yield picture
        due = (
            read
            if source.transport.is_awaited()
            else max(shown + pipeline.skipped, read - _MOST_LAG)
        )
        while others and (others[0][0] <= due or len(others) > 10 * _MOST_LAG):
            yield others.popleft()[1]
    yield from (packet for _, packet in others)
