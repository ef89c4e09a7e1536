"""The thread that keeps reading a network input, and connects again when it ends."""

from __future__ import annotations

import logging
import time
from collections import deque
from collections.abc import Callable
from dataclasses import astuple, replace
from threading import Event, Lock, Thread

from av.stream import Stream

from fse_codec.bitstream.packet import ReceivedPacket
from fse_codec.errors import FseError
from fse_codec.input.health import Health, PacketCounts
from fse_codec.input.live.backlog import Backlog, Entry
from fse_codec.input.live.splicing import Splicer
from fse_codec.input.rtp.source import LinkSource
from fse_codec.input.source import Source

_FIRST_PAUSE, _LONGEST_PAUSE = 0.1, 2.0  # Seconds between attempts; it doubles each time.
_STABLE = 5.0  # Seconds that a connection has to last for the pauses to start short again.
_CLOSING_TIME = 1.0  # Seconds. FFmpeg's own reads cannot be interrupted, and may take longer.

logger = logging.getLogger(__name__)

Connect = Callable[[Event], Source]
"""Opens the input again. It may give up early once the event is set."""


class Pump:
    """All packets come out as if they were of the first connection's streams, which stays open."""

    def __init__(self, first: Source, connect: Connect | None, max_delay: float | None) -> None:
        self.failure: BaseException | None = None
        self._stop, self._lock = Event(), Lock()
        self.backlog = Backlog(max_delay, self._stop)
        self._first = self._current = first
        self._later: deque[Source] = deque()  # Open for as long as their packets may be waiting.
        self._earlier = Health()
        self._connect, self._splicer = connect, Splicer()
        self._is_running, self._is_closed = True, False
        self._thread = Thread(target=self._run, name="fse_codec receiver", daemon=True)
        self._thread.start()

    def health(self) -> Health:
        """Of all connections together."""
        with self._lock:
            return _combined(self._earlier, self._current.health)

    def retire_before(self, source: Source) -> None:
        """The reader has got to this connection's packets."""
        with self._lock:
            while source in self._later and self._later[0] is not source:
                self._later.popleft().close()

    def stop(self) -> None:
        """Receive no more. What has arrived can still be read."""
        self._stop.set()

    def close(self) -> None:
        self._is_closed = True
        self.stop()
        self._thread.join(_CLOSING_TIME)
        if not self._is_running:
            self._close_sources()

    def _run(self) -> None:
        try:
            pause = _FIRST_PAUSE
            while True:
                start = time.monotonic()
                self._read(self._current)
                pause = _FIRST_PAUSE if time.monotonic() - start > _STABLE else pause
                while self._connect and not self._stop.wait(pause):
                    pause = min(2 * pause, _LONGEST_PAUSE)
                    if self._reconnect(self._connect):
                        break
                else:
                    return
        except BaseException as error:
            self.failure = error
        finally:
            self.backlog.end()
            self._is_running = False
            if self._is_closed:
                self._close_sources()

    def _read(self, source: Source) -> None:
        source.stop_on(self._stop)
        twins = _twins(source, self._first)
        try:
            for packet in source.receive(all_streams=True):
                now = time.monotonic()
                if self._connect and isinstance(packet, ReceivedPacket):
                    packet = self._splicer.place_video(packet, self._first.stream, now)
                elif self._connect and not isinstance(packet, ReceivedPacket):
                    if packet.stream_index not in twins:
                        continue
                    packet = self._splicer.place_other(packet, twins[packet.stream_index], now)
                self.backlog.put(Entry.of(packet, source))
        except FseError as error:
            if not self._connect:
                raise
            logger.info("%s", error)
        finally:
            if isinstance(source, LinkSource):
                source.link.close()

    def _reconnect(self, connect: Connect) -> bool:
        ended = self._current
        if not isinstance(ended, LinkSource) and ended.container.format.name in ("sdp", "rtp"):
            return True  # FFmpeg still listens on the ports.
        try:
            source = connect(self._stop)
        except FseError as error:
            logger.info("%s; trying again", error)
            return False
        logger.info("%s is back", source.name)
        self._splicer.begin_connection()
        with self._lock:
            self._earlier = _combined(self._earlier, ended.health)
            self._earlier.reconnections += 1
            self._current = source
            self._later.append(source)
        return True

    def _close_sources(self) -> None:
        """The reader and the thread both come here, as either may be the last to finish."""
        with self._lock:
            for source in (*self._later, self._first):
                source.close()


def _twins(source: Source, first: Source) -> dict[int, Stream]:
    """The first connection's streams, by the indexes of those that now stand in their place."""

    def kind(stream: Stream) -> object:
        context = stream.codec_context
        return stream.type, context and (context.name, getattr(context, "sample_rate", None))

    pairs = zip(source.companions, first.companions, strict=False)
    return {new.index: old for new, old in pairs if kind(new) == kind(old)}


def _combined(earlier: Health, later: Health) -> Health:
    total = replace(later, faults=list(earlier.faults), reconnections=earlier.reconnections)
    for fault in later.faults:
        total.add(fault.cause, fault.message)
    if counts := [astuple(health.packets) for health in (earlier, later) if health.packets]:
        total.packets = PacketCounts(*map(sum, zip(*counts, strict=True)))
    return total
