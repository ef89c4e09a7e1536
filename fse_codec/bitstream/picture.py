"""A coded picture, as the bitstream readers describe it to the decoder."""

from __future__ import annotations

from dataclasses import dataclass, field
from enum import Enum, Flag, auto
from typing import Literal, Protocol

import numpy as np
from numpy.typing import NDArray

from fse_codec.bitstream.packet import Gap, GapKind, Stamp
from fse_codec.picture import Cause

Kind = Literal["I", "P", "B"]

MotionField = NDArray[np.float32]
"""Shape (2, rows, columns): per 8x8 cell, the (y, x) pixels moved per unit of `order`."""


@dataclass(frozen=True)
class Slice:
    """One slice; `start` counts the picture's coding units in decoding order."""

    data: bytes
    start: int
    cut: bool = False
    last_entry: int = 0
    """Where its header says that its last substream begins in `data`; 0 if it does not say."""


@dataclass(frozen=True, eq=False)
class Scan:
    """The coding units of a picture: their size in pixels, and their scan addresses."""

    height: int
    width: int
    addresses: NDArray[np.intp]

    @classmethod
    def raster(cls, height: int, width: int, rows: int, columns: int) -> Scan:
        return cls(height, width, np.arange(rows * columns).reshape(rows, columns))


@dataclass(frozen=True)
class Part:
    """What goes into the decoder in one call: a frame, or one field (`parity` 0 is the top)."""

    data: bytes
    slices: list[Slice] = field(default_factory=list)
    parity: int | None = None


class Rewriter(Protocol):
    """Writes variants of one picture, to be decoded in its place or beside it."""

    def reset(self) -> list[bytes]:
        """Throwaway pictures after which the decoder accepts this picture again."""

    def rewrite(
        self, slices: list[Slice], lost: NDArray[np.bool_], motion: MotionField | None
    ) -> bytes:
        """The picture from `slices`, with stand-ins for `lost` addresses if the codec needs any."""


@dataclass(frozen=True)
class Coding:
    """What the parameter sets say about a whole run of pictures."""

    scan: Scan | None = None
    """None where we do not parse the slices."""
    interlaced: bool = False
    reorder_depth: int = 0
    """How many pictures wait for display, where the decoder leaves the reordering to us."""
    least_delay: int = 0
    """The same where the decoder reorders, and the stream does not tell it how deep."""
    stated_delay: int = 0
    """The same where it does. The decoder reads that by itself."""
    uses_cavlc: bool = False
    temporal_motion: bool = False
    """Motion vectors may be predicted from those of a reference picture."""
    film_grain: bool = False
    key_interval: int | None = None
    """The pictures in a group, if the encoder has noted its setting in the stream."""
    buffer_layout: tuple[int, ...] | None = None
    """Size and sampling, where the decoder drops the picture that it holds when they change."""


@dataclass(frozen=True)
class Position:
    """A picture's place in display order."""

    order: float = 0
    """It grows by about `step` from picture to picture."""
    step: float = 1
    epoch: int | None = None
    """Differences of `order` are exact only within an epoch; None where they never are."""


@dataclass(frozen=True)
class Missing:
    """A reference picture that the decoder does not have, not even as a stand-in."""

    before: int
    """The serial number of the first picture that arrived after it."""
    cause: Cause = field(default=Cause.MISSING_DATA, compare=False)


BEFORE_START = Missing(0, Cause.MISSING_START)
"""Every picture that was sent before the first one that we received."""

Reference = int | Missing
"""A picture's serial number, or a picture that has none."""


@dataclass(frozen=True)
class Prediction:
    """What a picture depends on, and whether others may depend on it."""

    references: tuple[Reference, ...] = ()
    is_reference: bool = True
    horizon: int = 0
    """Damage to pictures with a smaller serial number cannot reach it (a recovery point)."""


class Integrity(Enum):
    RECEIVED = auto()
    """It arrived. Its slices say where they were cut, if they were."""
    INCOMPLETE = auto()
    """Bytes are missing from it, and no slice says where."""
    LOST = auto()
    """It never arrived, and its data is a stand-in."""


class Risk(Flag):
    """Where a picture may have lost bytes without any sign."""

    NONE = 0
    TAIL = auto()
    ANYWHERE = auto()
    FOREIGN_TAIL = auto()
    """Pictures after it are lost, so its end may be bytes of something else."""
    END_OF_INPUT = auto()
    """It is the last picture, so the recording may have been cut off inside it."""


@dataclass(frozen=True)
class Gone:
    """A picture that the container lists, and of which nothing can be decoded."""

    stamp: Stamp
    cause: Cause


@dataclass(frozen=True)
class Reception:
    """How a picture arrived."""

    integrity: Integrity = Integrity.RECEIVED
    loss_before: Cause | None = None
    """Set if the transport lost data between the previous picture and this one."""
    risk: Risk = Risk.NONE
    packet: int = 0
    """The number of the packet that it, or the picture after a lost one, began in; from 0."""
    gaps: tuple[Gap, ...] = ()
    """Those of that packet."""
    gone: tuple[Gone, ...] = ()
    """The listed pictures that were lost just before it."""

    @property
    def is_suspect(self) -> bool:
        return any(gap.kind is GapKind.SUSPECT for gap in self.gaps)

    @property
    def causes(self) -> tuple[Cause, ...]:
        """What is to blame if the picture turns out to be damaged."""
        if self.integrity is Integrity.LOST:
            return (self.loss_before or Cause.MISSING_DATA,)
        own = tuple(dict.fromkeys(gap.cause for gap in self.gaps))
        unannounced = Cause.CUT_SHORT if Risk.END_OF_INPUT in self.risk else Cause.CORRUPT_DATA
        return own or (self.loss_before or unannounced,)


@dataclass(frozen=True, eq=False)
class CodedPicture:
    parts: tuple[Part, ...]
    stamp: Stamp
    serial: int
    """Its place in decoding order, from 1."""
    kind: Kind
    position: Position
    prediction: Prediction
    reception: Reception
    coding: Coding = Coding()
    entry: bytes | None = None
    """If a fresh decoder can start at it: the parameter sets that such a decoder needs first."""
    open_entry: bytes | None = None
    """The same if only its leading pictures, those shown before it, need an earlier decoder."""
    hidden: bool = False
    """It is decoded, but not meant to be shown."""
    rewriter: Rewriter | None = None

    @property
    def is_key(self) -> bool:
        """Whether it begins a group, closed or open."""
        return self.entry is not None or (self.kind == "I" and self.stamp.key)

    @property
    def lost(self) -> bool:
        return self.reception.integrity is Integrity.LOST

    @property
    def incomplete(self) -> bool:
        return self.reception.integrity is Integrity.INCOMPLETE

    @property
    def after_loss(self) -> bool:
        return self.reception.loss_before is not None

    def parities(self, part: Part) -> list[int | None]:
        """The fields that a part fills, or just None for a progressive frame."""
        if part.parity is not None:
            return [part.parity]
        return [0, 1] if self.coding.interlaced else [None]
