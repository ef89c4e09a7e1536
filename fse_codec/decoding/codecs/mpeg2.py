"""MPEG-1 and MPEG-2."""

from __future__ import annotations

from typing import Any

from fse_codec.bitstream.mpeg2.reader import Mpeg2Reader
from fse_codec.bitstream.packet import ReceivedPacket, Transport
from fse_codec.bitstream.picture import Scan
from fse_codec.bitstream.reader import Reader
from fse_codec.bitstream.unnumbered import StartCodeReader
from fse_codec.bitstream.zeros import with_gaps, zeros_inside_units
from fse_codec.concealment.scene import Planes
from fse_codec.concealment.settings import Settings
from fse_codec.decoding.backend import Attempt, Backend
from fse_codec.decoding.codecs.base import RepairableCodec
from fse_codec.decoding.codecs.mpeg2_motion import LookAhead
from fse_codec.decoding.codecs.side_decoder import SideDecoder
from fse_codec.decoding.detection.findings import Inspection
from fse_codec.decoding.in_loop import Hints
from fse_codec.ffmpeg.tap import Allocator, Tap


class Mpeg2Backend(Backend):
    always_gives_a_frame = True
    stops_at_a_cut = True

    def __init__(self, codec: Mpeg2, settings: Settings | None) -> None:
        super().__init__(codec)
        side = SideDecoder(codec.side_tap, codec.packet)
        self._look_ahead = LookAhead(side) if settings and settings.looks_ahead_in_mpeg2 else None

    def slice_boundaries(self, scan: Scan) -> set[int]:
        """No slice runs on into the next row of macroblocks (H.262 6.1.2)."""
        return set(range(0, scan.addresses.size, scan.addresses.shape[1]))

    def hints(self, attempt: Attempt, found: Inspection, planes: Planes) -> Hints:
        look_ahead = self._look_ahead
        return Hints(look_ahead.read(attempt.task, found.findings) if look_ahead else None)

    def finish(self, attempt: Attempt, damaged: bool, altered: bool) -> None:
        if self._look_ahead:
            self._look_ahead.note(attempt.picture)


class _ZeroCheckingReader(Mpeg2Reader):
    def _examine(self, packet: ReceivedPacket) -> ReceivedPacket:
        return with_gaps(packet, zeros_inside_units(packet.data))


class Mpeg2(RepairableCodec):
    def backend(self, settings: Settings | None) -> Backend:
        return Mpeg2Backend(self, settings)

    def side_tap(self) -> Tap:
        return self._tap(Allocator, {"flags2": "+showall+export_mvs"})

    def reader(self, transport: Transport) -> Reader[Any]:
        return _ZeroCheckingReader(transport)

    def plain_reader(self, transport: Transport) -> Reader[Any]:
        return StartCodeReader(transport)
