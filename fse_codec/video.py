"""`fse_codec.open`: from a file or a stream to pictures."""

from __future__ import annotations

from collections import deque
from collections.abc import Iterator, Mapping
from typing import Self

import av
from av.container import InputContainer
from av.video.stream import VideoStream

from fse_codec.bitstream.packet import ReceivedPacket
from fse_codec.concealment.settings import Settings, preset_settings
from fse_codec.errors import InvalidInputError
from fse_codec.input.live.source import LiveSource
from fse_codec.input.names import SourceLike
from fse_codec.input.routing import DEFAULT_TIMEOUT, open_source
from fse_codec.input.source import Source
from fse_codec.live_pipeline import LivePipeline
from fse_codec.picture import Picture
from fse_codec.pipeline import Pipeline

_MOST_LAG = 1000  # Video packets by which the pictures may trail before other packets go ahead.


class Video:
    """An open video, made by `fse_codec.open`. Iterating it gives its pictures, once."""

    def __init__(self, source: Source, settings: Settings | None) -> None:
        self.source = source
        self._pipeline = Pipeline(source.stream, settings, source.transport)
        self._decoding: Pipeline | LivePipeline = self._pipeline
        if isinstance(source, LiveSource):
            self._decoding = LivePipeline(self._pipeline, source, settings)
        self._items: Iterator[Picture | av.Packet] | None = None
        self._reads_all_streams = False

    @property
    def stream(self) -> VideoStream:
        return self.source.stream

    @property
    def container(self) -> InputContainer:
        return self.source.container

    @property
    def pipeline(self) -> Pipeline:
        return self._pipeline

    @property
    def skipped(self) -> int:
        """How many leading pictures were left out because they had nothing to show."""
        return self._decoding.skipped

    def __iter__(self) -> Iterator[Picture]:
        return (item for item in self._start(all_streams=False) if isinstance(item, Picture))

    def with_packets(self) -> Iterator[Picture | av.Packet]:
        """The pictures, and between them the packets of the audio and other streams."""
        return (item for item in self._start(all_streams=True))

    def close(self) -> None:
        self._decoding.close()
        self.source.close()
        self._items = iter(())

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _start(self, all_streams: bool) -> Iterator[Picture | av.Packet]:
        if self._items is None:
            self._items = _interleave(self.source, self._decoding, all_streams)
            self._reads_all_streams = all_streams
        elif all_streams and not self._reads_all_streams and not self.source.closed:
            raise InvalidInputError(
                "with_packets() has to be called before the pictures are iterated, "
                "as that skips the other streams; open the video again"
            )
        return _until_closed(self._items, self.source)


def _until_closed(
    items: Iterator[Picture | av.Packet], source: Source
) -> Iterator[Picture | av.Packet]:
    while not source.closed and (item := next(items, None)) is not None:
        yield item


def _interleave(
    source: Source, pipeline: Pipeline | LivePipeline, all_streams: bool
) -> Iterator[Picture | av.Packet]:
    """Keep the other streams' packets beside the pictures that they were stored with."""
    others: deque[tuple[int, av.Packet]] = deque()
    read = shown = 0

    def pictures() -> Iterator[Picture | None]:
        nonlocal read
        for packet in source.receive(all_streams):
            if isinstance(packet, ReceivedPacket):
                read += 1
                yield from pipeline.decode(packet)
            else:
                others.append((read, packet))
                yield None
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


def open(
    source: SourceLike,
    *,
    preset: str = "balanced",
    conceal: bool = True,
    track_spread: bool = False,
    stream: int | None = None,
    program: int | None = None,
    format: str | None = None,
    options: Mapping[str, str] | None = None,
    timeout: float | None = DEFAULT_TIMEOUT,
    reconnect: bool = False,
    max_delay: float | None = None,
) -> Video:
    """Open a video that may be damaged.

    Args:
        source: A path, a URL, "-" for standard input, or a binary file object.
        preset: "fast", "balanced" or "best".
        conceal: With False, damage is reported and the holes just repeat the last picture.
        track_spread: Measure `Picture.spread`, which decodes damaged groups a second time.
            "best" always does, and `conceal=False` never.
        stream: The video stream's index, as ffprobe or, for a capture, `probe` shows it. The
            first one by default.
        program: An MPEG-TS program number.
        format: The name of FFmpeg's demuxer, where it cannot be detected.
        options: Options for FFmpeg's demuxer and protocol.
        timeout: Seconds of silence after which network input ends.
        reconnect: When network input ends, connect again for as long as it takes.
        max_delay: Seconds by which the reader may lag behind network input. Pictures that would
            come later are left out.
    """
    settings = preset_settings(preset, track_spread)
    opened = open_source(
        source,
        stream=stream,
        program=program,
        format=format,
        options=options,
        timeout=timeout,
        reconnect=reconnect,
        max_delay=max_delay,
    )
    try:
        return Video(opened, settings if conceal else None)
    except BaseException:
        opened.close()
        raise
