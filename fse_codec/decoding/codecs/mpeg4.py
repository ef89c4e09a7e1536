"""MPEG-4 part 2."""

from __future__ import annotations

from typing import Any

from fse_codec.bitstream.mpeg4 import Mpeg4Reader
from fse_codec.bitstream.packet import Transport
from fse_codec.bitstream.reader import Reader
from fse_codec.decoding.codecs.base import RepairableCodec


class Mpeg4(RepairableCodec):
    def plain_reader(self, transport: Transport) -> Reader[Any]:
        return Mpeg4Reader(transport)
