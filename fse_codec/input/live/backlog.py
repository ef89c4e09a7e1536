"""The packets that have arrived, and that the reader has not yet asked for."""

from __future__ import annotations

import re
import time
from collections import deque
from threading import Condition, Event, RLock
from typing import NamedTuple

import av

from fse_codec.bitstream.nal import START_CODE
from fse_codec.bitstream.packet import ReceivedPacket, Restart
from fse_codec.input.source import Source

MAX_BYTES = 1 << 26  # About a minute of a camera's video.
_OVERHEAD = 1000  # Bytes that a packet costs beside its data.
_LOOK = 0.05  # Seconds between looks at whether to stop waiting.
_IDR_SLICE = re.compile(re.escape(START_CODE) + b"[\x25\x45\x65]")


class Entry(NamedTuple):
    packet: ReceivedPacket | av.Packet
    arrival: float
    source: Source
    is_entry_point: bool = False

    @classmethod
    def of(cls, packet: ReceivedPacket | av.Packet, source: Source) -> Entry:
        is_entry = isinstance(packet, ReceivedPacket) and _is_entry_point(packet, source)
        return cls(packet, time.monotonic(), source, is_entry)

    @property
    def is_video(self) -> bool:
        return isinstance(self.packet, ReceivedPacket)

    @property
    def size(self) -> int:
        packet = self.packet
        return _OVERHEAD + (len(packet.data) if isinstance(packet, ReceivedPacket) else packet.size)


def _is_entry_point(packet: ReceivedPacket, source: Source) -> bool:
    """Whether decoding can begin at it, with nothing to conceal."""
    if not packet.stamp.key or packet.gaps:
        return False
    # In H.264, FFmpeg also calls the start of a gradual refresh a key frame.
    is_annex_b = source.stream.codec_context.name == "h264" and START_CODE in packet.data[:4]
    return not is_annex_b or bool(_IDR_SLICE.search(packet.data))


class Backlog:
    """Between the thread that receives and the one that decodes.

    When it is full, the receiver waits, unless `max_delay` allows the oldest packets to go.
    """

    def __init__(self, max_delay: float | None, stop: Event) -> None:
        self.skipped = 0
        """Pictures that were left out without being decoded."""
        self.pictures = 0
        self._max_delay, self._stop = max_delay, stop
        self._entries: deque[Entry] = deque()
        self._bytes = self._entry_points = 0
        self._has_ended = self._has_skipped = False
        self._lock = RLock()  # Ctrl-C inside `with` on the condition itself could leave it taken.
        self._changed = Condition(self._lock)

    @property
    def is_exhausted(self) -> bool:
        with self._lock:
            return self._has_ended and not self._entries

    def put(self, entry: Entry) -> None:
        with self._lock:
            while self._bytes > MAX_BYTES and not self._stop.is_set():
                if self._max_delay is None:
                    self._changed.wait(_LOOK)
                else:
                    self._skip(self._pop())
            self._entries.append(entry)
            self._count(entry, 1)
            self._changed.notify_all()

    def end(self) -> None:
        with self._lock:
            self._has_ended = True
            self._changed.notify_all()

    def take(self) -> Entry | None:
        """None if nothing came for a moment."""
        with self._lock:
            if not self._changed.wait_for(lambda: self._entries or self._has_ended, _LOOK):
                return None
            while self._entries:
                entry = self._pop()
                if entry.is_video and self._is_hopeless(entry):
                    self._skip(entry)
                    continue
                self._changed.notify_all()
                if isinstance(packet := entry.packet, ReceivedPacket) and self._has_skipped:
                    self._has_skipped = False
                    return entry._replace(packet=Restart(packet.data, packet.stamp, packet.gaps))
                return entry
            return None

    def _is_hopeless(self, entry: Entry) -> bool:
        """Whether to go on at a later key frame, rather than decode all that lies before it."""
        if self._max_delay is None or not self._entry_points:
            return False
        is_far_behind = time.monotonic() - entry.arrival > 2 * self._max_delay
        return is_far_behind or (self._has_skipped and not entry.is_entry_point)

    def _skip(self, entry: Entry) -> None:
        self.skipped += entry.is_video
        self._has_skipped |= entry.is_video

    def _pop(self) -> Entry:
        entry = self._entries.popleft()
        self._count(entry, -1)
        return entry

    def _count(self, entry: Entry, sign: int) -> None:
        self._bytes += sign * entry.size
        self.pictures += sign * entry.is_video
        self._entry_points += sign * entry.is_entry_point
