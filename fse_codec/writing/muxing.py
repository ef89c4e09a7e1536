"""Output containers, and which streams they can hold."""

from __future__ import annotations

import io
import os
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import av
from av.container import OutputContainer
from av.stream import Stream

from fse_codec.errors import FseError, InvalidInputError, WriteError
from fse_codec.input.names import StrPath
from fse_codec.writing.files import write_error

Y4M = "yuv4mpegpipe"
MP4_FORMATS = {"mp4", "mov", "ipod"}
MUXER_OPTIONS = {
    "mpegts": {"mpegts_copyts": "1"},  # Or it adds a delay to the timestamps.
    Y4M: {"strict": "unofficial"},  # Or it refuses more than 8 bits.
    # Or they round the start to a millisecond, and leave out Dolby Vision's configuration.
    **{name: {"movie_timescale": "90000", "strict": "unofficial"} for name in MP4_FORMATS},
}
# The MPEG-TS muxer accepts anything, and writes the rest as data that no player recognises.
TRANSPORT_CODECS = {
    *("mpeg1video", "mpeg2video", "mpeg4", "h264", "hevc", "vvc", "vc1"),
    *("aac", "aac_latm", "ac3", "eac3", "dts", "mp2", "mp3", "opus", "s302m", "truehd"),
    *("dvb_subtitle", "dvb_teletext"),
}
# Matroska's statistics and the encoder's name describe the input's video.
STALE_LABELS = ("ENCODER", "BPS", "DURATION", "NUMBER_OF", "_STATISTICS")

Note = Callable[[str], None]
"""Takes a warning about what the output lacks, or has in another form than the input."""


def choose_format(output: StrPath, format: str | None = None) -> str:
    """FFmpeg's name for the container: `format`, or what the extension says. "-" is y4m."""
    if output == "-":
        format = format or Y4M
    try:
        with av.open(f"file:{os.fspath(output)}", "w", format=format) as container:
            chosen = container.format
            holds_video = container.default_video_codec != "none"
    except ValueError:
        what = f"the format {format!r}" if format else f"the extension of {output}"
        raise InvalidInputError(f"{what} is unknown; try .mkv, .mp4 or .y4m") from None
    if chosen.no_file or not holds_video:
        raise InvalidInputError(f"{output} would not be a video file; try .mkv, .mp4 or .y4m")
    if output == "-" and chosen.name in MP4_FORMATS:
        raise InvalidInputError(f"{chosen.name} cannot go into a pipe; try matroska or mpegts")
    return chosen.name


@contextmanager
def open_output(
    path: Path | None, format: str, name: object, **options: str
) -> Iterator[OutputContainer]:
    """A container at `path`, or on standard output. Its errors are told under `name`."""
    options |= MUXER_OPTIONS.get(format, {})
    if path is None or format == Y4M:
        options["flush_packets"] = "1"
    try:
        with ExitStack() as stack:
            if format == Y4M:
                sink = _Y4mSink(stack.enter_context(io.FileIO(path or 1, "w", closefd=bool(path))))
                container = av.open(
                    sink, "w", format, container_options=options, buffer_size=1 << 20
                )
                sink.container = container
            else:
                url = f"file:{path}" if path else "pipe:1"
                container = av.open(url, "w", format, container_options=options)
            try:
                yield container
            except BaseException:
                with suppress(av.FFmpegError, OSError):
                    container.close()
                raise
            container.close()
    except FseError:
        raise
    except OSError as error:
        raise write_error(name, error) from error
    except av.FFmpegError as error:
        raise WriteError(f"cannot write {name}: {error.strerror}") from error


class _Y4mSink:
    """Puts the aspect ratio into the header. The muxer reads it from a field PyAV cannot set."""

    container: OutputContainer

    def __init__(self, file: io.FileIO) -> None:
        self._file, self._at_start, self._failed = file, True, False

    def write(self, data: bytes) -> None:
        if self._at_start and (
            aspect := self.container.streams.video[0].codec_context.sample_aspect_ratio
        ):
            data = data.replace(b" A0:0", b" A%d:%d" % (aspect.numerator, aspect.denominator), 1)
        self._at_start, rest = False, memoryview(data)
        try:
            while rest and not self._failed:
                rest = rest[self._file.write(rest) :]
        except OSError:
            self._failed = True  # PyAV prints a traceback if it gets a second error.
            raise


def codec_name(stream: Stream) -> str:
    return stream.codec_context.codec.canonical_name if stream.codec_context else stream.type


def can_hold(format: str, stream: Stream) -> bool:
    """Whether `stream` can be copied into such a container. Only writing a header tells."""
    if format == "mpegts" and codec_name(stream) not in TRANSPORT_CODECS:
        return False
    try:
        with av.open(io.BytesIO(), "w", format=format) as trial:
            trial.add_stream_from_template(stream, opaque=True)
            trial.start_encoding()
    except (av.FFmpegError, ValueError):
        return False
    return True


def add_copy(container: OutputContainer, stream: Stream) -> Stream:
    copy = container.add_stream_from_template(stream, opaque=True)
    if stream.time_base:
        copy.time_base = stream.time_base
    copy_labels(stream, copy)
    return copy


def copy_labels(stream: Stream, copy: Stream) -> None:
    copy.metadata.update(stream.metadata)
    copy.disposition = stream.disposition.value  # type: ignore[assignment]


def drop_stale_labels(video: Stream) -> None:
    for key in list(video.metadata):
        if key.upper().startswith(STALE_LABELS):
            del video.metadata[key]
