"""VP8."""

from __future__ import annotations

from typing import Any

from fse_codec.bitstream.packet import Transport
from fse_codec.bitstream.reader import Reader
from fse_codec.bitstream.vp8 import Vp8Reader
from fse_codec.decoding.codecs.base import RepairableCodec


class Vp8(RepairableCodec):
    def plain_reader(self, transport: Transport) -> Reader[Any]:
        return Vp8Reader(transport)
