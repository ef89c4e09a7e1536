"""What H.264 and HEVC share: their readers put the configuration into the stream."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import av

from fse_codec.bitstream.packet import Stamp, Transport
from fse_codec.bitstream.reader import Reader
from fse_codec.bitstream.unnumbered import StartCodeReader
from fse_codec.decoding.codecs.base import RepairableCodec
from fse_codec.ffmpeg.packets import make_packet


class NalCodec(RepairableCodec):
    """The decoder in the loop gets start codes, so it must not see a length-prefixed setup."""

    def plain_reader(self, transport: Transport) -> Reader[Any]:
        return StartCodeReader(transport)

    def packet(self, data: bytes, stamp: Stamp | None = None) -> av.Packet:
        if stamp and stamp.side_data:
            kept = tuple(extra for extra in stamp.side_data if extra.data_type != "new_extradata")
            stamp = replace(stamp, side_data=kept)
        return make_packet(data, stamp)

    def _loop_context(self) -> av.VideoCodecContext:
        context = self.context()
        context.extradata = None
        return context
