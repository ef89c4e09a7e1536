"""A network input that is received all the time, whatever its reader is doing."""

from __future__ import annotations

import weakref
from collections.abc import Iterator
from dataclasses import dataclass, replace
from threading import Event
from typing import Any

import av
from av.stream import Stream

from fse_codec.bitstream.packet import ReceivedPacket, Restart
from fse_codec.input.health import Health
from fse_codec.input.live.pacing import Pacer
from fse_codec.input.live.pump import Connect, Pump
from fse_codec.input.rtp.source import plain_packets
from fse_codec.input.source import Source


@dataclass(frozen=True, eq=False)
class Reconnection(Restart):
    """The first packet of a new connection, whose video may be coded in another way."""

    source: Source | None = None


class LiveSource(Source):
    """It describes itself as its first connection does."""

    def __init__(self, first: Source, connect: Connect | None, max_delay: float | None) -> None:
        self._first = self._reading = first
        self._companions = first.companions
        self._stop, self.closed = Event(), False
        self._pump = Pump(first, connect, max_delay)
        self.pacer = None if max_delay is None else Pacer(max_delay, self._pump.backlog)
        self.arrival = 0.0
        """When the latest video packet that was handed out had arrived."""
        weakref.finalize(self, self._pump.stop).atexit = False

    def __getattr__(self, name: str) -> Any:
        return getattr(self._first, name)

    @property
    def companions(self) -> list[Stream]:
        return self._companions

    @property
    def health(self) -> Health:  # type: ignore[override]
        withheld = self.pacer.withheld if self.pacer else 0
        return replace(self._pump.health(), shed=withheld + self._pump.backlog.skipped)

    def receive(self, all_streams: bool = False) -> Iterator[ReceivedPacket | av.Packet]:
        backlog = self._pump.backlog
        while not (self.closed or backlog.is_exhausted):
            if is_stopping := self._stop.is_set():
                self._pump.stop()  # An interrupted recording still gets all that has arrived.
            if (entry := backlog.take()) is None:
                if is_stopping:
                    break
                continue
            packet, source = entry.packet, entry.source
            if isinstance(packet, ReceivedPacket):
                self.arrival = entry.arrival
                if source is not self._reading:
                    self._reading = source
                    self._pump.retire_before(source)
                    packet = Reconnection(packet.data, packet.stamp, packet.gaps, None, source)
                yield packet
            elif all_streams:
                yield packet
        if self._pump.failure and not self.closed:
            raise self._pump.failure

    def packets(self, all_streams: bool = False) -> Iterator[av.Packet]:
        return plain_packets(self.receive(all_streams), self.stream)

    def close(self) -> None:
        self.closed = True
        self._pump.close()
