"""Links over the network, and the one for plain RTP on UDP, which only ever listens."""

from __future__ import annotations

import ipaddress
import logging
import selectors
import socket
import struct
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, suppress
from dataclasses import dataclass

from fse_codec.errors import InvalidInputError, ReadError
from fse_codec.input.rtp.link import NO_STREAM, Datagram, Link, NotSpokenError
from fse_codec.input.rtp.packet import Goodbye, is_rtp, read_rtcp
from fse_codec.input.rtp.payloads import find_depacketiser
from fse_codec.input.rtp.receiver import LIVE_RTP
from fse_codec.input.rtp.sdp import TRANSPORT_STREAM, Description
from fse_codec.input.rtp.sequencing import Patience
from fse_codec.input.watchdog import PollingClock, Watchdog

MAX_DATAGRAM = 1 << 16
_TICK = 0.02  # Seconds between looks at the clock while nothing arrives.
_HOLD_UP = 0.1  # Seconds. A longer step between two looks means that we were not listening.
_BATCH = 256  # Datagrams read from one socket before the others get their turn.
_AFTER_GOODBYE = 0.5  # Seconds. RTCP has a socket of its own, and may overtake the last pictures.
_KEEP_ALIVE_SIZE = 12  # A bare RTP header only keeps a NAT's way open (RFC 6263, 4.6).
# These only tune FFmpeg's probing and buffering, which play no part here.
_IDLE_OPTIONS = {"protocol_whitelist", "analyzeduration", "probesize", "fflags", "flags"}

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class Reception:
    """Those of FFmpeg's options that apply to our sockets too."""

    local_address: str | None = None
    buffer_size: int = 1 << 22  # Holds a large key frame, where the system allows it.
    patience: Patience = Patience()  # noqa: RUF009

    @classmethod
    def of(cls, options: Mapping[str, str]) -> Reception:
        known = {"localaddr", "buffer_size", "max_delay", "reorder_queue_size"}
        if unknown := options.keys() - known - _IDLE_OPTIONS:
            raise NotSpokenError(f"the option {min(unknown)}")

        def number(name: str, default: float) -> float:
            text = str(options.get(name, default))
            if not text.replace(".", "", 1).isdecimal():
                raise NotSpokenError(f"this value of {name}")
            return float(text)

        patience = Patience(
            number("max_delay", cls.patience.seconds * 1e6) / 1e6,
            int(number("reorder_queue_size", cls.patience.packets)),
        )
        return cls(options.get("localaddr"), int(number("buffer_size", cls.buffer_size)), patience)


def choose_video(name: str, description: Description, index: int | None) -> int:
    """The section to decode. One with no known format is left to be recognised by its payload."""
    videos = [i for i, media in enumerate(description.media) if media.kind == "video"]
    if not videos:
        raise NotSpokenError("a session with no video section")
    if len(description.media) == 1:
        index = None  # It may be meant for a transport stream inside, and is checked later.
    if index is not None and index not in videos:
        known = ", ".join(map(str, videos))
        raise InvalidInputError(f"{name} has no video stream {index} (video streams: {known})")
    media = description.media[index := videos[0] if index is None else index]
    if not media.is_plain_rtp or media.attributes.keys() & {"crypto", "source-filter"}:
        raise NotSpokenError("encryption or a source filter")
    formats = media.formats.values()
    if formats and not any(f.encoding == TRANSPORT_STREAM or find_depacketiser(f) for f in formats):
        raise NotSpokenError("this payload format")
    return index


