"""DV."""

from __future__ import annotations

from typing import Any

import numpy as np

from fse_codec.bitstream.dv import BLOCK, DvPart, DvReader
from fse_codec.bitstream.packet import Transport
from fse_codec.bitstream.picture import Part
from fse_codec.bitstream.reader import Reader
from fse_codec.concealment.scene import Mask
from fse_codec.concealment.settings import Settings
from fse_codec.decoding.backend import Attempt, Backend
from fse_codec.decoding.codecs.sliced import SlicedBackend, SlicedCodec, no_blocks
from fse_codec.ffmpeg.buffers import Buffer
from fse_codec.picture import MACROBLOCK

# A flat block, white and black: nine bits of DC, three of mode and class, and the end code.
_FLAT_BLOCKS = (b"\x70\x06", b"\x90\x06")
_PAYLOAD = 4  # A DIF block's ID, status and quantiser come before it.


class DvBackend(SlicedBackend):
    def undecoded(self, attempt: Attempt, buffer: Buffer, part: Part) -> Mask:
        """Each format shuffles its macroblocks in its own way, so we let the decoder show where."""
        if not isinstance(part, DvPart) or not part.lost:
            return no_blocks(buffer)
        white, black = (self._painted(part, flat) for flat in _FLAT_BLOCKS)
        if white is None or black is None:
            return ~no_blocks(buffer)
        area = np.s_[: buffer.height, : buffer.width]
        lost = white.planes[0][area].astype(np.int16) - black.planes[0][area] > 128
        for axis, size in enumerate(lost.shape):
            lost = np.logical_or.reduceat(lost, np.arange(0, size, MACROBLOCK), axis)
        return lost

    def _painted(self, part: DvPart, flat: bytes) -> Buffer | None:
        data = bytearray(part.data)
        for number in part.lost:
            data[number * BLOCK + _PAYLOAD : (number + 1) * BLOCK] = flat * (BLOCK - _PAYLOAD >> 1)
        return self.tap.decode(self.codec.packet(bytes(data))).first_buffer


class Dv(SlicedCodec):
    def backend(self, settings: Settings | None) -> Backend:
        return DvBackend(self)

    def plain_reader(self, transport: Transport) -> Reader[Any]:
        return DvReader(transport)
