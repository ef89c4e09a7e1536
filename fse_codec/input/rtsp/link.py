"""One RTSP session, from DESCRIBE to TEARDOWN. It sends only to the server that the user named."""

from __future__ import annotations

import re
import socket
import struct
import time
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from enum import StrEnum

from fse_codec.errors import FseError, ReadError
from fse_codec.input.rtp.link import NotSpokenError
from fse_codec.input.rtp.packet import RtpPacket, SenderReport
from fse_codec.input.rtp.sdp import read_parameters, read_sdp
from fse_codec.input.rtp.sockets import Reception, SocketLink, choose_video
from fse_codec.input.rtsp.connection import Connection
from fse_codec.input.rtsp.messages import Message, number_pair

_OK, _UNSUPPORTED_TRANSPORT = 200, 461
_SESSION_TIMEOUT = 60  # Seconds, unless the server names its own (12.37).
_UDP_TRIAL = 3.0  # Seconds of silence after which a firewall is taken to be in the way.
_EMPTY_RECEIVER_REPORT = struct.pack(">BBHI", 0x80, 201, 1, 0)


class Carrier(StrEnum):
    UDP = "udp"
    TCP = "tcp"


class _CarrierError(Exception):
    """The server refuses this carrier, or nothing gets through on it."""


class Camera:
    """An RTSP URL that can be connected to again and again. It remembers what got through."""

    def __init__(
        self,
        name: str,
        url: str,
        options: Mapping[str, str],
        timeout: float | None,
        stream: int | None,
    ) -> None:
        self._name, self._url, self._timeout, self._stream = name, url, timeout, stream
        options = dict(options)
        self._user_agent = options.pop("user_agent", "fse-codec")
        self._carriers = [Carrier.UDP, Carrier.TCP]
        if options.get("rtsp_flags") == "prefer_tcp":
            del options["rtsp_flags"]
            self._carriers.reverse()
        if options.get("rtsp_transport") in self._carriers:
            self._carriers = [Carrier(options.pop("rtsp_transport"))]
        self._reception = Reception.of(options)

    def connect(self) -> RtspLink:
        for carrier in list(self._carriers):
            try:
                link = self._connect(carrier, has_alternative=carrier is not self._carriers[-1])
            except _CarrierError:
                continue
            except FseError:
                raise
            except TimeoutError as error:
                waited = f" within {self._timeout:g} s" if self._timeout else ""
                raise ReadError(f"{self._name}: no video arrived{waited}") from error
            except OSError as error:
                raise ReadError(f"cannot read {self._name}: {error.strerror or error}") from error
            self._carriers.sort(key=lambda other: other is not carrier)
            return link
        raise NotSpokenError("the transport that the server wants")

    def _connect(self, carrier: Carrier, has_alternative: bool) -> RtspLink:
        connection = Connection(self._name, self._url, self._user_agent, self._timeout)
        link = None
        try:
            link = RtspLink(self._name, connection, self._reception, self._timeout, self._stream)
            link.play(carrier)
            trial = min(_UDP_TRIAL, (self._timeout or 1e9) / 2)
            if carrier is Carrier.UDP and has_alternative and not link.hears_within(trial):
                raise _CarrierError
        except BaseException as error:
            link.close() if link else connection.socket.close()
            if isinstance(error, ConnectionResetError):  # Some servers hang up after a challenge.
                raise NotSpokenError("this server's dialect") from error
            raise
        return link


