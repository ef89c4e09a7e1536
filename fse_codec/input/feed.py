"""Bytes on their way to FFmpeg's demuxer, for input that we have to look at or filter first."""

from __future__ import annotations

import os
from collections.abc import Callable, Generator
from types import SimpleNamespace
from typing import BinaryIO

from fse_codec.input.containers.program_stream import ProgramMarker, looks_like_program
from fse_codec.input.health import Health
from fse_codec.input.mpegts.continuity import GapMarker
from fse_codec.input.mpegts.sync import looks_like_transport
from fse_codec.input.watchdog import Watchdog

HEAD_SIZE = 4096  # Enough to recognise a transport stream that starts in mid-packet.
CHUNK_SIZE = 1 << 18  # Large, so that the filter's cost per call does not count.
OPENING_SIZE = 1 << 22  # Half a second of a broadcast multiplex: the program tables recur in it.


def systems_format(head: bytes) -> str | None:
    """FFmpeg's name for a transport or program stream, if the bytes begin like one."""
    if looks_like_transport(head):
        return "mpegts"
    return "mpeg" if looks_like_program(head) else None


class Feed:
    """An unseekable reader that marks the gaps in a transport or program stream, and passes
    anything else through.

    `read` never raises, because PyAV prints or swallows what is raised in its callback: the input
    ends instead, and the exception waits in `failure`.
    """

    def __init__(
        self,
        read_some: Callable[[int], bytes],
        *,
        mark_gaps: bool,
        format: str | None = None,
        health: Health | None = None,
        name: str = "the file",
    ) -> None:
        """`format` is for a stream that cannot be recognised by its first bytes."""
        self._read_some, self._health = read_some, health or Health()
        head = b""
        while len(head) < HEAD_SIZE and (chunk := read_some(CHUNK_SIZE)):
            head += chunk
        self.head = head[:HEAD_SIZE]
        self.format = format or systems_format(self.head)
        self.is_transport = self.format == "mpegts"
        self.opening = bytearray()
        self.failure: BaseException | None = None
        self.watchdog = Watchdog(None)
        """Ends the input while the demuxer waits, as it does through a stream of padding."""
        self._marker: GapMarker | ProgramMarker | None = None
        if mark_gaps and self.is_transport:
            self._marker = GapMarker(self._health, name)
        elif mark_gaps and self.format == "mpeg":
            self._marker = ProgramMarker(self._health)
        self._ended = False
        self._ready = self._accept(head)

    def read(self, size: int) -> bytes:
        try:
            while not self._ready and not self._ended:
                self._ready = self._accept(self._next_chunk())
        except BaseException as error:
            self.failure, self._ended = error, True
        served, self._ready = self._ready[:size], self._ready[size:]
        return bytes(served)

    def as_file(self) -> SimpleNamespace:
        """What PyAV reads. A Ctrl-C that comes while FFmpeg works is raised on entry to the next
        function, before its `try`. A generator is entered inside its `try`, so one is `read`."""
        reads = self._reads()
        next(reads)
        return SimpleNamespace(read=reads.send)

    def _reads(self) -> Generator[bytes, int, None]:
        try:
            data = b""
            while True:
                data = self.read((yield data))
        except GeneratorExit:
            raise
        except BaseException as error:
            self.failure, self._ended = error, True
        while True:
            yield b""

    def _next_chunk(self) -> bytes:
        try:
            return b"" if self.watchdog.has_expired else self._read_some(CHUNK_SIZE)
        except Exception as error:
            self.failure = error
            return b""

    def _accept(self, chunk: bytes) -> memoryview:
        self._ended = not chunk
        if self.is_transport and len(self.opening) < OPENING_SIZE:
            self.opening += chunk
        return memoryview(self._marker.feed(chunk) if self._marker else chunk)


class ProgramFile(Feed):
    """A program stream in a file. The demuxer may seek in it, and so learns its duration.

    Marks move the later bytes a little, which does no harm: the demuxer finds the next pack.
    """

    def __init__(self, file: BinaryIO, health: Health) -> None:
        super().__init__(file.read, mark_gaps=True, format="mpeg", health=health)
        self._file, self._position = file, 0

    def read(self, size: int) -> bytes:
        data = super().read(size)
        self._position += len(data)
        return data

    def as_file(self) -> SimpleNamespace:
        return SimpleNamespace(read=super().as_file().read, seek=self.seek, tell=self.tell)

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        if whence == os.SEEK_CUR:
            offset, whence = self._position + offset, os.SEEK_SET
        if (offset, whence) != (self._position, os.SEEK_SET):
            self._file.seek(offset, whence)
            self._position = self._file.tell()
            self._marker = ProgramMarker(self._health, self._position)
            self._ready, self._ended = memoryview(b""), False
        return self._position

    def tell(self) -> int:
        return self._position