class SocketLink(Link):
    """It ends after `timeout` seconds without video, or when the video's sender says goodbye."""

    transport = LIVE_RTP

    def __init__(
        self,
        name: str,
        description: Description,
        video: int,
        reception: Reception,
        timeout: float | None,
    ) -> None:
        super().__init__(name, description, video, reception.patience)
        self.streams += [
            index
            for index, media in enumerate(description.media)
            if media.kind != "video" and media.is_plain_rtp and media.formats
        ]
        self._reception, self._timeout = reception, timeout
        self._cleanup = ExitStack()
        self._selector = self._cleanup.enter_context(selectors.DefaultSelector())

    def datagrams(self) -> Iterator[Datagram]:
        now, clock = time.monotonic(), PollingClock(_HOLD_UP)
        watchdog, last_words = Watchdog(self._timeout, clock), Watchdog(_AFTER_GOODBYE, clock)
        has_video, leaver = False, None
        while not self.stop.is_set():
            try:
                batch = self._read(_TICK)
            except OSError as error:
                logger.info("%s has ended: %s", self.name, error.strerror or error)
                return
            # What waited in the socket while we were held up did not come late.
            now = min(time.monotonic(), now + 2 * _TICK)
            for stream, data in batch:
                is_video = stream == self.video
                if is_rtp(data):
                    has_video |= is_video
                    if is_video and len(data) > _KEEP_ALIVE_SIZE:
                        watchdog.reset()
                    if has_video:
                        last_words.reset()
                    leaver = None if is_video and int.from_bytes(data[8:12]) != leaver else leaver
                elif is_video:
                    goodbyes = (part.ssrc for part in read_rtcp(data) if isinstance(part, Goodbye))
                    leaver = next(goodbyes, leaver)
            with watchdog.paused():
                yield from (Datagram(stream, data, now) for stream, data in batch)
                if len(batch) < _BATCH:
                    now = time.monotonic()
                    yield Datagram(NO_STREAM, b"", now)
            if leaver is not None and not (batch and has_video) and last_words.has_expired:
                logger.info("%s has ended: its sender said goodbye", self.name)
                return
            if watchdog.has_expired:
                if not has_video:
                    raise ReadError(f"{self.name}: no video arrived within {self._timeout:g} s")
                logger.info("%s has ended: no video arrived in time", self.name)
                return

    def close(self) -> None:
        self._cleanup.close()

    def _read(self, wait: float) -> list[tuple[int, bytes]]:
        """What has arrived, with each datagram's stream."""
        return [item for key, _ in self._selector.select(wait) for item in key.data()]

    def _watch(self, sock: socket.socket, read: Callable[[], list[tuple[int, bytes]]]) -> None:
        self._selector.register(sock, selectors.EVENT_READ, read)

    def _watch_udp(self, sock: socket.socket, stream: int) -> None:
        def read() -> list[tuple[int, bytes]]:
            batch: list[tuple[int, bytes]] = []
            with suppress(BlockingIOError, ConnectionError):
                while len(batch) < _BATCH:
                    batch.append((stream, sock.recv(MAX_DATAGRAM)))
            return batch

        self._watch(sock, read)

    def _udp_socket(self, family: int) -> socket.socket:
        sock = self._cleanup.enter_context(socket.socket(family, socket.SOCK_DGRAM))
        sock.setblocking(False)
        with suppress(OSError, OverflowError, TypeError):  # The system's default has to do.
            sock.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, self._reception.buffer_size)
        return sock


class UdpLink(SocketLink):
    """Listens on the ports of a description. As in FFmpeg, an address counts only if it is a
    multicast group."""

    def listen(self) -> None:
        taken: set[tuple[str, int]] = set()
        for index in list(self.streams):
            media = self.description.media[index]
            if index != self.video and not media.port:  # The stream was declined.
                self.streams.remove(index)
                continue
            if not 0 < media.port < 1 << 16 or (media.address, media.port) in taken:
                raise NotSpokenError("streams without a port of their own")
            taken.add((media.address, media.port))
            try:
                self._listen(index, media.address, media.port)
            except OSError as error:
                raise ReadError(
                    f"cannot read {self.name}: port {media.port}: {error.strerror or error}"
                ) from error
        for index in self.streams:
            media = self.description.media[index]
            stated = media.attributes.get("rtcp", "").partition(" ")[0]  # RFC 3605.
            with suppress(OSError, OverflowError):  # The pictures do not depend on RTCP.
                self._listen(
                    index, media.address, int(stated) if stated.isdecimal() else media.port + 1
                )

    def _listen(self, stream: int, address: str, port: int) -> None:
        local, is_ipv6 = self._reception.local_address, ":" in address
        sock = self._udp_socket(socket.AF_INET6 if is_ipv6 else socket.AF_INET)
        if _is_multicast(address):
            sock.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
            try:
                sock.bind((address, port))  # Keeps out other groups on the same port.
            except OSError:
                sock.bind(("", port))
            group = ipaddress.ip_address(address).packed
            if is_ipv6:
                request = group + struct.pack("@I", 0)
                sock.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_JOIN_GROUP, request)
            else:
                request = group + socket.inet_aton(local or "0.0.0.0")
                sock.setsockopt(socket.IPPROTO_IP, socket.IP_ADD_MEMBERSHIP, request)
        else:
            sock.bind((local or "", port))
        self._watch_udp(sock, stream)


def _is_multicast(address: str) -> bool:
    try:
        return ipaddress.ip_address(address).is_multicast
    except ValueError:
        return False