class RtspLink(SocketLink):
    def __init__(
        self,
        name: str,
        connection: Connection,
        reception: Reception,
        timeout: float | None,
        stream: int | None,
    ) -> None:
        self._connection = connection
        methods = connection.request("OPTIONS", connection.url).header("public")
        self._ping = "GET_PARAMETER" if "GET_PARAMETER" in methods else "OPTIONS"
        answer = _checked(connection.request("DESCRIBE", connection.url, Accept="application/sdp"))
        description = read_sdp(answer.body.decode(errors="replace"))
        video = choose_video(name, description, stream)
        super().__init__(name, description, video, reception, timeout)
        self._cleanup.enter_context(connection.socket)
        self._base = answer.header("content-base") or answer.header("content-location")
        self._base = self._base or connection.url
        self._channels: dict[int, int] = {}  # Streams by their channels in the connection.
        self._greetings: list[tuple[socket.socket, bytes, int]] = []
        self._early: list[tuple[int, bytes]] = []
        self._ping_interval, self._last_ping = _SESSION_TIMEOUT / 3, time.monotonic()

    def play(self, carrier: Carrier) -> None:
        for index in sorted(self.streams):
            answer = self._set_up(index, carrier)
            if answer.status == _UNSUPPORTED_TRANSPORT and index == self.video:
                raise _CarrierError
            if answer.status != _OK and index != self.video:
                self.streams.remove(index)
                continue
            self._connection.session, _, rest = _checked(answer).header("session").partition(";")
            if (stated := read_parameters(rest).get("timeout", "")).isdecimal():
                self._ping_interval = max(int(stated[:6]), 1) / 3
        self._greet()
        control = self._url_of(self.description.control)
        answer = _checked(self._connection.request("PLAY", control, Range="npt=0.000-"))
        self._read_start_times(answer.header("rtp-info"))
        self._early = self._take_interleaved()
        self._watch(self._connection.socket, self._read_connection)
        if self._channels:  # TCP does not reorder, so what is missing will never come.
            self.patience = replace(self.patience, seconds=0)

    def hears_within(self, seconds: float) -> bool:
        deadline = time.monotonic() + seconds
        while not self._early and (left := deadline - time.monotonic()) > 0:
            self._early = super()._read(left)
        return bool(self._early)

    def close(self) -> None:
        if self._connection.session:
            with suppress(OSError):
                self._connection.socket.settimeout(0)
                self._connection.send("TEARDOWN", self._url_of(self.description.control))
            self._connection.session = ""
        super().close()

    def _read(self, wait: float) -> list[tuple[int, bytes]]:
        if time.monotonic() - self._last_ping > self._ping_interval:
            self._last_ping = time.monotonic()
            self._connection.send(self._ping, self._url_of(self.description.control))
            self._greet()
        early, self._early = self._early, []
        return early or super()._read(wait)

    def _read_connection(self) -> list[tuple[int, bytes]]:
        self._connection.read()
        return self._take_interleaved()

    def _take_interleaved(self) -> list[tuple[int, bytes]]:
        packets, streams = self._connection.take_packets(), self._channels
        return [(streams[channel], data) for channel, data in packets if channel in streams]

    def _set_up(self, index: int, carrier: Carrier) -> Message:
        if carrier is Carrier.TCP:
            sockets, channels = [], f"{2 * index}-{2 * index + 1}"
            wish = f"RTP/AVP/TCP;unicast;interleaved={channels}"
        else:
            sockets, channels = self._port_pair(), ""
            wish = "RTP/AVP;unicast;client_port={}-{}".format(
                *(s.getsockname()[1] for s in sockets)
            )
        answer = self._connection.request("SETUP", self._stream_url(index), Transport=wish)
        granted = answer.transport
        if answer.status == _OK:
            if "multicast" in granted:
                raise NotSpokenError("multicast")
            self._channels |= dict.fromkeys(
                number_pair(granted.get("interleaved", channels)), index
            )
            for sock in sockets:
                self._watch_udp(sock, index)
            greetings = RtpPacket(0, False, 0, 0, 0, b"").to_bytes(), _EMPTY_RECEIVER_REPORT
            ports = number_pair(granted.get("server_port", ""))
            self._greetings += zip(sockets, greetings, ports, strict=False)
        return answer

    def _port_pair(self) -> list[socket.socket]:
        """An even port for RTP and the next for RTCP, where the connection has its own end."""
        control = self._connection.socket
        host, _, *scope = control.getsockname()
        while True:
            first, second = self._udp_socket(control.family), self._udp_socket(control.family)
            first.bind((host, 0, *scope))
            try:
                second.bind((host, first.getsockname()[1] ^ 1, *scope))
            except OSError:
                first.close()
                second.close()
            else:
                return sorted((first, second), key=lambda sock: sock.getsockname()[1])

    def _greet(self) -> None:
        """A datagram from each of our ports opens the way back through a NAT."""
        for sock, greeting, port in self._greetings:
            with suppress(OSError, OverflowError):
                host, _, *scope = self._connection.socket.getpeername()
                sock.sendto(greeting, (host, port, *scope))

    def _read_start_times(self, rtp_info: str) -> None:
        """Each stream's timestamp at the same instant (12.33), good until RTCP tells better."""
        for entry in map(read_parameters, re.split(r",\s*(?=url=)", rtp_info)):
            url, timestamp = entry.get("url"), entry.get("rtptime", "")
            for index in self.streams:
                if url and self._stream_url(index).endswith(url) and timestamp.isdecimal():
                    self.reports[index] = SenderReport(0, int(timestamp[:10]))

    def _stream_url(self, index: int) -> str:
        return self._url_of(self.description.media[index].attributes.get("control", ""))

    def _url_of(self, control: str) -> str:
        """Servers expect a relative URL to be appended, even after a query."""
        if control in ("", "*"):
            return self._base
        return control if "://" in control else f"{self._base.removesuffix('/')}/{control}"


def _checked(answer: Message) -> Message:
    if answer.status != _OK:
        raise NotSpokenError(f"the answer {answer.status}")
    return answer
