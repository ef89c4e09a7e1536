"""Bytes on their way to FFmpeg's demuxer, for input that we have to look at or filter first."""

from __future__ import annotations

from collections.abc import Callable

from fse_codec.input.mpegts.continuity import GapMarker, looks_like_transport

HEAD_SIZE = 4096  # Enough to recognise a transport stream that starts in mid-packet.
CHUNK_SIZE = 1 << 18  # Large, so that the filter's cost per call does not count.
OPENING_SIZE = 1 << 22  # Half a second of a broadcast multiplex: the program tables recur in it.


class Feed:
    """An unseekable reader that marks the gaps in a transport stream and passes the rest through.

    `read` never raises, because PyAV prints or swallows what is raised in its callback: the input
    ends instead, and the exception waits in `failure`.
    """

    def __init__(self, read_some: Callable[[int], bytes], *, mark_gaps: bool) -> None:
        self._read_some = read_some
        head = b""
        while len(head) < HEAD_SIZE and (chunk := read_some(CHUNK_SIZE)):
            head += chunk
        self.head = head[:HEAD_SIZE]
        self.is_transport = looks_like_transport(self.head)
        self.opening = bytearray()
        self.failure: BaseException | None = None
        self._marker = GapMarker() if self.is_transport and mark_gaps else None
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

    def _next_chunk(self) -> bytes:
        try:
            return self._read_some(CHUNK_SIZE)
        except Exception as error:
            self.failure = error
            return b""

    def _accept(self, chunk: bytes) -> memoryview:
        self._ended = not chunk
        if self.is_transport and len(self.opening) < OPENING_SIZE:
            self.opening += chunk
        return memoryview(self._marker.feed(chunk) if self._marker else chunk)
