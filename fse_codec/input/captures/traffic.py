"""From a capture's frames to what the applications sent: datagrams, and RTSP and SIP messages."""

from __future__ import annotations

import ipaddress
import struct
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from typing import Any, NamedTuple

import dpkt
from dpkt import ethernet, ip, ip6, loopback, sll, sll2, tcp, udp

from fse_codec.input.captures.files import Frame
from fse_codec.input.captures.reassembly import Fragments, TcpStream
from fse_codec.input.rtsp.messages import Interleaved, Message, Splitter

_MOST_CONNECTIONS = 1000
_UDP_HEADER = 8


def _raw_ip(data: bytes) -> Any:
    return ip6.IP6(data) if data[0] >> 4 == 6 else ip.IP(data)


_LINK_LAYERS: dict[int, Callable[[bytes], Any]] = {  # By tcpdump's LINKTYPE numbers.
    1: lambda data: ethernet.Ethernet(data).data,
    113: lambda data: sll.SLL(data).data,
    276: lambda data: sll2.SLL2(data).data,
    **dict.fromkeys((0, 108), lambda data: _raw_ip(data[loopback.Loopback.__hdr_len__ :])),
    **dict.fromkeys((12, 14, 101, 228, 229), _raw_ip),
}


class Endpoint(NamedTuple):
    host: bytes
    port: int

    def __str__(self) -> str:
        address = ipaddress.ip_address(self.host)
        return f"[{address}]:{self.port}" if address.version == 6 else f"{address}:{self.port}"


class Flow(NamedTuple):
    source: Endpoint
    destination: Endpoint
    channel: int | None = None
    """Within an RTSP connection; None on UDP."""

    def reversed(self) -> Flow:
        return Flow(self.destination, self.source, self.channel)

    def for_rtcp(self) -> Flow:
        """Where the reports of an RTP flow usually go."""
        if self.channel is not None:
            return self._replace(channel=self.channel + 1)
        ends = [Endpoint(end.host, end.port + 1) for end in (self.source, self.destination)]
        return Flow(ends[0], ends[1])


class Sent(NamedTuple):
    time: float
    flow: Flow
    content: bytes | Message


class Traffic:
    """ICMP is not looked into, although its errors quote RTP."""

    def __init__(self) -> None:
        self.truncated: Counter[Flow] = Counter()
        """Packets of which the capture holds only the start. They are treated as lost."""
        self.unknown_links: Counter[int] = Counter()
        self._fragments = Fragments()
        self._connections: dict[Flow, tuple[TcpStream, Splitter]] = {}
        self._time = 0.0

    def read(self, frames: Iterable[Frame]) -> Iterator[Sent]:
        for frame in frames:
            self._time = frame.time
            if frame.link_type not in _LINK_LAYERS:
                self.unknown_links[frame.link_type] += 1
                continue
            try:
                yield from self._read_ip(_LINK_LAYERS[frame.link_type](frame.data))
            except (dpkt.Error, struct.error, LookupError, AttributeError, RecursionError):
                continue  # dpkt fails in many ways on a frame that is malformed.
        for flow, (stream, _) in self._connections.items():
            yield from self._split(flow, stream.flush())

    def _read_ip(self, packet: Any) -> Iterator[Sent]:
        if isinstance(packet, bytes) and packet[2:4] in (b"\x08\x00", b"\x86\xdd"):
            packet = _raw_ip(packet[4:])  # dpkt leaves the VLAN tag of a cooked frame on.
        if not isinstance(packet, ip.IP | ip6.IP6):
            return
        segment = self._reassemble(packet)
        if not isinstance(segment, udp.UDP | tcp.TCP):
            return
        flow = Flow(Endpoint(packet.src, segment.sport), Endpoint(packet.dst, segment.dport))
        data = bytes(segment.data)
        if isinstance(segment, tcp.TCP):
            if isinstance(packet, ip.IP) and len(packet) < packet.len:
                self.truncated[flow] += 1
            yield from self._read_tcp(flow, segment, data)
        elif len(data) < segment.ulen - _UDP_HEADER:
            self.truncated[flow] += 1
        elif b" SIP/2.0" in data[:256] or data.startswith(b"SIP/2.0"):
            messages = (item for item in Splitter().feed(data) if isinstance(item, Message))
            yield from (Sent(self._time, flow, message) for message in messages)
        elif data:
            yield Sent(self._time, flow, data[: segment.ulen - _UDP_HEADER or None])

    def _reassemble(self, packet: Any) -> Any:
        if isinstance(packet, ip.IP):
            number, offset, more = packet.id, packet.offset, packet.mf
        elif header := packet.extension_hdrs.get(ip.IP_PROTO_FRAGMENT):
            number, offset, more = header.id, header.frag_off, header.m_flag
        else:
            return packet.data
        if not (offset or more):
            return packet.data
        key = packet.src, packet.dst, number
        whole = self._fragments.add(key, 8 * offset, bytes(packet.data), more, self._time)
        return udp.UDP(whole) if whole and packet.p == ip.IP_PROTO_UDP else None

    def _read_tcp(self, flow: Flow, segment: Any, data: bytes) -> Iterator[Sent]:
        if segment.flags & tcp.TH_SYN:
            self._connections.pop(flow, None)
        elif data:
            state = self._connections.pop(flow, None) or (TcpStream(), Splitter())
            self._connections[flow] = state  # The most recently used come last.
            if len(self._connections) > _MOST_CONNECTIONS:
                del self._connections[next(iter(self._connections))]
            yield from self._split(flow, state[0].add(segment.seq, data, self._time))

    def _split(self, flow: Flow, pieces: list[bytes | None]) -> Iterator[Sent]:
        splitter = self._connections[flow][1]
        for piece in pieces:
            if piece is None:
                splitter.lose_place()
            for item in splitter.feed(piece or b""):
                if isinstance(item, Interleaved):
                    yield Sent(self._time, flow._replace(channel=item.channel), item.data)
                else:
                    yield Sent(self._time, flow, item)
