"""What an input hands to the decoder: packets that say where their bytes are missing."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from enum import Enum, auto
from fractions import Fraction
from typing import Any, NamedTuple

from fse_codec.picture import Cause


@dataclass(frozen=True)
class Transport:
    """What the way that a stream came by guarantees. There is one per input."""

    loses_packets: bool = False
    """Whole pictures can vanish on it, so a step in the timestamps is a sign of loss."""
    reports_gaps: bool = False
    """It names every place where bytes are missing, so none need to be searched for."""
    live: bool = False
    """It cannot be read twice, and its reader waits for each picture."""
    real_time: bool = False
    """It comes over a network at its own pace, so a pause in decoding loses data."""
    guesses_times: bool = False
    """It does not store when a reordered picture is shown, so the demuxer infers that from the
    pictures after it, wrongly if one of them is lost."""
    may_lack_display_times: bool = False
    """Its pictures may be timed in the order of decoding, and the demuxer cannot mend that."""
    has_backlog: Callable[[], bool] | None = None
    """If a live one can tell: whether its next packet is there already."""

    def is_awaited(self) -> bool:
        """Whether all that has arrived should be passed on now, as reading on may block."""
        return self.live and not (self.has_backlog and self.has_backlog())


@dataclass(frozen=True)
class Stamp:
    """What the container says about a packet."""

    pts: int | None = None
    dts: int | None = None
    duration: int = 0
    discard: bool = False
    """It is decoded but not shown, as an edit list may ask."""
    key: bool = False
    side_data: tuple[Any, ...] = ()
    time_base: Fraction | None = None


class GapKind(Enum):
    CUT = auto()
    """The unit before the gap may lack its end, and the one after it its start."""
    BETWEEN_UNITS = auto()
    """Only whole units (NAL units, slices or pictures) are missing."""
    SUSPECT = auto()
    """The bytes are there, but failed a check that cannot say which of them are wrong. They are
    decoded, and the picture is not clean."""


@dataclass(frozen=True)
class Gap:
    """A place in a packet where the bytes that were sent are not there."""

    offset: int
    cause: Cause
    kind: GapKind = GapKind.CUT
    length: int = 0
    """How many wrong bytes stand in their place, as in a zeroed sector."""


class Run(NamedTuple):
    """Bytes that belong together, and the gap that ends them, unless the packet's end does."""

    data: bytes
    gap: Gap | None

    @property
    def is_cut(self) -> bool:
        return self.gap is not None and self.gap.kind is GapKind.CUT


@dataclass(frozen=True, eq=False)
class ReceivedPacket:
    """One or more coded pictures, as far as they arrived."""

    data: bytes = field(repr=False)
    stamp: Stamp = Stamp()
    gaps: tuple[Gap, ...] = ()
    """In order. Only a suspect one may overlap others."""
    loss_before: Cause | None = None
    """Set if data is missing between the previous packet and this one."""

    def runs(self) -> Iterator[Run]:
        start = 0
        for gap in self.gaps:
            if gap.kind is not GapKind.SUSPECT:
                yield Run(self.data[start : gap.offset], gap)
                start = gap.offset + gap.length
        yield Run(self.data[start:], None)


class Restart(ReceivedPacket):
    """The first packet of a stream that begins anew, as after a sender's restart.

    It cannot be predicted from earlier pictures, and none are missing before it.
    """
