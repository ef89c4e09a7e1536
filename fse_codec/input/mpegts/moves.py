"""Keeps a stream on its PID when a new program map moves it to another (H.222.0 2.4.4.8).

FFmpeg would start a new stream, and the one that is being read would silently end.
"""

from __future__ import annotations

import numpy as np

from fse_codec.input.health import Health
from fse_codec.input.mpegts.header import PACKET, Headers, TransportPacket
from fse_codec.input.mpegts.programs import (
    CRC_SIZE,
    PROGRAM_MAP_TABLE,
    Entry,
    crc,
    program_maps,
    program_number,
    read_entries,
)
from fse_codec.picture import Cause

_VIDEO_TYPES = {0x01, 0x02, 0x10, 0x1B, 0x24}  # MPEG-1, 2 and 4, H.264, HEVC (table 2-34).
_CLOCK_PID_OFFSET = 8


class PidKeeper:
    """It follows the maps that fit into one packet, which is some 30 streams."""

    def __init__(self, health: Health) -> None:
        self._health = health
        self._sections: dict[int, bytes] = {}  # The latest of each program.
        self._entries: dict[int, list[Entry]] = {}
        self._first_pids: dict[int, int] = {}  # By the PID that the stream has moved to.
        self._rewritten: dict[int, tuple[bytes, bytes]] = {}

    def see(self, packet: TransportPacket) -> None:
        """Take in a packet that starts a unit."""
        if packet.payload[:2] != bytes([0, PROGRAM_MAP_TABLE]):
            return
        for section in program_maps([packet]):
            program = program_number(section)
            if section != self._sections.get(program) and (entries := read_entries(section)):
                self._follow(self._entries.get(program, []), entries)
                self._sections[program], self._entries[program] = section, entries
                self._rewritten[program] = section, self._rewrite(section, entries)

    def undo_moves(self, data: bytes) -> bytes:
        """Whole packets, with each stream on the PID that it began on."""
        if not (self._first_pids and data):
            return data
        for section, rewritten in self._rewritten.values():
            data = data.replace(section, rewritten)
        packets = np.frombuffer(data, np.uint8).reshape(-1, PACKET).copy()
        pids = Headers(packets).pid
        for pid, first in self._first_pids.items():
            rows = pids == pid
            packets[rows, 1] = packets[rows, 1] & 0xE0 | first >> 8
            packets[rows, 2] = first & 0xFF
        return packets.tobytes()

    def _follow(self, before: list[Entry], after: list[Entry]) -> None:
        old, new = ({entry.pid for entry in entries} for entries in (before, after))
        arrived = [entry for entry in after if entry.pid not in old]
        has_new_video = any(entry.stream_type in _VIDEO_TYPES for entry in arrived)
        for entry in arrived:
            self._first_pids.pop(entry.pid, None)
        for gone in (entry for entry in before if entry.pid not in new):
            first = self._first_pids.get(gone.pid, gone.pid)
            heir = next((e for e in arrived if e.stream_type == gone.stream_type), None)
            if heir and (heir.pid == first or first not in new):
                arrived.remove(heir)
                self._first_pids[heir.pid] = first
            elif gone.stream_type in _VIDEO_TYPES and len(self._entries) == 1 and has_new_video:
                message = "the video goes on in another codec, which is read as another stream"
                self._health.add(Cause.MISSING_DATA, message)
        for entry in arrived if before else ():
            if entry.stream_type not in _VIDEO_TYPES:
                self._health.added_pids[entry.pid] = {self._first_pids.get(p, p) for p in old}

    def _rewrite(self, section: bytes, entries: list[Entry]) -> bytes:
        body = bytearray(section[:-CRC_SIZE])
        for at in (_CLOCK_PID_OFFSET, *(entry.offset for entry in entries)):
            reserved, pid = divmod(int.from_bytes(body[at : at + 2]), 1 << 13)
            body[at : at + 2] = (reserved << 13 | self._first_pids.get(pid, pid)).to_bytes(2)
        return bytes(body) + crc(bytes(body)).to_bytes(CRC_SIZE)
