"""What the decoder hands out."""

from __future__ import annotations

from dataclasses import dataclass, field
from enum import StrEnum

import av
import numpy as np
from numpy.typing import NDArray

MACROBLOCK = 16

Trace = NDArray[np.uint8]
"""Per 8x8 cell, how much of it goes back to made-up pixels: `FULL_TRACE` or more if all does."""
FULL_TRACE = 128
_VISIBLE_TRACE = 12  # A fainter one dilutes even a gross error to a few levels.


class Status(StrEnum):
    """How far a picture can be trusted."""

    CLEAN = "clean"
    """Identical to what an undamaged stream gives."""
    CONCEALED = "concealed"
    """Some blocks were lost or corrupt; the mask says which."""
    SYNTHESIZED = "synthesized"
    """The whole picture was lost."""
    INHERITED = "inherited"
    """Arrived whole, but is predicted from a picture that was not clean."""


class Cause(StrEnum):
    """Why a picture is not clean."""

    PACKET_LOSS = "packet_loss"
    BAD_RECEPTION = "bad_reception"
    SCRAMBLED = "scrambled"
    ZEROED_BYTES = "zeroed_bytes"
    BROKEN_CONTAINER = "broken_container"
    FAILED_CHECKSUM = "failed_checksum"
    TAPE_DROPOUT = "tape_dropout"
    CUT_SHORT = "cut_short"
    MISSING_SEGMENT = "missing_segment"
    CORRUPT_DATA = "corrupt_data"
    MISSING_DATA = "missing_data"
    MISSING_START = "missing_start"

    @property
    def explanation(self) -> str:
        """In words, with what is likely to be at fault."""
        return _EXPLANATIONS[self]


_EXPLANATIONS = {
    Cause.PACKET_LOSS: "packets were lost (network or reception)",
    Cause.BAD_RECEPTION: "the receiver could not correct the signal (reception)",
    Cause.SCRAMBLED: "packets were left scrambled (descrambler)",
    Cause.ZEROED_BYTES: "data was replaced by zeros (disk, card or unfinished download)",
    Cause.BROKEN_CONTAINER: "part of the file is overwritten or missing (disk, card or download)",
    Cause.FAILED_CHECKSUM: "a checksum fails, so the data changed after it was written (disk)",
    Cause.TAPE_DROPOUT: "the deck could not read these blocks (tape)",
    Cause.CUT_SHORT: "the data ends early (interrupted recording or download)",
    Cause.MISSING_SEGMENT: "a segment of the playlist is missing (server or download)",
    Cause.CORRUPT_DATA: "invalid data, with no sign of loss (encoder, or unnoticed corruption)",
    Cause.MISSING_DATA: "slices or pictures are absent, with no sign of loss (sender or edit)",
    Cause.MISSING_START: "it needs pictures from before the start or an edit (late join or cut)",
}


@dataclass(frozen=True, eq=False)
class Picture:
    """One decoded picture and what happened to it."""

    frame: av.VideoFrame
    status: Status
    _mask: NDArray[np.bool_] | None = field(default=None, repr=False)
    causes: tuple[Cause, ...] = ()
    """Why it is not clean; empty if it is. They are passed on to the pictures predicted from it."""
    _trace: Trace | None = field(default=None, repr=False)

    @property
    def mask(self) -> NDArray[np.bool_]:
        """Shape (height, width), True where the pixels were made up."""
        if self._mask is not None:
            return self._mask
        shape = (self.frame.height, self.frame.width)
        return np.full(shape, self.status is Status.SYNTHESIZED)

    @property
    def damaged_macroblocks(self) -> int:
        """How many 16x16 blocks hold a made-up pixel."""
        if self._mask is None and self.status is not Status.SYNTHESIZED:
            return 0
        return int(_any_in_blocks(self.mask, MACROBLOCK).sum())

    @property
    def spread(self) -> NDArray[np.bool_]:
        """Shape (height, width), True where the pixels were made up or predicted from such pixels.

        It is measured with `track_spread=True` or the preset "best". Otherwise it covers every
        picture that is not clean as a whole.
        """
        pixels = self._spread_blocks().repeat(MACROBLOCK, 1).repeat(MACROBLOCK, 0)
        pixels = pixels[: self.frame.height, : self.frame.width]
        return pixels if self._mask is None else pixels | self._mask

    @property
    def spread_macroblocks(self) -> int:
        """How many 16x16 blocks `spread` covers."""
        return 0 if self.status is Status.CLEAN else int(self._spread_blocks().sum())

    def _spread_blocks(self) -> NDArray[np.bool_]:
        if self._trace is not None:
            return _any_in_blocks(self._trace >= _VISIBLE_TRACE, 2)
        shape = [-(-side // MACROBLOCK) for side in (self.frame.height, self.frame.width)]
        return np.full(shape, self.status is not Status.CLEAN)


def _any_in_blocks(values: NDArray[np.bool_], side: int) -> NDArray[np.bool_]:
    for axis, size in enumerate(values.shape):
        values = np.logical_or.reduceat(values, np.arange(0, size, side), axis=axis)
    return values
