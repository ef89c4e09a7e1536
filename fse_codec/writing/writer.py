"""One output: the new video, and the rest of the input in sync with it."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable
from fractions import Fraction

import av
from av.container import OutputContainer

from fse_codec.input.source import Source
from fse_codec.writing.clock import Clock
from fse_codec.writing.companions import CopiedStream, add_companion
from fse_codec.writing.encoders import Encoding
from fse_codec.writing.video_track import VideoTrack

LATEST_START = 10  # Seconds. Players count from zero, and would show a later start as a wait.
MAX_EARLY_PACKETS = 20_000  # Minutes of audio, held while no picture has come.


class Writer:
    """Takes frames and the other streams' packets in any interleaving. `note` gets what changed."""

    def __init__(
        self,
        container: OutputContainer,
        source: Source,
        encoding: Encoding,
        note: Callable[[str], None],
    ) -> None:
        self._container, self._source = container, source
        self._encoding, self._note = encoding, note
        self._video: VideoTrack | None = None
        self._companions: dict[int, CopiedStream] = {}
        self._early: deque[av.Packet] = deque(maxlen=MAX_EARLY_PACKETS)

    def write_frame(self, frame: av.VideoFrame) -> None:
        # Only the first frame tells the size for sure, so the header waits for it.
        self._video = self._video or self._start(frame)
        self._video.write(frame)
        while self._early:
            self.write_packet(self._early.popleft())

    def write_packet(self, packet: av.Packet) -> None:
        if self._video is None:
            self._early.append(packet)
        elif companion := self._companions.get(packet.stream.index):
            companion.write(packet, self._video.time)

    def finish(self) -> None:
        if self._video:
            self._video.finish()
        for index, companion in self._companions.items():
            companion.finish()
            if companion.rejected:
                self._note(f"damaged packets left out of stream {index}: {companion.rejected}")

    def _start(self, first: av.VideoFrame) -> VideoTrack:
        container, source = self._container, self._source
        origin = self._origin()
        clock = Clock(origin, source.transport.loses_packets)
        video = VideoTrack(container, source.stream, first, self._encoding, clock, self._note)
        for stream in source.companions:
            if companion := add_companion(container, stream, clock, self._note):
                self._companions[stream.index] = companion
        container.metadata.update(source.container.metadata)
        if not origin:
            container.set_chapters(source.container.chapters())
        container.start_encoding()
        return video

    def _origin(self) -> Fraction:
        """The input time that becomes zero."""
        streams = [self._source.stream, *(s for s in self._source.companions if s.type == "audio")]
        starts = [s.start_time * s.time_base for s in streams if s.start_time and s.time_base]
        start = min(starts) if starts and self._source.stream.start_time else Fraction(0)
        keeps_clock = abs(start) <= LATEST_START or self._container.format.name == "mpegts"
        return Fraction(0) if keeps_clock else start
