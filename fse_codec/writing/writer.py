"""One output: the new video, and the rest of the input in sync with it."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable, Sequence
from fractions import Fraction
from typing import Generic, Protocol, TypeVar

import av
from av.container import OutputContainer
from av.stream import DataStream, Stream

from fse_codec.ffmpeg.versions import fraction
from fse_codec.input.source import Source
from fse_codec.writing.clock import Clock
from fse_codec.writing.companions import CopiedStream, add_companion
from fse_codec.writing.muxing import MP4_FORMATS, Note, codec_name

LATEST_START = 10  # Seconds. Players count from zero, and would show a later start as a wait.
MAX_EARLY_PACKETS = 20_000  # Minutes of audio, held while no picture has come.
CHAPTER_FORMATS = {*MP4_FORMATS, "matroska", "webm", "nut", "asf", "ogg", "ogv"}
# These describe the input's file, not what it shows.
FILE_LABELS = {"major_brand", "minor_version", "compatible_brands", "encoder"}

Item = TypeVar("Item")
Taken = TypeVar("Taken", contravariant=True)


class VideoSink(Protocol[Taken]):
    """The output's video stream: it is made from frames, or spliced from groups."""

    def write(self, item: Taken, /) -> None: ...

    def finish(self) -> None: ...


NewVideo = Callable[[OutputContainer, Item, Clock], VideoSink[Item]]
"""Adds the video stream, once the first item is there."""


class Writer(Generic[Item]):
    """Takes the video and the other streams' packets in any interleaving.

    `companions` describe the source's other streams.
    """

    def __init__(
        self,
        container: OutputContainer,
        source: Source,
        companions: Sequence[Stream],
        new_video: NewVideo[Item],
        note: Note,
    ) -> None:
        self._container, self._source, self._described = container, source, companions
        self._new_video, self._note = new_video, note
        self._video: VideoSink[Item] | None = None
        self._companions: dict[int, CopiedStream] = {}
        self._early: deque[av.Packet] = deque(maxlen=MAX_EARLY_PACKETS)

    def write(self, item: Item | av.Packet) -> None:
        if not isinstance(item, av.Packet):
            # Only the first picture tells the size for sure, so the header waits for it.
            self._video = self._video or self._start(item)
            self._video.write(item)
            while self._early:
                self.write(self._early.popleft())
        elif self._video is None:
            if len(self._early) == self._early.maxlen:
                self._note("the oldest of the audio before the first picture is left out")
            self._early.append(item)
        elif companion := self._companions.get(item.stream.index):
            companion.write(item)

    def finish(self) -> None:
        if self._video:
            self._video.finish()
        for index, companion in self._companions.items():
            companion.finish()
            if companion.rejected:
                self._note(f"damaged packets left out of stream {index}: {companion.rejected}")
        known = {stream.id for stream in self._described}
        for pid, program in self._source.health.added_pids.items():
            if self._source.stream.id in program and pid not in known:
                self._note(f"the stream with PID {pid} is left out: it joins the program too late")

    def _start(self, first: Item) -> VideoSink[Item]:
        container, source = self._container, self._source
        origin = self._origin()
        clock = Clock(origin, source.transport.loses_packets)
        video = self._new_video(container, first, clock)
        for stream in self._described:
            if _is_chapter_track(stream, source):
                continue
            if companion := add_companion(container, stream, clock, self._note):
                self._companions[stream.index] = companion
        if source.container.format.name != "mpegts":  # There they are other channels.
            for other in source.container.streams.video:
                if other.index != source.stream.index:
                    label = f"stream {other.index} ({codec_name(other)})"
                    self._note(f"{label} is left out: it is another video, or a cover")
        self._copy_metadata()
        self._copy_chapters(origin)
        container.start_encoding()
        return video

    def _copy_metadata(self) -> None:
        container, given = self._container, self._source.container.metadata
        labels = {key: value for key, value in given.items() if key.lower() not in FILE_LABELS}
        container.metadata.update(labels)
        # A phone states its model and place under keys such as com.apple.quicktime.model.
        if container.format.name in MP4_FORMATS and any("." in key for key in labels):
            container.container_options["movflags"] = "+use_metadata_tags"
        lost = labels.keys() - {"title"}  # The title names the service.
        if container.format.name == "mpegts" and lost:
            self._note("the metadata is left out: mpegts cannot hold it; .mkv can")

    def _copy_chapters(self, origin: Fraction) -> None:
        chapters, format = self._source.container.chapters(), self._container.format.name
        if chapters and format not in CHAPTER_FORMATS:
            self._note(f"the chapters are left out: {format} cannot hold them; .mp4 and .mkv can")
        for chapter in chapters:
            ticks = round(origin / (fraction(chapter["time_base"]) or 1))
            chapter["start"] = max(chapter["start"] - ticks, 0)
            chapter["end"] = max(chapter["end"] - ticks, 0)
        self._container.set_chapters(chapters)

    def _origin(self) -> Fraction:
        """The input time that becomes zero."""
        video = self._source.stream
        streams = [video, *(s for s in self._source.companions if s.type == "audio")]
        starts = [
            s.start_time * s.time_base for s in streams if s.start_time is not None and s.time_base
        ]
        start = min(starts) if starts and video.start_time else Fraction(0)
        # FFmpeg counts back from where a transport's clock wraps, and MP4 hides all before zero.
        # Elsewhere, audio before zero is an encoder's priming, which is meant to be hidden.
        if start < 0:
            wraps = self._source.transport.loses_packets or (video.start_time or 0) < 0
            return start if wraps else Fraction(0)
        keeps_clock = start <= LATEST_START or self._container.format.name == "mpegts"
        return Fraction(0) if keeps_clock else start


def _is_chapter_track(stream: Stream, source: Source) -> bool:
    """MP4 keeps the chapters' titles in a track, one sample each. The muxer writes it anew."""
    is_opaque = isinstance(stream, DataStream) and stream.name == "bin_data"
    return is_opaque and 0 < stream.frames == len(source.container.chapters())
