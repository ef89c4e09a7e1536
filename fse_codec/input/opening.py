"""From a path, URL, pipe or file object to an open container, or to an error that says why not."""

from __future__ import annotations

import io
import os
import re
import stat
import sys
from collections.abc import Callable, Mapping
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import Any, BinaryIO

import av
from av.container import InputContainer

from fse_codec.errors import FseError, InputNotFoundError, InvalidInputError, ReadError
from fse_codec.ffmpeg.versions import LENIENT_METADATA
from fse_codec.input.feed import HEAD_SIZE, Feed
from fse_codec.input.mpegts.continuity import looks_like_transport
from fse_codec.input.names import SourceLike, is_url, local_path
from fse_codec.input.source import Opened

# Protocols that deliver one plain run of bytes, which can go through the gap marker.
BYTE_PROTOCOLS = {"udp", "udplite", "tcp", "tls", "srt", "rist", "unix"}
TRANSPORT_URL = re.compile(r"https?://[^?#]*\.(ts|m2ts|mts)([?#]|$)", re.IGNORECASE)
MAX_DATAGRAM = 65536


@dataclass
class Opener:
    """Opens one input. Whatever has to be closed later goes onto `cleanup`."""

    name: str
    format: str | None
    options: Mapping[str, str]
    timeout: float | None
    mark_gaps: bool
    needs_programs: bool
    cleanup: ExitStack
    _head: bytes = b""

    def open(self, source: SourceLike) -> Opened:
        if self.format is not None and not _is_demuxer(self.format):
            raise InvalidInputError(f"FFmpeg has no input format called {self.format!r}")
        try:
            if source == "-":
                return self._open_file(sys.stdin.buffer)
            if isinstance(source, str) and is_url(source):
                return self._open_url(source)
            if isinstance(source, str | os.PathLike):
                return self._open_path(local_path(source))
            if isinstance(source, io.TextIOBase) or not hasattr(source, "read"):
                raise InvalidInputError(
                    f"expected a path, a URL or a binary file object, not {type(source).__name__}"
                )
            return self._open_file(source)
        except FseError:
            raise
        except (av.FFmpegError, OSError) as error:
            raise self._explain(error, is_url(source)) from error

    def _open_path(self, path: Path) -> Opened:
        try:
            file = self.cleanup.enter_context(path.open("rb"))
        except FileNotFoundError:
            raise InputNotFoundError(f"{self.name}: no such file") from None
        except ValueError:
            raise InvalidInputError(f"{self.name!r} is not a file name") from None
        except IsADirectoryError:
            raise InvalidInputError(f"{self.name} is a folder, not a video file") from None
        return self._open_file(file, path)

    def _open_file(self, file: BinaryIO, path: Path | None = None) -> Opened:
        # `read1` returns what has arrived; `read` would hold a live stream back until it has all.
        read_some = getattr(file, "read1", file.read)
        if not _is_seekable(file):
            return self._open_feed(read_some, live=True)
        start = file.tell()
        self._head = file.read(HEAD_SIZE)
        file.seek(0, os.SEEK_END)
        size = file.tell() - start
        file.seek(start)
        filtered = (self.mark_gaps or self.needs_programs) and looks_like_transport(self._head)
        if filtered or not size:
            return self._open_feed(file.read, live=False, size=size)
        if self.format == "sdp":
            # Naming the format is the user's consent to receive what the file describes.
            description = io.BytesIO(file.read())
            container = self._demux(description, self.timeout, protocol_whitelist="udp,rtp")
            return Opened(container, live=True)
        if path is None:
            return Opened(self._demux(file, protocol_whitelist="none"), live=False, size=size)
        # With the prefix, a colon in the name does not select a protocol.
        container = self._demux(f"file:{path}", protocol_whitelist="file")
        return Opened(container, live=False, size=size)

    def _open_url(self, url: str) -> Opened:
        protocol = url.partition(":")[0].lower()
        # If we fall behind, UDP's buffer drops datagrams rather than end the stream.
        defaults = {"overrun_nonfatal": "1"} if protocol == "udp" else {}
        plain_bytes = protocol in BYTE_PROTOCOLS or TRANSPORT_URL.match(url)
        if not (plain_bytes and self.format in (None, "mpegts")):
            return Opened(self._demux(url, self.timeout, **defaults), live=True)
        options = {**defaults, "raw_packet_size": str(MAX_DATAGRAM), **self.options}
        carrier = av.open(url, format="data", container_options=options, timeout=self.timeout)
        chunks = (bytes(p) for p in self.cleanup.enter_context(carrier).demux() if p.size)
        return self._open_feed(lambda _: next(chunks, b""), live=True)

    def _open_feed(
        self, read_some: Callable[[int], bytes], *, live: bool, size: int | None = None
    ) -> Opened:
        feed = Feed(read_some, mark_gaps=self.mark_gaps)
        self._head = feed.head
        if not feed.head:
            raise InvalidInputError(f"{self.name} is empty")
        if feed.is_transport:
            self.format = self.format or "mpegts"
        try:
            container = self._demux(feed, protocol_whitelist="none")
        except av.FFmpegError:
            if feed.failure:
                raise feed.failure from None
            raise
        return Opened(container, live, size, feed)

    def _demux(self, what: Any, timeout: float | None = None, **defaults: str) -> InputContainer:
        container = av.open(
            what,
            "r",
            format=self.format,
            # With `options`, PyAV 16 crashes on a stream that appears after the header.
            container_options={**defaults, **self.options},
            timeout=timeout,
            **LENIENT_METADATA,
        )
        return self.cleanup.enter_context(container)

    def _explain(self, error: av.FFmpegError | OSError, from_network: bool) -> FseError:
        name, head = self.name, self._head
        cause = error.strerror or str(error)
        if isinstance(error, av.ExitError | TimeoutError) and self.timeout:
            return ReadError(f"{name}: no video arrived within {self.timeout:g} s")
        if (from_network and not head) or not isinstance(error, av.FFmpegError):
            return ReadError(f"cannot read {name}: {cause}")
        if head[4:8] in (b"ftyp", b"mdat"):
            return InvalidInputError(
                f"{name} is an MP4 or MOV file whose index (the moov atom) is missing or broken, "
                "as after an interrupted recording; rebuild it first, for example with untrunc"
            )
        if head.startswith(b"v=0") and self.format != "sdp":
            return InvalidInputError(
                f"{name} describes a network stream, and a local file may not open the network; "
                "name the format 'sdp' to allow it"
            )
        if head.startswith((b"#EXTM3U", b"ffconcat")):
            return InvalidInputError(
                f"{name} is a playlist whose entries cannot be read "
                "(a local file may not open the network)"
            )
        if self.format:
            return InvalidInputError(f"{name} cannot be read as {self.format}: {cause}")
        return InvalidInputError(f"{name} is not a video file, or its header is destroyed")


def _is_demuxer(name: str) -> bool:
    try:
        return av.ContainerFormat(name, "r").is_input
    except ValueError:
        return False


def _is_seekable(file: BinaryIO) -> bool:
    try:
        if stat.S_ISCHR(os.fstat(file.fileno()).st_mode):
            return False  # Tuners and terminals accept a seek and ignore it.
    except (OSError, AttributeError):
        pass
    return hasattr(file, "seekable") and file.seekable()
