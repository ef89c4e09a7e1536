"""An open input: its container, the chosen video stream and its packets."""

from __future__ import annotations

import logging
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack
from dataclasses import dataclass, field, replace
from fractions import Fraction
from functools import cached_property
from threading import Event
from typing import Self

import av
from av.container import InputContainer
from av.stream import Disposition, Stream
from av.video.stream import VideoStream

from fse_codec.bitstream.packet import ReceivedPacket, Transport
from fse_codec.errors import FseError, InvalidInputError, ReadError
from fse_codec.ffmpeg.frames import MAX_PIXELS
from fse_codec.ffmpeg.interrupts import uninterrupted
from fse_codec.ffmpeg.versions import demux, fraction
from fse_codec.input.containers.evidence import Evidence
from fse_codec.input.containers.strays import Strays
from fse_codec.input.containers.vacancies import Vacancies
from fse_codec.input.feed import Feed
from fse_codec.input.mpegts.programs import read_programs
from fse_codec.input.packets import LOSSY_FORMATS
from fse_codec.input.watchdog import Watchdog

MAX_ERRORS_IN_A_ROW = 1000  # A demuxer that fails this often without a packet is not advancing.
FALLBACK_RATE = Fraction(25)  # What FFmpeg assumes too.
MAX_RATE = 1000  # Anything faster is a time base that was taken for a rate.
TEXT_CODECS = {"ansi", "bintext", "xbin", "idf"}  # FFmpeg renders a text file as video.

logger = logging.getLogger(__name__)


@dataclass
class Opened:
    container: InputContainer
    live: bool
    size: int | None = None
    feed: Feed | None = None
    evidence: Evidence = field(default_factory=Evidence)
    has_backlog: Callable[[], bool] | None = None
    calls_back: bool = False
    """FFmpeg reads it through Python code that, unlike a `Feed`, cannot catch Ctrl-C."""


