"""Joins what the network took apart: IP fragments (RFC 791, 3.2) and TCP segments."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass, field

from fse_codec.input.rtp.packet import distance

_FRAGMENT_LIFE = 2.0  # Seconds. Then the identification may be in use again.
_MOST_DATAGRAMS = 256
_RETRANSMISSION_TIME = 3.0  # Seconds after which a hole is taken to be the capture's own.
_MOST_SEGMENTS = 2000


@dataclass
class _Unfinished:
    since: float
    parts: dict[int, bytes] = field(default_factory=dict)
    size: int | None = None


class Fragments:
    def __init__(self) -> None:
        self._unfinished: dict[Hashable, _Unfinished] = {}

    def add(self, key: Hashable, offset: int, data: bytes, more: bool, now: float) -> bytes | None:
        """The whole datagram, once this fragment completes it."""
        datagram = self._unfinished.pop(key, None)
        if datagram is None or now - datagram.since > _FRAGMENT_LIFE:
            datagram = _Unfinished(now)
        datagram.parts[offset] = data
        datagram.size = datagram.size if more else offset + len(data)
        whole = b""
        while part := datagram.parts.get(len(whole)):
            whole += part
        if len(whole) == datagram.size:
            return whole
        self._unfinished[key] = datagram
        if len(self._unfinished) > _MOST_DATAGRAMS:
            del self._unfinished[next(iter(self._unfinished))]
        return None


class TcpStream:
    """One direction of a connection, from wherever the capture joined it."""

    def __init__(self) -> None:
        self._expected: int | None = None  # A sequence number that does not wrap.
        self._held: dict[int, bytes] = {}
        self._last_progress = 0.0

    def add(self, sequence: int, data: bytes, now: float) -> list[bytes | None]:
        """The bytes that are now in order. None stands where some are missing for good."""
        if self._expected is None:
            self._expected = sequence
        if not self._held:
            self._last_progress = now
        start = self._expected + distance(self._expected, sequence, 32)
        self._held[start] = max(data, self._held.get(start, b""), key=len)
        is_stuck = now - self._last_progress > _RETRANSMISSION_TIME
        pieces = self._release(skips_holes=is_stuck or len(self._held) > _MOST_SEGMENTS)
        self._last_progress = now if pieces else self._last_progress
        return pieces

    def flush(self) -> list[bytes | None]:
        return self._release(skips_holes=True)

    def _release(self, skips_holes: bool) -> list[bytes | None]:
        pieces: list[bytes | None] = []
        while self._held and self._expected is not None:
            if (start := min(self._held)) > self._expected:
                if not skips_holes:
                    break
                pieces.append(None)
                self._expected = start
            if new := self._held.pop(start)[self._expected - start :]:
                pieces.append(new)
                self._expected += len(new)
        return pieces
