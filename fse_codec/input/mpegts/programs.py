"""Which streams belong to which program of an MPEG-TS. FFmpeg knows, but PyAV does not tell."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from typing import NamedTuple

from fse_codec.input.mpegts.header import TransportPacket
from fse_codec.input.mpegts.sync import Slip, Synchronizer

PROGRAM_MAP_TABLE = 2
CRC_SIZE = 4
CRC_POLYNOMIAL = 0x104C11DB7


class Entry(NamedTuple):
    """One stream of a program map."""

    stream_type: int
    pid: int
    offset: int
    """Of the PID, in the section."""


def read_programs(data: bytes) -> dict[int, set[int]]:
    """The PIDs of each program number, from the intact program maps (H.222.0, 2.4.4) in `data`."""
    synchronizer = Synchronizer()
    pieces = [*synchronizer.feed(data), *synchronizer.feed(b"")]
    packets = (TransportPacket(row) for p in pieces if not isinstance(p, Slip) for row in p)
    programs: dict[int, set[int]] = {}
    for section in dict.fromkeys(program_maps(packets)):
        if entries := read_entries(section):
            programs.setdefault(program_number(section), set()).update(e.pid for e in entries)
    return programs


def program_number(section: bytes) -> int:
    return int.from_bytes(section[3:5])


def read_entries(section: bytes) -> list[Entry]:
    """Empty if the section is corrupt."""
    if len(section) < 12 + CRC_SIZE or crc(section):
        return []
    entries, at = [], 12 + _low_bits(section, 10, 12)
    while at + 5 <= len(section) - CRC_SIZE:
        entries.append(Entry(section[at], _low_bits(section, at + 1, 13), at + 1))
        at += 5 + _low_bits(section, at + 3, 12)
    return entries


def program_maps(packets: Iterable[TransportPacket]) -> Iterator[bytes]:
    unfinished: dict[int, bytes] = {}
    for packet in packets:
        pid, payload = packet.pid, packet.payload
        if not payload:
            continue
        before = unfinished.pop(pid, b"")
        if packet.starts_unit:
            pointer = 1 + payload[0]
            runs = [before and before + payload[1:pointer], payload[pointer:]]
        else:
            runs = [before and before + payload]
        for run in runs:
            while run and run[0] == PROGRAM_MAP_TABLE:
                size = 3 + _low_bits(run, 1, 12)
                if len(run) < size:
                    unfinished[pid] = run
                    break
                yield run[:size]
                run = run[size:]


def _low_bits(data: bytes, at: int, count: int) -> int:
    return int.from_bytes(data[at : at + 2]) & ((1 << count) - 1)


def crc(section: bytes) -> int:
    """CRC-32/MPEG-2, which is zero over an intact section. zlib's has the other bit order."""
    remainder = 0xFFFFFFFF
    for byte in section:
        remainder ^= byte << 24
        for _ in range(8):
            remainder = remainder << 1 ^ (CRC_POLYNOMIAL if remainder >> 31 else 0)
    return remainder
