"""DV, DVCPRO and DVCPRO HD (IEC 61834-2, SMPTE 314M and 370M): frames of 80-byte DIF blocks."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.typing import NDArray

from fse_codec.bitstream.packet import Gap, GapKind, ReceivedPacket, Transport
from fse_codec.bitstream.picture import Coding, Part
from fse_codec.bitstream.unnumbered import IntraReader, Salvaged, Unnumbered
from fse_codec.picture import Cause

BLOCK = 80
_SEQUENCE = 150  # Blocks: six of headers, then nine times one of audio and fifteen of video.
_HEADER_BLOCKS = 6
_FRAME_SIZES = (120_000, 144_000, 240_000, 288_000, 480_000, 576_000)
_VIDEO_AUXILIARY, _VIDEO = 2, 4  # Section types, in the top bits of a block's first byte.


@dataclass(frozen=True)
class DvPart(Part):
    lost: tuple[int, ...] = ()
    """The numbers of the DIF blocks that are damaged. Each holds one macroblock."""


@cache
def _video_blocks(sequences: int) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
    """Their places in a frame, and the number that each has to carry in its ID."""
    numbers = np.tile(np.arange(135), sequences)
    firsts = np.arange(sequences).repeat(135) * _SEQUENCE + _HEADER_BLOCKS
    return firsts + numbers + numbers // 15 + 1, numbers


class DvReader(IntraReader):
    def __init__(self, transport: Transport) -> None:
        super().__init__(transport)
        self._header, self._size = b"", 0  # Of the latest frame that had its header.

    def _check(self, packet: ReceivedPacket) -> ReceivedPacket:
        data, found = self._completed(packet.data), []
        places, numbers = _video_blocks(len(data) // (BLOCK * _SEQUENCE))
        words = np.frombuffer(data, np.uint32, len(data) // 4)[:: BLOCK // 4]
        starts = words[places].view(np.uint8).reshape(-1, 4)  # Each block's ID and status.
        foreign = (starts[:, 0] >> 5 != _VIDEO) | (starts[:, 2] != numbers)
        # STA is 0 for no error. Its other values say how the deck hid one, or that it did not.
        dropped = (starts[:, 3] >> 4 != 0) & ~foreign
        if dropped.any():
            found.append(_suspect(places[dropped], Cause.TAPE_DROPOUT))
        if len(data) > len(packet.data):
            found.append(Gap(len(packet.data), Cause.CUT_SHORT, GapKind.SUSPECT))
        elif foreign.any():
            cause = Cause.CORRUPT_DATA if starts[foreign].any() else Cause.ZEROED_BYTES
            found.append(_suspect(places[foreign], cause))
        foreign[:-1] |= foreign[1:].copy()  # The wrong bytes began inside the block before.
        part = DvPart(data, lost=tuple(places[foreign | dropped].tolist()))
        return Salvaged.of(packet, part, found)

    def _coding(self, arrival: Unnumbered) -> Coding:
        return Coding(interlaced=True)

    def _completed(self, data: bytes) -> bytes:
        """At full size and with a header, as FFmpeg tells the picture's format by these two."""
        size = self._size or next((size for size in _FRAME_SIZES if size >= len(data)), 0)
        if len(data) not in _FRAME_SIZES:
            data = data.ljust(size, b"\0")
        has_header = data[0] >> 5 == 0 and data[5 * BLOCK] >> 5 == _VIDEO_AUXILIARY
        if has_header and any(data[:4]):
            self._header, self._size = data[: _HEADER_BLOCKS * BLOCK], len(data)
            return data
        return self._header + data[len(self._header) :]


def _suspect(places: NDArray[np.intp], cause: Cause) -> Gap:
    start, stop = int(places[0]) * BLOCK, (int(places[-1]) + 1) * BLOCK
    return Gap(start, cause, GapKind.SUSPECT, stop - start)
