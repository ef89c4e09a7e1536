"""Motion JPEG, as far as it can be checked without decoding."""

from __future__ import annotations

from fse_codec.bitstream.jpeg.layout import END_OF_IMAGE
from fse_codec.bitstream.packet import Gap, ReceivedPacket
from fse_codec.bitstream.picture import Part
from fse_codec.bitstream.unnumbered import IntraReader, Salvaged
from fse_codec.bitstream.zeros import zeroed_start
from fse_codec.picture import Cause

_START_OF_SCAN = b"\xff\xda"


class JpegReader(IntraReader):
    """It passes on the bytes after a gap too. The picture's gaps say where they are."""

    def _check(self, packet: ReceivedPacket) -> ReceivedPacket:
        data, found = packet.data, zeroed_start(packet.data)
        if data.find(_START_OF_SCAN, max(data.rfind(END_OF_IMAGE), 0)) >= 0:
            end = len(data.rstrip(b"\0"))
            cause = Cause.ZEROED_BYTES if end < len(data) - 2 else Cause.CUT_SHORT
            found.append(Gap(end, cause, length=len(data) - end))
        return Salvaged.of(packet, Part(data), found)
