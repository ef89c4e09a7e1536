"""MPEG-TS in RTP (RFC 2250, 2) or in bare datagrams, as a file for FFmpeg's demuxer."""

from __future__ import annotations

from collections.abc import Iterable, Iterator

from fse_codec.input.mpegts.header import PACKET, SYNC, TransportPacket
from fse_codec.input.rtp.link import Datagram
from fse_codec.input.rtp.packet import read_rtp
from fse_codec.input.rtp.sequencing import Ordered, Sequencer

_COUNTER_CYCLE = 16
_VIDEO_START = 0x1E0  # A start code with the first of 16 stream ids.


class ChunkFile:
    """An unseekable file whose every read gives one chunk."""

    def __init__(self, chunks: Iterable[bytes]) -> None:
        self._chunks, self._rest = filter(None, chunks), b""

    def read(self, size: int) -> bytes:
        chunk = self._rest or next(self._chunks, b"")
        self._rest = chunk[size:]
        return chunk[:size]


def payloads(
    datagrams: Iterable[Datagram], stream: int, payload_type: int | None, sequencer: Sequencer
) -> Iterator[bytes]:
    """The transport stream, in order and with every loss visible in its continuity counters."""
    revealer = _LossRevealer()
    for datagram in datagrams:
        packet = read_rtp(datagram.data, datagram.arrival) if datagram.stream == stream else None
        if packet and payload_type in (None, packet.payload_type):
            yield b"".join(map(revealer.pass_on, sequencer.push(packet)))
        else:
            yield b"".join(map(revealer.pass_on, sequencer.poll(datagram.arrival)))
    yield b"".join(map(revealer.pass_on, sequencer.flush()))


class _LossRevealer:
    """A continuity counter has four bits, so it misses a loss of 16 packets, or 32, and so on.

    Where RTP shows that this may have happened to a video, an empty packet with a repeated counter
    is put in, which is then found like any other gap.
    """

    def __init__(self) -> None:
        self._counters: dict[int, int] = {}  # By the PID of each video.
        self._in_doubt: set[int] = set()
        self._most_per_datagram = 1

    def pass_on(self, ordered: Ordered) -> bytes:
        data = ordered.packet.payload
        parts: list[bytes] = []
        self._most_per_datagram = max(self._most_per_datagram, len(data) // PACKET)
        if ordered.restarts or ordered.lost * self._most_per_datagram >= _COUNTER_CYCLE:
            self._in_doubt = set(self._counters)
        if len(data) % PACKET:
            return data
        for start in range(0, len(data), PACKET):
            packet = TransportPacket(data[start : start + PACKET])
            pid, has_payload = packet.pid, packet[3] & 0x10
            if has_payload and (pid in self._counters or _starts_video(packet)):
                if pid in self._in_doubt and (packet.counter - self._counters[pid]) & 15 == 1:
                    parts.append(_empty_packet(pid, self._counters[pid]))
                self._in_doubt.discard(pid)
                self._counters[pid] = packet.counter
            parts.append(packet)
        return b"".join(parts)


def _starts_video(packet: TransportPacket) -> bool:
    return packet.starts_unit and int.from_bytes(packet.payload[:4]) & ~15 == _VIDEO_START


def _empty_packet(pid: int, counter: int) -> bytes:
    """Its adaptation field leaves no room for the payload that it announces."""
    return bytes([SYNC, pid >> 8, pid & 0xFF, 0x30 | counter, PACKET - 5, 0]).ljust(PACKET, b"\xff")
