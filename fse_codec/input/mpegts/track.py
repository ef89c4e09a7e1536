"""The continuity counter of one video PID (H.222.0 2.4.3.3)."""

from __future__ import annotations

import numpy as np

from fse_codec.bitstream.packet import GapKind
from fse_codec.input.mpegts.header import PACKET, SYNC, TransportPacket
from fse_codec.input.mpegts.marks import mark
from fse_codec.picture import Cause

FIRST_VIDEO_STREAM_ID = 0xE0
COUNTER_WRAP = 16


class Track:
    def __init__(self, pid: int, obeys_scrambling: bool) -> None:
        self.pid = pid
        self.obeys_scrambling = obeys_scrambling
        """Some descramblers leave the flag set on packets that they have made clear."""
        self.packets = 0
        self._last: TransportPacket | None = None
        self._counts = False  # Some muxers never advance the counter.
        self._dropped = 0.0
        self._cause = Cause.PACKET_LOSS

    def drop(self, count: float, cause: Cause) -> None:
        """About `count` of its packets were unusable, just before the next one."""
        self._dropped += count
        self._cause = cause

    def restart(self) -> None:
        """The stream has announced that the counter may jump."""
        self._last = None

    def edits(
        self, packets: np.ndarray, rows: np.ndarray, counters: np.ndarray
    ) -> dict[int, bytes]:
        """Replacements for those of its `rows` of `packets` that break the count."""
        first = counters[0] + 15 if self._last is None else self._last.counter
        steps = np.diff(counters, prepend=np.uint8(first)) & 15
        self._counts = self._counts or bool((steps[self._last is None :] == 1).any())
        breaks = (steps != 1) & self._counts
        # A counter that fits has gone round once, if that is likelier than that nothing was lost.
        breaks[0] |= self._dropped >= (COUNTER_WRAP / 2 if self._counts else 1)
        edits = {}
        for i in np.flatnonzero(breaks):
            packet = TransportPacket(packets[rows[i]])
            before = TransportPacket(packets[rows[i - 1]]) if i else self._last
            if packet.announces_discontinuity or before is None:
                continue
            if steps[i] == 0 and packet.payload == before.payload:  # A packet may be sent twice.
                edits[rows[i]] = b""
            else:
                between = before.is_stuffed and packet.starts_unit
                kind = GapKind.BETWEEN_UNITS if between else GapKind.CUT
                cause = Cause.PACKET_LOSS if i else self._cause
                edits[rows[i]] = self.mark_packet(packet.counter - 1, kind, cause) + packet
        self._last = TransportPacket(packets[rows[-1]])
        self._dropped, self._cause = 0, Cause.PACKET_LOSS
        self.packets += len(rows)
        return edits

    def mark_packet(self, counter: int, kind: GapKind, cause: Cause) -> bytes:
        """A packet that opens an unbounded, untimed PES packet, so that what follows is kept."""
        payload = bytes([0, 0, 1, FIRST_VIDEO_STREAM_ID, 0, 0, 0x80, 0, 0]) + mark(kind, cause)
        padding = PACKET - 5 - len(payload)
        header = bytes([SYNC, 0x40 | self.pid >> 8, self.pid & 0xFF, 0x30 | counter & 15])
        return header + bytes([padding, 0]) + b"\xff" * (padding - 1) + payload
