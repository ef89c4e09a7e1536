"""Checks the CRC of each FFV1 slice, and says which slices are lost."""

from __future__ import annotations

import zlib
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from fse_codec.bitstream.bits import HeaderError
from fse_codec.bitstream.ffv1.headers import Configuration, is_key_frame
from fse_codec.bitstream.packet import Gap, GapKind, ReceivedPacket, Transport
from fse_codec.bitstream.picture import CodedPicture, Kind, Part
from fse_codec.bitstream.unnumbered import Salvaged, Unnumbered, UnnumberedReader
from fse_codec.bitstream.zeros import zero_runs
from fse_codec.picture import Cause

_FOOTER = 8  # slice_size, error_status and slice_crc_parity (4.9).
_HEADER = 32  # Bytes that hold a slice's header, and more.
# FFV1's CRC reads each byte from the top, and zlib's from the bottom.
_MIRRORED = bytes(int(f"{byte:08b}"[::-1], 2) for byte in range(256))
# By `ec`: what the CRC starts with and has to end on, as zlib would write it.
_REMAINDERS = {1: 0xFFFFFFFF, 2: ~int.from_bytes(b"\x7a\x8c\x40\x79".translate(_MIRRORED)) % 2**32}


@dataclass(frozen=True)
class Ffv1Part(Part):
    lost: NDArray[np.bool_] | None = None
    """On the raster of the slices; None if all are intact."""


class Ffv1Reader(UnnumberedReader):
    """A slice takes its coder's state from the same slice of the frame before, so one that is
    lost stays lost up to the next key frame, although its later CRCs pass (3.8.1.3)."""

    def __init__(self, transport: Transport, configuration: Configuration) -> None:
        super().__init__(transport)
        self._configuration = configuration
        self._remainder = _REMAINDERS.get(configuration.crc_kind, _REMAINDERS[1])
        self._headers: dict[bool, list[bytes]] = {}  # Of an intact frame, by its key flag.
        self._lost = np.zeros((configuration.rows, configuration.columns), bool)
        self._cause = Cause.FAILED_CHECKSUM

    def _check(self, packet: ReceivedPacket) -> ReceivedPacket:
        data = packet.data
        mirrored = memoryview(data.translate(_MIRRORED))
        slices = self._slices_from_end(data, mirrored)
        if sum(map(len, slices)) == len(data) and self._is_whole(slices, packet):
            headers = [data[span.start : span.start + _HEADER] for span in slices]
            self._headers[is_key_frame(data)] = headers
            # The CRCs outweigh a container's suspicion.
            return Salvaged.of(replace(packet, gaps=()), Ffv1Part(data))
        part = self._salvage(packet, self._intact_slices(data, mirrored))
        cause = Cause.ZEROED_BYTES if zero_runs(data, 256) else Cause.FAILED_CHECKSUM
        found = [] if packet.gaps else [Gap(0, cause, GapKind.SUSPECT, len(data))]
        return Salvaged.of(packet, part, found)

    def _kind(self, arrival: Unnumbered) -> Kind:
        return "I" if arrival.part.data and is_key_frame(arrival.part.data) else "P"

    def _needs_look_ahead(self, arrival: Unnumbered) -> bool:
        return False

    def _place(self, arrival: Unnumbered) -> list[CodedPicture]:
        if not isinstance(arrival.part, Ffv1Part):
            return super()._place(arrival)
        if self._kind(arrival) == "I":
            self._lost[:] = False
        elif arrival.times_missed:
            self._lost[:], self._cause = True, arrival.loss_before or Cause.MISSING_DATA
        if arrival.part.lost is not None:
            self._lost |= arrival.part.lost
            self._cause = arrival.gaps[0].cause
        if self._lost.any():
            arrival.part = replace(arrival.part, lost=self._lost.copy())
            arrival.gaps += (Gap(0, self._cause, GapKind.SUSPECT, len(arrival.part.data)),)
        return super()._place(arrival)

    def _is_whole(self, slices: list[range], packet: ReceivedPacket) -> bool:
        """Whether intact slices that fill the packet are all that there were."""
        return not packet.gaps or len(slices) == self._lost.size

    def _is_intact(self, mirrored: memoryview, span: range) -> bool:
        """A slice of nothing but zeros has a valid CRC too, but no size."""
        if span.start < 0 or len(span) <= _FOOTER or mirrored[span.stop - 5]:  # error_status
            return False
        return zlib.crc32(mirrored[span.start : span.stop], self._remainder) == self._remainder

    def _slices_from_end(self, data: bytes, mirrored: memoryview) -> list[range]:
        """The intact slices that end the frame. Each footer says where its slice begins."""
        slices: list[range] = []
        end = len(data)
        while end > _FOOTER:
            span = range(end - _FOOTER - int.from_bytes(data[end - _FOOTER : end - 5]), end)
            if not self._is_intact(mirrored, span):
                break
            slices.append(span)
            end = span.start
        return slices[::-1]

    def _intact_slices(self, data: bytes, mirrored: memoryview) -> list[range]:
        """Found without the chain of footers, which the damage may have broken."""
        values = np.frombuffer(data, np.uint8)
        ends = np.flatnonzero(values[3:-4] == 0)  # Where a footer with no error could begin.
        sizes = sum(values[ends + i].astype(np.intp) << 16 - 8 * i for i in range(3))
        starts, slices, reached = ends - sizes, [], 0
        # No slice is much larger than its share, and the bound keeps the search short.
        plausible = (starts >= 0) & (sizes > 0) & (sizes <= 8 * len(data) // self._lost.size)
        budget = 64 * len(data)
        starts, ends = starts[plausible], ends[plausible] + _FOOTER
        # A true slice borders on another, or on an end of the frame.
        linked = (starts == 0) | (ends == len(data)) | np.isin(starts, ends) | np.isin(ends, starts)
        for span in map(range, starts[linked].tolist(), ends[linked].tolist()):
            if span.start < reached or (budget := budget - len(span)) < 0:
                continue
            if self._is_intact(mirrored, span):
                slices.append(span)
                reached = span.stop
        return slices

    def _salvage(self, packet: ReceivedPacket, slices: list[range]) -> Ffv1Part:
        """The intact slices, with an empty one in the place of each other.

        FFmpeg needs the chain of footers, and believes a damaged header about where to paint.
        """
        data, cells = packet.data, self._configuration.cells
        lost, intact = np.ones_like(self._lost), {}
        for span in slices:
            with suppress(HeaderError):
                rows, columns = cells(data[span.start : span.stop], span.start == 0)
                lost[rows, columns] = False
                intact[rows.start, columns.start] = data[span.start : span.stop]
        has_first = bool(slices) and slices[0].start == 0
        is_key = is_key_frame(data) if has_first else packet.stamp.key
        headers = self._headers.get(is_key) or self._headers.get(not is_key)
        if not headers or (is_key not in self._headers and not has_first):
            if not has_first and is_key_frame(data) != is_key:
                lost[:] = True
            return Ffv1Part(data, lost=lost)
        pieces = []
        for index, header in enumerate(headers):
            rows, columns = cells(header, index == 0)
            empty = header + len(header).to_bytes(3) + b"\x02" + bytes(4)
            pieces.append(intact.get((rows.start, columns.start), empty))
        return Ffv1Part(b"".join(pieces), lost=lost)
