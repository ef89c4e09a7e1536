"""What a player would show at a given time. A picture that is withheld leaves the last one up."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from fractions import Fraction
from typing import Generic, TypeVar

import av

from fse_codec.ffmpeg.frames import MAX_PIXELS
from fse_codec.ffmpeg.versions import fraction
from fse_codec.input.source import Source, frame_rate
from fse_codec.writing.clock import Clock, Track, frame_time

Item = TypeVar("Item")


def ffmpeg_frames(source: Source) -> Iterator[av.VideoFrame]:
    """FFmpeg's own decoding and concealment, at its default settings."""
    decoder = source.stream.codec_context
    decoder.options = {"max_pixels": str(MAX_PIXELS)}
    decoder.thread_count = 1  # Slice threads switch H.264's concealment off.
    for packet in source.packets():
        with suppress(av.FFmpegError):
            yield from decoder.decode(packet)
    with suppress(av.FFmpegError):
        for frame in decoder.decode(None):
            frame.time_base = source.stream.time_base
            yield frame


def timed(
    items: Iterable[Item], frame_of: Callable[[Item], av.VideoFrame], source: Source, relative: bool
) -> Iterator[tuple[Item, Fraction]]:
    """Each item with its time in seconds, from the stream's start if `relative`."""
    stream = source.stream
    origin = (stream.start_time or 0) * fraction(stream.time_base) * relative
    track: Track[Item] = Track(Clock(origin, source.transport.loses_packets))
    period = 1 / frame_rate(stream)
    for item in items:
        yield from track.push(item, frame_time(frame_of(item)), period)
    yield from track.flush()


class Screen(Generic[Item]):
    def __init__(self, items: Iterator[tuple[Item, Fraction]], tolerance: Fraction) -> None:
        self.withheld = 0
        self._items, self._tolerance = items, tolerance
        self._shown: tuple[Item, Fraction] | None = None
        self._next = next(items, None)

    def at(self, time: Fraction) -> tuple[Item | None, bool]:
        """What is up at `time`, and whether it is new. Times must be asked for in order."""
        is_new = False
        while self._next and self._next[1] <= time + self._tolerance:
            if is_new and self._shown and abs(self._next[1] - time) >= abs(self._shown[1] - time):
                break
            self._shown, self._next, is_new = self._next, next(self._items, None), True
        self.withheld += not is_new
        return self._shown[0] if self._shown else None, is_new
