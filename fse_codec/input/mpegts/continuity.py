"""Find where an MPEG transport stream lost video bytes, and say so in the video itself.

FFmpeg's demuxer joins the two sides of a gap without a trace. `GapMarker` runs before it and
inserts a mark at every continuity gap; the mark comes out inside the demuxed packet, at the
exact byte.
"""

from __future__ import annotations

import numpy as np

from fse_codec.bitstream.packet import GapKind
from fse_codec.input.health import Health
from fse_codec.input.mpegts.header import PACKET, Headers, TransportPacket
from fse_codec.input.mpegts.moves import PidKeeper
from fse_codec.input.mpegts.sync import Slip, Synchronizer
from fse_codec.input.mpegts.track import COUNTER_WRAP, FIRST_VIDEO_STREAM_ID, Track
from fse_codec.picture import Cause

_UNCOUNTED = -1  # In place of a PID, for a packet that does not advance its counter.
_LONGEST_WRAPPER = 16  # Bytes. A raw dump keeps the headers of RTP and RTSP between its packets.
_NO_PACKETS = np.zeros((0, PACKET), np.uint8)


class GapMarker:
    """A filter from transport-stream bytes to 188-byte packets with their video gaps marked."""

    def __init__(self, health: Health | None = None, name: str = "the file") -> None:
        self._health, self._name = health or Health(), name
        self._synchronizer = Synchronizer()
        self._keeper = PidKeeper(self._health)
        self._tracks: dict[int, Track] = {}
        self._packets = 0
        self._slip: Slip | None = None

    def feed(self, chunk: bytes) -> bytes:
        """Filter the next bytes, in pieces of any size. An empty chunk ends the input."""
        output = []
        for piece in self._synchronizer.feed(chunk):
            if isinstance(piece, Slip):
                output.append(self._settle_slip(_NO_PACKETS))
                self._slip = piece
            else:
                output += self._settle_slip(piece), self._filter(piece)
        if not chunk:
            self._note_end()
            output.append(self._settle_slip(_NO_PACKETS))
        return self._keeper.undo_moves(b"".join(output))

    def _note_end(self) -> None:
        slip = self._slip
        if self._synchronizer.missing_at_end:
            message = f"{self._name} ends early, in the middle of a transport packet"
            self._health.add(Cause.CUT_SHORT, message)
        elif slip and slip.last and _is_zeroed(slip) and slip.last.endswith(bytes(4)):
            message = f"{self._name} ends early: its last {slip.junk:,} bytes are zeros"
            self._health.add(Cause.ZEROED_BYTES, message)

    def _settle_slip(self, following: np.ndarray) -> bytes:
        """Deal with a loss of sync, now that the packets after it are known."""
        slip, self._slip = self._slip, None
        if slip is None:
            return b""
        cause = Cause.BROKEN_CONTAINER if slip.junk >= PACKET else Cause.PACKET_LOSS
        cause = Cause.ZEROED_BYTES if _is_zeroed(slip) else cause
        output = self._last_before(slip, slip.last, following, cause) if slip.last else b""
        if slip.in_step or slip.zeros < slip.junk:  # Otherwise it may well be padding.
            self._drop_unknown(slip.junk // PACKET, cause)
        return output

    def _last_before(
        self, slip: Slip, last: TransportPacket, following: np.ndarray, cause: Cause
    ) -> bytes:
        """The packet before a slip. The damage began inside it, unless the junk was inserted."""
        track, as_array = self._tracks.get(last.pid), np.frombuffer(last, np.uint8)[None]
        if track is None or not last.payload:
            return self._filter(as_array)
        if _is_zeroed(slip) or 0 < slip.zeros == slip.junk:
            is_cut = _is_zeroed(slip) and last.endswith(b"\0")
            cut = track.mark_packet(last.counter, GapKind.CUT, cause) if is_cut else b""
            return self._filter(as_array) + cut
        headers = Headers(following)
        rows = np.flatnonzero((headers.pid == last.pid) & headers.has_payload)
        if len(rows) and headers.counter[rows[0]] != (last.counter + 1) % COUNTER_WRAP:
            track.drop(COUNTER_WRAP, cause)
            return b""
        goes_on = len(rows) and rows[0] == 0 and slip.junk < PACKET
        if goes_on or slip.junk <= _LONGEST_WRAPPER or not len(following):
            return self._filter(as_array)
        return self._filter(as_array) + track.mark_packet(last.counter, GapKind.SUSPECT, cause)

    def _drop_unknown(self, count: int, cause: Cause) -> None:
        """Packets were unusable, and each track has probably lost its usual share of them."""
        for track in self._tracks.values() if count else ():
            track.drop(count * track.packets / max(self._packets, 1), cause)

    def _filter(self, packets: np.ndarray) -> bytes:
        headers = Headers(packets)
        pids = np.where(headers.has_payload, headers.pid, _UNCOUNTED)
        self._find_tracks(packets, headers, pids)
        special = headers.has_error | (headers.announces_discontinuity & ~headers.has_payload)
        for pid, track in self._tracks.items():
            if track.obeys_scrambling:
                special |= headers.is_scrambled & (pids == pid)
        output, start = [], 0
        for row in [*np.flatnonzero(special).tolist(), len(packets)]:
            if row > start:
                rows = slice(start, row)
                output.append(self._mark(packets[rows], pids[rows], headers.counter[rows]))
            if row < len(packets):
                output.append(self._special(TransportPacket(packets[row])))
            start = row + 1
        return b"".join(output)

    def _find_tracks(self, packets: np.ndarray, headers: Headers, pids: np.ndarray) -> None:
        for row in np.flatnonzero(headers.starts_unit & headers.has_payload & ~headers.has_error):
            if (pid := int(pids[row])) not in self._tracks:
                packet = TransportPacket(packets[row])
                if int.from_bytes(packet.payload[:4]) & ~15 == 0x100 | FIRST_VIDEO_STREAM_ID:
                    self._tracks[pid] = Track(pid, not headers.is_scrambled[row])
                    pids[:row][pids[:row] == pid] = _UNCOUNTED
                else:
                    self._keeper.see(packet)

    def _special(self, packet: TransportPacket) -> bytes:
        """What to pass on for a packet that is flagged as wrong, scrambled or discontinuous."""
        track = self._tracks.get(packet.pid)
        if packet.has_error:  # The receiver could not correct it, so even its PID may be wrong.
            if track:
                track.drop(1, Cause.BAD_RECEPTION)
            else:
                self._drop_unknown(1, Cause.BAD_RECEPTION)
            return b""
        if track and packet.has_payload:
            track.drop(COUNTER_WRAP, Cause.SCRAMBLED)
            return b""
        if track:
            track.restart()
        return packet

    def _mark(self, packets: np.ndarray, pids: np.ndarray, counters: np.ndarray) -> bytes:
        self._packets += len(packets)
        edits: dict[int, bytes] = {}
        for pid, track in self._tracks.items():
            if len(rows := np.flatnonzero(pids == pid)):
                edits |= track.edits(packets, rows, counters[rows])
        if not edits:
            return packets.tobytes()
        return b"".join(edits.get(row, packet.tobytes()) for row, packet in enumerate(packets))


def _is_zeroed(slip: Slip) -> bool:
    """Whether the junk begins with more zeros than a packet holds, as a lost sector does."""
    return slip.zeros >= PACKET
