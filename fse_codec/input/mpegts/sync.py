"""Finds the transport packets in a run of bytes, by their sync bytes (H.222.0 annex G)."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from fse_codec.input.mpegts.header import PACKET, SYNC, TransportPacket

_STRIDES = (188, 192, 204)  # Plain, with a time code (M2TS), with Reed-Solomon parity.
_SYNCS_TO_LOCK = 4
_SYNCS_TO_RECOGNISE = 7


class Slip(NamedTuple):
    """A place where the sync was lost."""

    last: TransportPacket | None
    """The packet before it, whose end may be wrong. None if that is visibly too short."""
    junk: int
    """How many bytes belong to no packet."""
    zeros: int
    """How many zeros they begin with."""
    in_step: bool
    """The packets go on in their old rhythm, so the junk has overwritten some."""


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
    is_early = len(head[:start].lstrip(b"\0")) < 4 * stride
    # A run of the letter G is evenly spaced too, but has no payload bit.
    return is_early and any(b & 0x10 for b in head[start + 3 : start + 1024 : stride])


class Synchronizer:
    def __init__(self) -> None:
        self.missing_at_end = 0
        """The bytes that the input's last packet lacks."""
        self._pending = b""
        self._stride = 0
        self._locked = False
        self._last: TransportPacket | None = None
        self._junk = self._zeros = 0

    def feed(self, chunk: bytes) -> Iterator[np.ndarray | Slip]:
        """Arrays with one packet per row, and the slips between them. No bytes end the input."""
        data, final, start = self._pending + chunk, not chunk, 0
        while True:
            if not self._locked:
                found = self._find_sync(data, start, final)
                undecided = 0 if final else _SYNCS_TO_LOCK * max(_STRIDES)
                end = found[0] if found else max(start, len(data) - undecided)
                if self._zeros == self._junk:
                    self._zeros += end - start - len(data[start:end].lstrip(b"\0"))
                self._junk += end - start
                start = end
                if self._stride and (found or final):
                    junk = max(self._junk - (self._stride - PACKET), 0)
                    yield Slip(self._last, junk, min(self._zeros, junk), junk % self._stride == 0)
                if found is None:
                    break
                self._stride, self._locked = found[1], True
            stride = self._stride
            syncs = data[start::stride]
            run = len(syncs) - len(syncs.lstrip(bytes([SYNC])))
            # A packet is whole only once the next sync byte is where it should be.
            ends_whole = (
                final
                and run == len(syncs)
                and len(data) - start >= run * stride - (stride - PACKET)
            )
            if whole := run if ends_whole else max(run - 1, 0):
                yield np.ndarray((whole, PACKET), np.uint8, data, start, (stride, 1))
            start += whole * stride
            if run == len(syncs):
                if final and not ends_whole:
                    self.missing_at_end = start + PACKET - len(data)
                break
            found = self._find_sync(data, start + 1, final)
            if found is None and not final and len(data) - start < 2 * _SYNCS_TO_LOCK * stride:
                break
            self._locked, self._junk, self._zeros = False, 0, 0
            if found and found[0] < start + PACKET:
                self._last, start = None, found[0]
            else:
                self._last, start = TransportPacket(data[start : start + PACKET]), start + PACKET
        self._pending = b"" if final else data[start:]

    def _find_sync(self, data: bytes, start: int, final: bool) -> tuple[int, int] | None:
        strides = (self._stride,) if self._stride else _STRIDES
        found = _lock(data, start, strides, _SYNCS_TO_LOCK)
        return found or (_lock(data, start, strides, 2) if final else None)
