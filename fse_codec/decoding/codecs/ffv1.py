"""FFV1. Without slice CRCs, its pictures get a status and no repair."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np

from fse_codec.bitstream.ffv1.headers import Configuration, read_configuration
from fse_codec.bitstream.ffv1.reader import Ffv1Part, Ffv1Reader
from fse_codec.bitstream.packet import Transport
from fse_codec.bitstream.picture import Part
from fse_codec.bitstream.reader import Reader
from fse_codec.concealment.scene import Mask
from fse_codec.concealment.settings import Settings
from fse_codec.decoding.backend import Attempt, Backend
from fse_codec.decoding.codecs.sliced import SlicedBackend, SlicedCodec, no_blocks
from fse_codec.ffmpeg.buffers import Buffer
from fse_codec.ffmpeg.library import CannotAttachError
from fse_codec.picture import MACROBLOCK


class Ffv1Backend(SlicedBackend):
    def undecoded(self, attempt: Attempt, buffer: Buffer, part: Part) -> Mask:
        blocks = no_blocks(buffer)
        if isinstance(part, Ffv1Part) and part.lost is not None:
            rows, columns = part.lost.shape
            for row, column in np.argwhere(part.lost).tolist():
                blocks[_span(row, rows, buffer.height), _span(column, columns, buffer.width)] = True
        return blocks


def _span(index: int, count: int, pixels: int) -> slice:
    """The blocks that one cell of the slice raster touches (RFC 9043 4.7.3)."""
    start, stop = index * pixels // count, (index + 1) * pixels // count
    return slice(start // MACROBLOCK, -(-stop // MACROBLOCK))


class Ffv1(SlicedCodec):
    @cached_property
    def _checksummed(self) -> Configuration | None:
        found = read_configuration((self.template and self.template.extradata) or b"")
        return found if found and found.crc_kind else None

    def backend(self, settings: Settings | None) -> Backend:
        if not self._checksummed:
            raise CannotAttachError("its slices have no CRCs")
        return Ffv1Backend(self)

    def plain_reader(self, transport: Transport) -> Reader[Any]:
        if not self._checksummed:
            return super().plain_reader(transport)
        return Ffv1Reader(transport, self._checksummed)
