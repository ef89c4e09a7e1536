"""Find where an MPEG transport stream lost video bytes, and say so in the video itself.

FFmpeg's demuxer joins the two sides of a gap without a trace. `GapMarker` runs before it and
inserts a mark at every continuity gap; the mark comes out inside the demuxed packet, at the
exact byte.
"""

from __future__ import annotations

import numpy as np

from fse_codec.input.mpegts.header import PACKET, SYNC, Headers, TransportPacket
from fse_codec.input.mpegts.marks import CUT, LOSS

_UNCOUNTED = -1  # In place of a PID, for a packet that does not advance its counter.
_STRIDES = (188, 192, 204)  # Plain, with a time code (M2TS), with Reed-Solomon parity.
_SYNCS_TO_LOCK = 4
_SYNCS_TO_RECOGNISE = 7
_FIRST_VIDEO_STREAM_ID = 0xE0


def _lock(data: bytes, start: int, strides: tuple[int, ...], syncs: int) -> tuple[int, int] | None:
    """The first offset with `syncs` evenly spaced sync bytes, and their spacing."""
    pattern = bytes([SYNC]) * syncs
    while (start := data.find(SYNC, start)) >= 0:
        for stride in strides:
            if data[start : start + stride * syncs : stride] == pattern:
                return start, stride
        start += 1
    return None


def looks_like_transport(head: bytes) -> bool:
    """Whether these first bytes of an input (2 KB or more) are transport packets."""
    found = _lock(head[:4096], 0, _STRIDES, _SYNCS_TO_RECOGNISE)
    if found is None or head[4:8] == b"ftyp":
        return False
    start, stride = found
    # A run of the letter G is evenly spaced too, but has no payload bit.
    return start < 4 * stride and any(b & 0x10 for b in head[start + 3 : start + 1024 : stride])


def _mark_packet(pid: int, counter: int, mark: bytes) -> bytes:
    """A packet that opens an unbounded, untimed PES packet, so that what follows is kept."""
    payload = bytes([0, 0, 1, _FIRST_VIDEO_STREAM_ID, 0, 0, 0x80, 0, 0]) + mark
    padding = PACKET - 5 - len(payload)
    header = bytes([SYNC, 0x40 | pid >> 8, pid & 0xFF, 0x30 | counter, padding, 0])
    return header + b"\xff" * (padding - 1) + payload


class _Track:
    """The continuity of one video PID."""

    def __init__(self, pid: int) -> None:
        self.pid = pid
        self.last: TransportPacket | None = None
        self.counts = False  # Some muxers never advance the counter.

    def edits(
        self, packets: np.ndarray, rows: np.ndarray, counters: np.ndarray
    ) -> dict[int, bytes]:
        """Replacements for those of its `rows` of `packets` that break the count (2.4.3.3)."""
        first = counters[0] + 15 if self.last is None else self.last.counter
        steps = np.diff(counters, prepend=np.uint8(first)) & 15
        self.counts = self.counts or bool((steps[self.last is None :] == 1).any())
        edits = {}
        for i in np.flatnonzero(steps != 1) if self.counts else ():
            packet = TransportPacket(packets[rows[i]])
            before = TransportPacket(packets[rows[i - 1]]) if i else self.last
            if packet.announces_discontinuity or before is None:
                continue
            if steps[i] == 0 and packet.payload == before.payload:  # A packet may be sent twice.
                edits[rows[i]] = b""
            else:
                mark = LOSS if before.is_stuffed and packet.starts_unit else CUT
                edits[rows[i]] = _mark_packet(self.pid, (packet.counter - 1) & 15, mark) + packet
        self.last = TransportPacket(packets[rows[-1]])
        return edits


class GapMarker:
    """A filter from transport-stream bytes to 188-byte packets with their video gaps marked."""

    def __init__(self) -> None:
        self._pending = b""
        self._stride = 0
        self._locked = False
        self._tracks: dict[int, _Track] = {}

    def feed(self, chunk: bytes) -> bytes:
        """Filter the next bytes, in pieces of any size. An empty chunk ends the input."""
        data, final = self._pending + chunk, not chunk
        output, start = [], 0
        while True:
            if not self._locked:
                found = self._find_sync(data, start, final)
                if found is None:
                    start = max(start, len(data) - _SYNCS_TO_LOCK * max(_STRIDES))
                    break
                (start, self._stride), self._locked = found, True
            stride = self._stride
            syncs = data[start::stride]
            run = len(syncs) - len(syncs.lstrip(bytes([SYNC])))
            # A packet is whole only once the next sync byte is where it should be.
            whole = max(run - 1, 0)
            output.append(self._mark(data, start, whole))
            start += whole * stride
            if run == len(syncs) and not final:
                break
            found = self._find_sync(data, start + 1, final)
            if found is None and not final and len(data) - start < 2 * _SYNCS_TO_LOCK * stride:
                break
            if found is None or found[0] >= start + PACKET:
                output.append(self._last_of_run(data[start : start + PACKET]))
            self._locked, start = False, found[0] if found else start + PACKET
        self._pending = b"" if final else data[start:]
        return b"".join(output)

    def _find_sync(self, data: bytes, start: int, final: bool) -> tuple[int, int] | None:
        strides = (self._stride,) if self._stride else _STRIDES
        found = _lock(data, start, strides, _SYNCS_TO_LOCK)
        return found or (_lock(data, start, strides, 2) if final else None)

    def _last_of_run(self, packet: bytes) -> bytes:
        return self._mark(packet, 0, 1) if len(packet) == PACKET else b""

    def _mark(self, data: bytes, start: int, count: int) -> bytes:
        if not count:
            return b""
        packets = np.ndarray((count, PACKET), np.uint8, data, start, (self._stride, 1))
        headers = Headers(packets)
        if headers.has_error.any():  # The receiver could not correct these.
            packets = packets[~headers.has_error]
            headers = Headers(packets)
        pids = np.where(headers.has_payload, headers.pid, _UNCOUNTED)
        for row in np.flatnonzero(headers.starts_unit & headers.has_payload):
            if (pid := int(pids[row])) not in self._tracks:
                code = int.from_bytes(TransportPacket(packets[row]).payload[:4])
                if code & ~15 == 0x100 | _FIRST_VIDEO_STREAM_ID:
                    self._tracks[pid] = _Track(pid)
                    pids[:row][pids[:row] == pid] = _UNCOUNTED
        edits: dict[int, bytes] = {}
        for pid, track in self._tracks.items():
            if len(rows := np.flatnonzero(pids == pid)):
                edits |= track.edits(packets, rows, headers.counter[rows])
        if not edits:
            return packets.tobytes()
        return b"".join(edits.get(row, packet.tobytes()) for row, packet in enumerate(packets))
