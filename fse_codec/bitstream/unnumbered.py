"""Codecs whose pictures carry no number that we read: one packet is one picture."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass

from fse_codec.bitstream.packet import Gap, GapKind, ReceivedPacket, Transport
from fse_codec.bitstream.picture import (
    BEFORE_START,
    CodedPicture,
    Coding,
    Integrity,
    Kind,
    Part,
    Position,
    Prediction,
    Reference,
)
from fse_codec.bitstream.reader import Arrival, Reader
from fse_codec.bitstream.zeros import with_gaps, zeroed, zeroed_start, zeros_inside_units
from fse_codec.picture import Cause


@dataclass(eq=False)
class Unnumbered(Arrival):
    part: Part
    """With no data if the picture's start is lost, and nothing of it can be decoded."""
    cut: bool

    @property
    def begins_with_zeros(self) -> bool:
        return any(not gap.offset and gap.cause is Cause.ZEROED_BYTES for gap in self.gaps)


@dataclass(frozen=True, eq=False, kw_only=True)
class Salvaged(ReceivedPacket):
    """A packet of which a check has already made what the decoder is to get."""

    part: Part

    @classmethod
    def of(cls, packet: ReceivedPacket, part: Part, found: Iterable[Gap] = ()) -> Salvaged:
        gaps = with_gaps(packet, list(found)).gaps
        return cls(packet.data, packet.stamp, gaps, packet.loss_before, part=part)

    @property
    def cut(self) -> bool:
        return any(gap.kind is not GapKind.SUSPECT for gap in self.gaps)


class UnnumberedReader(Reader[Unnumbered]):
    """Only the transport and the clock can tell that a picture was lost."""

    def __init__(self, transport: Transport) -> None:
        super().__init__(transport)
        self._anchors: tuple[Reference, Reference] = (BEFORE_START, BEFORE_START)
        self._latest = 0.0
        self._latest_pts: int | None = None

    def restart(self) -> None:
        super().restart()
        self._anchors = (BEFORE_START, BEFORE_START)

    def _examine(self, packet: ReceivedPacket) -> ReceivedPacket:
        return self._check(packet) if packet.data else packet

    def _check(self, packet: ReceivedPacket) -> ReceivedPacket:
        """The packet with the gaps that the codec's own syntax and checksums reveal."""
        return packet

    def _coding(self, arrival: Unnumbered) -> Coding:
        return Coding()

    def _kind(self, arrival: Unnumbered) -> Kind:
        return "I" if arrival.stamp.key else "P"

    def _resume(self, run: bytes) -> bytes:
        """What the decoder can use of the bytes after a gap."""
        return b""

    def _parse(self, packet: ReceivedPacket) -> list[Unnumbered]:
        if isinstance(packet, Salvaged):
            return [self._arrival(packet, packet.part, packet.cut)]
        first, *later = packet.runs()
        while first.gap and not first.data and not first.gap.length:
            self._pending_loss = first.gap.cause
            first, *later = later
        data = first.data and b"".join([first.data, *(self._resume(run.data) for run in later)])
        arrival = self._arrival(packet, Part(data), first.is_cut)
        # The bytes after a gap may be those of a later picture, whose start was lost.
        if first.gap and (any(run.data for run in later) or not first.is_cut):
            self._pending_loss = first.gap.cause
        if not packet.data or not (data or first.gap):
            self._pending_loss = self._pending_loss or arrival.loss_before
            return []
        return [arrival]

    def _arrival(self, packet: ReceivedPacket, part: Part, cut: bool) -> Unnumbered:
        return Unnumbered(part, cut, stamp=packet.stamp, loss_before=self._take_loss())

    def _order(self, arrival: Unnumbered, kind: Kind) -> float:
        """In picture periods: by the timestamps where they make sense, else by counting."""
        pts, period = arrival.stamp.pts, arrival.stamp.duration
        ahead = 0.0
        if pts is not None and self._latest_pts is not None and period:
            ahead = (pts - self._latest_pts) / period
        if kind == "B":
            return self._latest + (ahead if ahead < 0 else -0.5)
        self._latest, self._latest_pts = self._latest + (ahead if ahead > 0 else 1), pts
        return self._latest

    def _needs_look_ahead(self, arrival: Unnumbered) -> bool:
        """A few zeros at a picture's end are harmless, unless they go on in the next packet."""
        alone = len(self._waiting) == 1 and not self._transport.live
        return alone and arrival.part.data.endswith(b"\0")

    def _place(self, arrival: Unnumbered) -> list[CodedPicture]:
        data = arrival.part.data
        if self._waiting and self._waiting[0].begins_with_zeros and data.endswith(b"\0"):
            arrival.gaps += (zeroed(range(len(data.rstrip(b"\0")), len(data)), GapKind.SUSPECT),)
        serial, kind = self._next_serial(), self._kind(arrival)
        if arrival.after_loss or arrival.times_missed:
            self._anchors = arrival.missing(serial), arrival.missing(serial)
        references = {"I": (), "P": self._anchors[1:], "B": self._anchors}[kind]
        if kind != "B":
            self._anchors = self._anchors[1], serial
        picture = CodedPicture(
            (arrival.part,),
            arrival.stamp,
            serial,
            kind,
            Position(self._order(arrival, kind)),
            Prediction(references, is_reference=kind != "B"),
            arrival.reception(Integrity.INCOMPLETE if arrival.cut else Integrity.RECEIVED),
            self._coding(arrival),
        )
        return [picture]


class HeaderReader(UnnumberedReader):
    """For a codec whose pictures begin with a header that cannot be all zeros."""

    def _check(self, packet: ReceivedPacket) -> ReceivedPacket:
        return with_gaps(packet, zeroed_start(packet.data))


class IntraReader(UnnumberedReader):
    """For a codec in which every picture stands alone."""

    def _kind(self, arrival: Unnumbered) -> Kind:
        return "I"


class StartCodeReader(UnnumberedReader):
    """For a codec whose decoder finds its place again at the next start code."""

    def _check(self, packet: ReceivedPacket) -> ReceivedPacket:
        return with_gaps(packet, zeros_inside_units(packet.data))

    def _resume(self, run: bytes) -> bytes:
        at = run.find(b"\0\0")
        return run[at:] if at >= 0 else b""
