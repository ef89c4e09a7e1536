"""Motion JPEG."""

from __future__ import annotations

from typing import Any

from fse_codec.bitstream.jpeg import JpegReader
from fse_codec.bitstream.packet import Transport
from fse_codec.bitstream.reader import Reader
from fse_codec.concealment.settings import Settings
from fse_codec.decoding.backend import Backend
from fse_codec.decoding.codecs.base import RepairableCodec


class MjpegBackend(Backend):
    edge_alignment = 8


class Mjpeg(RepairableCodec):
    def backend(self, settings: Settings | None) -> Backend:
        return MjpegBackend(self)

    def plain_reader(self, transport: Transport) -> Reader[Any]:
        return JpegReader(transport)
