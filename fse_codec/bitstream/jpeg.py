"""JPEG (T.81)."""

from __future__ import annotations

from fse_codec.bitstream.packet import Gap, ReceivedPacket
from fse_codec.bitstream.unnumbered import IntraReader
from fse_codec.bitstream.zeros import with_gaps
from fse_codec.picture import Cause

_START_OF_SCAN, _END_OF_IMAGE = b"\xff\xda", b"\xff\xd9"  # Table B.1.


class JpegReader(IntraReader):
    def _check(self, packet: ReceivedPacket) -> ReceivedPacket:
        data = packet.data
        is_short = data.rfind(_END_OF_IMAGE) < data.rfind(_START_OF_SCAN)
        return with_gaps(packet, [Gap(len(data), Cause.CUT_SHORT)] * is_short)
