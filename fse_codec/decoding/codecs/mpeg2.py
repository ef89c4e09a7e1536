"""MPEG-1 and MPEG-2."""

from __future__ import annotations

from typing import Any

from fse_codec.bitstream.mpeg2.reader import Mpeg2Reader
from fse_codec.bitstream.packet import ReceivedPacket, Transport
from fse_codec.bitstream.picture import Scan
from fse_codec.bitstream.reader import Reader
from fse_codec.bitstream.unnumbered import StartCodeReader
from fse_codec.bitstream.zeros import with_gaps, zeros_inside_units
from fse_codec.concealment.settings import Settings
from fse_codec.decoding.backend import Backend
from fse_codec.decoding.codecs.base import RepairableCodec


class Mpeg2Backend(Backend):
    always_gives_a_frame = True
    stops_at_a_cut = True

    def slice_boundaries(self, scan: Scan) -> set[int]:
        """No slice runs on into the next row of macroblocks (H.262 6.1.2)."""
        return set(range(0, scan.addresses.size, scan.addresses.shape[1]))


class _ZeroCheckingReader(Mpeg2Reader):
    def _examine(self, packet: ReceivedPacket) -> ReceivedPacket:
        return with_gaps(packet, zeros_inside_units(packet.data))


class Mpeg2(RepairableCodec):
    def backend(self, settings: Settings | None) -> Backend:
        return Mpeg2Backend(self)

    def reader(self, transport: Transport) -> Reader[Any]:
        return _ZeroCheckingReader(transport)

    def plain_reader(self, transport: Transport) -> Reader[Any]:
        return StartCodeReader(transport)
