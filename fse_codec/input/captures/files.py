"""The frames in a pcap or pcapng file.

dpkt parses the headers. Its own readers are not used, as they give every frame the first
interface's link type and trust any length that a damaged file states.
"""

from __future__ import annotations

import struct
from collections.abc import Iterator
from typing import BinaryIO, NamedTuple

import dpkt
from dpkt import pcap, pcapng

from fse_codec.picture import Cause

MAGIC_SIZE = 4
_SECTION = b"\n\r\r\n"
_LARGEST_RECORD = 1 << 24
_BIG_ENDIAN_PCAP = (pcap.TCPDUMP_MAGIC, pcap.TCPDUMP_MAGIC_NANO, pcap.MODPCAP_MAGIC)
_NANOSECOND_PCAP = (pcap.TCPDUMP_MAGIC_NANO, pcap.PMUDPCT_MAGIC_NANO)


class Frame(NamedTuple):
    time: float
    link_type: int
    data: bytes


class BrokenCaptureError(Exception):
    """Nothing can be read from here on."""

    def __init__(self, cause: Cause) -> None:
        problem = "ends inside a packet" if cause is Cause.CUT_SHORT else "has a broken record"
        super().__init__(f"the capture {problem}")
        self.cause = cause


def is_capture(head: bytes) -> bool:
    magic = head[:MAGIC_SIZE]
    return magic == _SECTION or int.from_bytes(magic) in pcap.MAGIC_TO_PKT_HDR


def read_frames(file: BinaryIO) -> Iterator[Frame]:
    """Raises `BrokenCaptureError` after the last frame that can be read."""
    magic = _read(file, MAGIC_SIZE)
    try:
        yield from _read_pcapng(file, magic) if magic == _SECTION else _read_pcap(file, magic)
    except (dpkt.Error, struct.error, LookupError, ValueError) as error:
        raise BrokenCaptureError(Cause.BROKEN_CONTAINER) from error


def _read_pcap(file: BinaryIO, magic: bytes) -> Iterator[Frame]:
    number = int.from_bytes(magic)
    record_header = pcap.MAGIC_TO_PKT_HDR[number]
    file_header = pcap.FileHdr if number in _BIG_ENDIAN_PCAP else pcap.LEFileHdr
    header = file_header(magic + _read(file, file_header.__hdr_len__ - MAGIC_SIZE))
    tick = 1e-9 if number in _NANOSECOND_PCAP else 1e-6
    while first := file.read(1):
        record = record_header(first + _read(file, record_header.__hdr_len__ - 1))
        time = record.tv_sec + record.tv_usec * tick
        yield Frame(time, header.linktype & 0xFFFF, _read(file, record.caplen))


def _read_pcapng(file: BinaryIO, first: bytes) -> Iterator[Frame]:
    interfaces: list[tuple[int, float]] = []  # The link type, and the seconds in a tick.
    order, time = "<", 0.0
    while first:
        block = first + _read(file, 12 - len(first))
        if block.startswith(_SECTION):
            order, interfaces = "<" if block[8] == 0x4D else ">", []
        kind, size = struct.unpack_from(f"{order}II", block)
        block += _read(file, size - len(block))
        if kind == pcapng.PCAPNG_BT_IDB:
            interfaces.append(_read_interface(block, order))
        elif kind in (pcapng.PCAPNG_BT_EPB, pcapng.PCAPNG_BT_PB):
            layout = "IIII" if kind == pcapng.PCAPNG_BT_EPB else "HxxIII"
            interface, high, low, length = struct.unpack_from(order + layout, block, 8)
            link_type, tick = interfaces[interface]
            time = (high << 32 | low) * tick
            yield Frame(time, link_type, block[28 : 28 + length])
        elif kind == pcapng.PCAPNG_BT_SPB:  # It has no time of its own.
            yield Frame(time, interfaces[0][0], block[12:-4])
        first = file.read(1)


def _read_interface(block: bytes, order: str) -> tuple[int, float]:
    is_little = order == "<"
    kind = pcapng.InterfaceDescriptionBlockLE if is_little else pcapng.InterfaceDescriptionBlock
    interface, tick = kind(block), 1e-6
    for option in interface.opts:
        if option.code == pcapng.PCAPNG_OPT_IF_TSRESOL:
            tick = (2.0 if option.data[0] & 0x80 else 10.0) ** -(option.data[0] & 0x7F)
    return interface.linktype, tick


def _read(file: BinaryIO, size: int) -> bytes:
    if not 0 <= size <= _LARGEST_RECORD:
        raise BrokenCaptureError(Cause.BROKEN_CONTAINER)
    data = b""
    while len(data) < size:
        if not (more := file.read(size - len(data))):
            raise BrokenCaptureError(Cause.CUT_SHORT)
        data += more
    return data