class Source:
    """Made by `open_source`."""

    def __init__(
        self, name: str, opened: Opened, cleanup: ExitStack, stream: int | None, program: int | None
    ) -> None:
        self.name = name
        self.container = opened.container
        format = self.container.format.name
        self.transport = Transport(
            loses_packets=format in LOSSY_FORMATS or name.startswith("udp://"),
            reports_gaps=bool(opened.feed and opened.feed.is_transport) and format == "mpegts",
            live=opened.live,
            guesses_times=format in ("mpeg", "avi"),
            has_backlog=opened.has_backlog,
        )
        self.demux_errors = 0
        self.health, self._evidence = opened.evidence.health, opened.evidence
        self._size, self._feed, self._cleanup = opened.size, opened.feed, cleanup
        self._position, self._calls_back = 0, opened.calls_back
        self.watchdog = opened.feed.watchdog if opened.feed else Watchdog(None)
        """Given a timeout, it ends `packets` when the video stops."""
        self._stop, self.closed = Event(), False
        self._program = program
        self.stream = self._choose_stream(stream, program)
        self._check_stream()
        context = self.stream.codec_context
        # For the older codecs, FFmpeg infers the times of display from the pictures' types.
        if format in ("avi", "mxf") and context.name in ("h264", "hevc") and context.has_b_frames:
            self.transport = replace(self.transport, may_lack_display_times=True)

    @cached_property
    def companions(self) -> list[Stream]:
        """The streams that go with the video: audio, subtitles and so on, of the same program."""
        others = [stream for stream in self.container.streams if stream.type != "video"]
        for number, pids in self._programs.items() if others else ():
            if self.stream.id in pids and self._program in (None, number):
                return [stream for stream in others if stream.id in pids]
        return others

    def progress(self) -> float | None:
        """The share of the input that has been demuxed, where its size is known."""
        return min(1.0, self._position / self._size) if self._size else None

    def receive(self, all_streams: bool = False) -> Iterator[ReceivedPacket | av.Packet]:
        """The video's packets with their gaps, and if asked the companions' as PyAV gives them.

        The checks begin anew with each call, so call it again after a seek.
        """
        audit, vacancies = self._evidence.audit(self.stream), Vacancies()
        strays = Strays(stores_decoding_times=self.container.format.name == "mpegts")

        # Listing has to wait for later packets, and needs a true time on each.
        transport = self.transport
        is_listed = not (transport.loses_packets or transport.real_time or transport.guesses_times)

        def listed(packets: Iterable[ReceivedPacket]) -> Iterator[ReceivedPacket]:
            for packet in packets:
                if any(extra.data_type == "encryption_info" for extra in packet.stamp.side_data):
                    raise InvalidInputError(describe_encryption(self.name))
                yield from vacancies.push(packet) if is_listed else (packet,)

        def sifted(packets: Iterable[ReceivedPacket]) -> Iterator[ReceivedPacket]:
            for packet in packets:
                yield from (packet,) if transport.live else strays.push(packet)

        try:
            for packet in self.packets(all_streams or audit.watches_companions):
                if packet.stream_index == self.stream.index:
                    yield from listed(sifted(audit.examine(packet)))
                    continue
                audit.watch(packet)
                if all_streams:
                    yield packet
            if not self._stopped:
                yield from listed(sifted(audit.finish()))
        except FseError:
            raise
        except OSError as error:
            raise ReadError(f"cannot read {self.name}: {error.strerror or error}") from error
        yield from listed(strays.flush())
        yield from vacancies.flush()

    def packets(self, all_streams: bool = False) -> Iterator[av.Packet]:
        """The demuxer's packets, of the video and if asked its companions. None is empty."""
        streams = [self.stream, *(self.companions if all_streams else [])]
        wanted, watchdog = {stream.index for stream in streams}, self.watchdog
        if watchdog.timeout:  # PyAV would not return while it skips the other streams' packets.
            streams = list(self.container.streams)
        watchdog.reset()
        errors_in_a_row = 0
        while errors_in_a_row < MAX_ERRORS_IN_A_ROW and not self._stopped:
            try:
                packets = demux(self.container, streams)
                for packet in uninterrupted(packets) if self._calls_back else packets:
                    if packet.size and (index := packet.stream_index) in wanted:
                        errors_in_a_row = 0
                        self._position = max(self._position, packet.pos or 0)
                        # The last picture, which the demuxer gives up at the end, is no new video.
                        if index == self.stream.index and not watchdog.has_expired:
                            watchdog.reset()
                        with watchdog.paused():
                            yield packet
                    if self._stopped:
                        return
                    if watchdog.has_expired and not self._feed:
                        break
                if watchdog.has_expired and not (self._feed and self._feed.failure):
                    logger.info("%s has ended: no video arrived in time", self.name)
                break
            except av.FFmpegError as error:
                if self.transport.live and isinstance(
                    error, av.ExitError | TimeoutError | ConnectionError
                ):
                    self._note_end(error)
                    break
                self.demux_errors += not errors_in_a_row
                errors_in_a_row += 1
            except OSError as error:
                raise ReadError(f"cannot read {self.name}: {error.strerror or error}") from error
        self._raise_feed_failure()

    def stop_on(self, event: Event) -> None:
        """Make `packets` end early, as if the input had, once `event` is set."""
        self._stop = event

    def close(self) -> None:
        self.closed = True
        self._cleanup.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    @property
    def _stopped(self) -> bool:
        return self.closed or self._stop.is_set()

    @cached_property
    def _programs(self) -> dict[int, set[int]]:
        return read_programs(bytes(self._feed.opening)) if self._feed else {}

    def _choose_stream(self, index: int | None, program: int | None) -> VideoStream:
        videos = list(self.container.streams.video)
        where = self.name
        if program is not None:
            if program not in self._programs:
                known = ", ".join(map(str, sorted(self._programs))) or "none"
                raise InvalidInputError(f"{where} has no program {program} (programs: {known})")
            videos = [video for video in videos if video.id in self._programs[program]]
            where = f"program {program} of {where}"
        if index is not None:
            for video in videos:
                if video.index == index:
                    return video
            known = ", ".join(str(video.index) for video in videos) or "none"
            raise InvalidInputError(f"{where} has no video stream {index} (video streams: {known})")
        videos = [video for video in videos if not video.disposition & Disposition.attached_pic]
        if not videos:
            self._raise_feed_failure()
            only = ", only audio" if self.container.streams.audio else ""
            raise InvalidInputError(f"{where} has no video stream{only}")
        # A multiplex also lists channels that are off the air or scrambled; those have no size.
        return next((v for v in videos if v.codec_context and v.codec_context.width), videos[0])

    def _check_stream(self) -> None:
        context = self.stream.codec_context
        if context is None:
            raise InvalidInputError(f"{self.name}: FFmpeg has no decoder for its video")
        if context.name in TEXT_CODECS:
            raise InvalidInputError(f"{self.name} is not a video file")
        if context.width * context.height > MAX_PIXELS:
            raise InvalidInputError(
                f"{self.name}: pictures of {context.width}x{context.height} are too large "
                f"(the limit is {MAX_PIXELS:,} pixels, which holds 8K)"
            )

    def _raise_feed_failure(self) -> None:
        failure = self._feed.failure if self._feed else None
        if self.transport.live and isinstance(failure, av.FFmpegError):
            self._note_end(failure)
        elif isinstance(failure, OSError):
            raise ReadError(f"cannot read {self.name}: {failure.strerror or failure}") from failure
        elif failure:
            raise failure

    def _note_end(self, error: av.FFmpegError) -> None:
        cause = "nothing arrived in time" if isinstance(error, av.ExitError) else error.strerror
        logger.info("%s has ended: %s", self.name, cause)


def describe_encryption(name: str) -> str:
    return (
        f"{name} is encrypted, so its video cannot be decoded; if you have the key, "
        "pass it to the demuxer as the option decryption_key"
    )


def frame_rate(stream: VideoStream) -> Fraction:
    """The nominal frames per second."""
    rates = map(fraction, (stream.guessed_rate, stream.average_rate))
    return next((rate for rate in rates if 0 < rate <= MAX_RATE), FALLBACK_RATE)
