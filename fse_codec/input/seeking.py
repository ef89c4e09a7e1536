"""Places in a file from which decoding can reach a given time."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, replace
from fractions import Fraction
from itertools import islice
from typing import Any, BinaryIO

import av
from av.container import InputContainer

from fse_codec.bitstream.packet import ReceivedPacket
from fse_codec.errors import FseError
from fse_codec.ffmpeg.interrupts import interrupt_held
from fse_codec.ffmpeg.versions import LENIENT_METADATA, demux, fraction
from fse_codec.input.captures.files import MAGIC_SIZE, is_capture
from fse_codec.input.names import SourceLike, is_url, local_path
from fse_codec.input.source import Source

_SAMPLED = 300  # Pictures that show whether the rate varies.
_FIRST_STEP_BACK = 1.0  # Seconds. Each further one is four times as long.


@dataclass(frozen=True)
class Extent:
    """What a file's container says about its size. Zero stands for unknown."""

    seconds: float = 0
    pictures: int = 0
    bit_rate: int = 0


class Origin:
    """What a source was opened from, so that it can be opened again."""

    def __init__(self, what: SourceLike, open: Callable[[SourceLike], Source]) -> None:
        self._what, self._open = what, open
        self._start = 0
        if not isinstance(what, str | os.PathLike):
            with suppress(OSError, AttributeError, ValueError):
                self._start = what.tell()
        self._file = ExitStack()
        self._configuration: tuple[Any, ...] = ()

    def open(self) -> Source:
        return self._open(self._what)

    def close(self) -> None:
        self._file.close()

    def can_seek(self, source: Source) -> bool:
        return not source.transport.live and self._what != "-" and not is_url(self._what)

    def receive(self, source: Source, all_streams: bool) -> Iterator[ReceivedPacket | av.Packet]:
        for packet in source.receive(all_streams):
            if isinstance(packet, ReceivedPacket) and packet.stamp.side_data:
                self._configuration = _configuration(packet) or self._configuration
            yield packet

    def resume(self, source: Source) -> Iterator[ReceivedPacket | av.Packet]:
        """The packets from the next key frame on."""
        packets = self.receive(source, all_streams=True)
        for packet in packets:
            if isinstance(packet, ReceivedPacket) and packet.stamp.key:
                # A demuxer repeats the configuration only when it differs from its last one.
                side_data = (*self._configuration, *packet.stamp.side_data)
                yield replace(packet, stamp=replace(packet.stamp, side_data=side_data))
                yield from packets

    def picture_times(self, source: Source) -> list[float]:
        """Each picture's seconds from the first, if the rate varies. That reads the file."""
        stream, format = source.stream, source.container.format.name
        if not (format.startswith(("mov", "matroska", "flv")) and self.can_seek(source)):
            return []
        rate, tick = fraction(stream.average_rate), float(fraction(stream.time_base))
        with suppress(av.FFmpegError, OSError), self._plain(None) as container:
            packets = demux(container, [container.streams[stream.index]])
            stamps = (p.pts * tick for p in packets if p.pts is not None and not p.is_discard)
            times = sorted(islice(stamps, _SAMPLED))
            # The last of them may still lack B-pictures between them.
            steady = all(abs((t - times[0]) * rate - n) < 0.1 for n, t in enumerate(times[:-16]))
            if not (steady and rate == fraction(stream.base_rate)):
                times = sorted([*times, *stamps])
                return [time - times[0] for time in times]
        return []

    def extent(self, source: Source) -> Extent:
        if self.can_seek(source) and _is_filtered(source) and not self._is_capture():
            with suppress(av.FFmpegError, OSError), self._plain("mpegts") as container:
                return _extent(container, source.stream.id)
        return _extent(source.container, source.stream.id)

    def starts(self, source: Source, time: float, first_time: float) -> Iterator[Source]:
        """The file, positioned ever further before `time`. The last resort is `rewound`.

        A source that is replaced by another one is closed.
        """
        step = 0.0
        while time - step > first_time and not self._is_capture():
            with suppress(av.FFmpegError, FseError, OSError):
                yield (source := self._positioned(source, time - step))
            step = 4 * step or _FIRST_STEP_BACK

    def rewound(self, source: Source) -> Source:
        source.close()
        self.close()
        self._configuration = ()
        if not isinstance(self._what, str | os.PathLike):
            self._what.seek(self._start)
        return self.open()

    def _positioned(self, source: Source, time: float) -> Source:
        if not _is_filtered(source):
            base = fraction(source.stream.time_base) or Fraction(1)
            with interrupt_held():
                source.container.seek(round(time / base), stream=source.stream)
            return source
        # Our filter hides the file from the demuxer, so a second demuxer finds the place.
        with self._plain("mpegts") as container:
            stream = next(
                (each for each in container.streams.video if each.id == source.stream.id), None
            )
            if stream is None:
                raise FseError("the stream is not at the start of the file")
            container.seek(round(time / fraction(stream.time_base)), stream=stream)
            offset = next((each.pos for each in demux(container, [stream]) if each.pos), 0)
        cleanup = ExitStack()
        position = (file := self._binary(cleanup)).tell()
        try:
            file.seek(offset)
            moved = self._open(file)
        except BaseException:
            file.seek(position)
            cleanup.close()
            raise
        source.close()
        self.close()
        self._file, moved.name = cleanup, source.name
        return moved

    def _binary(self, cleanup: ExitStack) -> BinaryIO:
        if isinstance(self._what, str | os.PathLike):
            return cleanup.enter_context(local_path(self._what).open("rb"))
        return self._what

    @contextmanager
    def _borrowed(self) -> Iterator[BinaryIO]:
        """The file at its start. A source that reads it too is not disturbed."""
        with ExitStack() as cleanup:
            file = self._binary(cleanup)
            cleanup.callback(file.seek, file.tell())
            file.seek(0)
            yield file

    @contextmanager
    def _plain(self, format: str | None) -> Iterator[InputContainer]:
        options = {"protocol_whitelist": "none"}
        with (
            self._borrowed() as file,
            av.open(file, "r", format, container_options=options, **LENIENT_METADATA) as container,
        ):
            yield container

    def _is_capture(self) -> bool:
        with suppress(FileNotFoundError), self._borrowed() as file:
            return is_capture(file.read(MAGIC_SIZE))
        return False  # The name is that of numbered images.


def _configuration(packet: ReceivedPacket) -> tuple[Any, ...]:
    return tuple(extra for extra in packet.stamp.side_data if extra.data_type == "new_extradata")


def _is_filtered(source: Source) -> bool:
    return source.container.format.name == "mpegts"


def _extent(container: InputContainer, stream_id: int) -> Extent:
    extent = Extent((container.duration or 0) / av.time_base, bit_rate=container.bit_rate or 0)
    for stream in container.streams.video:
        if stream.id == stream_id:
            seconds = float((stream.duration or 0) * fraction(stream.time_base))
            return replace(extent, seconds=extent.seconds or seconds, pictures=stream.frames)
    return extent
