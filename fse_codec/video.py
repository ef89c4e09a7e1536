"""`fse_codec.open`: from a file or a stream to pictures."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from functools import partial
from typing import Self

import av
from av.container import InputContainer
from av.video.stream import VideoStream

from fse_codec.concealment.settings import Settings, preset_settings
from fse_codec.input.names import SourceLike
from fse_codec.input.routing import DEFAULT_TIMEOUT, open_source
from fse_codec.input.seeking import Origin
from fse_codec.input.source import Source
from fse_codec.picture import Picture
from fse_codec.pipeline import Pipeline
from fse_codec.playback import Playback


class Video:
    """An open video, made by `fse_codec.open`. Iterating it gives its pictures, once."""

    def __init__(
        self, source: Source, settings: Settings | None, origin: Origin | None = None
    ) -> None:
        # A source of unknown origin cannot be opened again, just like standard input.
        self.playback = Playback(source, settings, origin or Origin("-", open_source))

    @property
    def source(self) -> Source:
        return self.playback.source

    @property
    def stream(self) -> VideoStream:
        return self.source.stream

    @property
    def container(self) -> InputContainer:
        return self.source.container

    @property
    def pipeline(self) -> Pipeline:
        return self.playback.pipeline

    @property
    def skipped(self) -> int:
        """How many leading pictures were left out because they had nothing to show."""
        return self.playback.decoding.skipped

    def __iter__(self) -> Iterator[Picture]:
        items = self.playback.items(all_streams=False)
        return (item for item in items if isinstance(item, Picture))

    def with_packets(self) -> Iterator[Picture | av.Packet]:
        """The pictures, and between them the packets of the audio and other streams."""
        return (item for item in self.playback.items(all_streams=True))

    def seek(self, seconds: float) -> None:
        """In a file, go on at the first picture that is shown so many seconds after the start.

        `container` and `stream` may be other objects afterwards.
        """
        self.playback.seek(seconds)

    def close(self) -> None:
        self.playback.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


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
        timeout: Seconds without video after which network input ends.
        reconnect: When network input ends, connect again for as long as it takes.
        max_delay: Seconds by which the reader may lag behind network input. Pictures that would
            come later are left out.
    """
    settings = preset_settings(preset, track_spread)
    opener = partial(
        open_source,
        stream=stream,
        program=program,
        format=format,
        options=options,
        timeout=timeout,
        reconnect=reconnect,
        max_delay=max_delay,
    )
    origin = Origin(source, opener)
    opened = origin.open()
    try:
        return Video(opened, settings if conceal else None, origin)
    except BaseException:
        opened.close()
        raise
