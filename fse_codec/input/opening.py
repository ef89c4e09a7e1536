"""From a path, URL, pipe or file object to an open container, or to an error that says why not."""

from __future__ import annotations

import io
import os
import re
import stat
import sys
import warnings
from collections.abc import Callable, Mapping
from contextlib import ExitStack, nullcontext
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, BinaryIO

import av
from av.container import InputContainer

from fse_codec.errors import FseError, InputNotFoundError, InvalidInputError, ReadError
from fse_codec.ffmpeg.interrupts import interrupt_held
from fse_codec.ffmpeg.versions import LENIENT_METADATA
from fse_codec.input.captures.files import is_capture
from fse_codec.input.containers.boxes import FIRST_BOXES, Survey
from fse_codec.input.containers.evidence import Evidence
from fse_codec.input.containers.hls import Playlist
from fse_codec.input.containers.storage import Storage
from fse_codec.input.feed import HEAD_SIZE, Feed, ProgramFile, systems_format
from fse_codec.input.mpegts.sync import looks_like_transport
from fse_codec.input.names import SourceLike, is_url, local_path
from fse_codec.input.pipes import Pipe
from fse_codec.input.sequences import Sequence, find_sequence
from fse_codec.input.source import Opened, describe_encryption
from fse_codec.picture import Cause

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
    _calls_back: bool = False
    _evidence: Evidence = field(default_factory=Evidence)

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
            start = str(self.options.get("start_number", ""))
            if sequence := find_sequence(path, int(start) if start.isdecimal() else 0):
                return self._open_sequence(sequence)
            raise InputNotFoundError(f"{self.name}: no such file") from None
        except ValueError:
            raise InvalidInputError(f"{self.name!r} is not a file name") from None
        except IsADirectoryError:
            raise InvalidInputError(f"{self.name} is a folder, not a video file") from None
        return self._open_file(file, path)

    def _open_sequence(self, sequence: Sequence) -> Opened:
        self.format = self.format or "image2"
        url, first = f"file:{sequence.pattern}", str(sequence.first)
        container = self._demux(url, protocol_whitelist="file", start_number=first)
        if sequence.fault:
            self._evidence.health.add(Cause.MISSING_DATA, sequence.fault)
        return Opened(container, live=False, evidence=self._evidence)

    def _open_file(self, file: BinaryIO, path: Path | None = None) -> Opened:
        # `read1` returns what has arrived; `read` would hold a live stream back until it has all.
        read_some = getattr(file, "read1", file.read)
        if pipe := Pipe.of(file):
            return replace(self._open_feed(pipe.read, live=True), has_backlog=pipe.has_backlog)
        if not _is_seekable(file):
            return self._open_feed(read_some, live=True)
        start = file.tell()
        self._head = file.read(HEAD_SIZE)
        file.seek(0, os.SEEK_END)
        size = file.tell() - start
        file.seek(start)
        filters = self.mark_gaps or self.needs_programs
        if not size or (filters and looks_like_transport(self._head)):
            return self._open_feed(file.read, live=False, size=size)
        if self.format == "sdp":
            # Naming the format is the user's consent to receive what the file describes.
            description = io.BytesIO(file.read())
            container = self._demux(description, self.timeout, protocol_whitelist="udp,rtp")
            return Opened(container, live=True)
        format = self.format or systems_format(self._head)
        if not (self.mark_gaps and format == "mpeg"):
            container = self._demux_file(file, path, checked=self.mark_gaps and not start)
            format = container.format.name
            if not ((filters and format == "mpegts") or (self.mark_gaps and format == "mpeg")):
                return Opened(
                    container, False, size, evidence=self._evidence, calls_back=self._calls_back
                )
            # Junk at its start hid from us what it is.
            container.close()
            file.seek(start)
        self.format = format
        if format == "mpegts":
            return self._open_feed(file.read, live=False, size=size)
        return self._demux_feed(ProgramFile(file, self._evidence.health), False, size)

    def _demux_file(self, file: BinaryIO, path: Path | None, checked: bool) -> InputContainer:
        """If it is to be `checked`, gather the evidence first."""
        evidence = self._evidence
        if checked:
            evidence.storage = Storage(file)
            if self._head[4:8] in FIRST_BOXES:
                evidence.survey = Survey(evidence.storage)
                if mended := evidence.survey.mended():
                    return self._demux_stored(mended)
        if path is None:
            return self._demux_stored(file)
        io_open = None
        if checked and self._head.startswith(b"#EXTM3U"):
            evidence.playlist = Playlist(path, evidence.health)
            evidence.playlist.check_segments()
            io_open = evidence.playlist.open if evidence.playlist.is_plain else None
        # With the prefix, a colon in the name does not select a protocol.
        return self._demux_stored(f"file:{path}", io_open)

    def _demux_stored(self, what: Any, io_open: Any = None) -> InputContainer:
        is_native = type(getattr(what, "raw", what)) in (str, io.FileIO, io.BytesIO)
        self._calls_back = bool(io_open) or not is_native
        protocols = "file" if isinstance(what, str) else "none"
        with interrupt_held():
            return self._demux(what, io_open=io_open, protocol_whitelist=protocols)

    def _open_url(self, url: str) -> Opened:
        protocol = url.partition(":")[0].lower()
        # If we fall behind, UDP's buffer drops datagrams rather than end the stream.
        defaults = {"overrun_nonfatal": "1"} if protocol == "udp" else {}
        plain_bytes = protocol in BYTE_PROTOCOLS or TRANSPORT_URL.match(url)
        if not (plain_bytes and self.format in (None, "mpegts")):
            return Opened(self._demux(url, self.timeout, **defaults), live=True)
        options = {**defaults, "raw_packet_size": str(MAX_DATAGRAM), **self.options}
        with warnings.catch_warnings():
            # The protocol takes some options and the demuxer the others. PyAV 19 warns of the rest.
            warnings.filterwarnings("ignore", "The demuxer did not use these options")
            carrier = av.open(url, format="data", container_options=options, timeout=self.timeout)
            chunks = (bytes(p) for p in self.cleanup.enter_context(carrier).demux() if p.size)
            return self._open_feed(lambda _: next(chunks, b""), live=True)

    def _open_feed(
        self, read_some: Callable[[int], bytes], *, live: bool, size: int | None = None
    ) -> Opened:
        named = self.format if self.format in ("mpegts", "mpeg") else None
        health = self._evidence.health
        feed = Feed(read_some, mark_gaps=self.mark_gaps, format=named, health=health)
        return self._demux_feed(feed, live, size)

    def _demux_feed(self, feed: Feed, live: bool, size: int | None) -> Opened:
        self._head = self._evidence.head = feed.head
        if not feed.head:
            raise InvalidInputError(f"{self.name} is empty")
        self.format = self.format or feed.format
        try:
            with nullcontext() if live else interrupt_held():  # A file's demuxer may also seek.
                container = self._demux(feed.as_file(), protocol_whitelist="none")
        except av.FFmpegError:
            if feed.failure:
                raise feed.failure from None
            raise
        return Opened(container, live, size, feed, self._evidence)

    def _demux(
        self, what: Any, timeout: float | None = None, io_open: Any = None, **defaults: str
    ) -> InputContainer:
        container = av.open(
            what,
            "r",
            format=self.format,
            # With `options`, PyAV 16 crashes on a stream that appears after the header.
            container_options={**defaults, **self.options},
            timeout=timeout,
            io_open=io_open,
            **LENIENT_METADATA,
        )
        self.cleanup.enter_context(container)
        survey = self._evidence.survey
        if survey and not any(name.startswith("decryption_key") for name in self.options):
            videos = [video.id for video in container.streams.video]
            if videos and survey.encrypted_tracks.issuperset(videos):
                raise InvalidInputError(describe_encryption(self.name))
        return container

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
        if is_capture(head):
            return InvalidInputError(
                f"{name} is a packet capture; name the format 'pcap' to read it"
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
