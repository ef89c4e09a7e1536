"""Codecs whose pictures carry no number that we read: one packet is one picture."""

from __future__ import annotations

from dataclasses import dataclass

from fse_codec.bitstream.packet import ReceivedPacket, Run, Transport
from fse_codec.bitstream.picture import (
    BEFORE_START,
    CodedPicture,
    Integrity,
    Kind,
    Part,
    Position,
    Prediction,
    Reference,
)
from fse_codec.bitstream.reader import Arrival, Reader


@dataclass(eq=False)
class Unnumbered(Arrival):
    data: bytes
    cut: bool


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

    def _kind(self, arrival: Unnumbered) -> Kind:
        return "I" if arrival.stamp.key else "P"

    def _resume(self, run: bytes) -> bytes:
        """What the decoder can use of the bytes after a gap."""
        return b""

    def _is_cut(self, first: Run) -> bool:
        """Whether the bytes before the first gap stop short of the picture's end."""
        return first.is_cut

    def _parse(self, packet: ReceivedPacket) -> list[Unnumbered]:
        first, *later = packet.runs()
        while first.gap and not first.data:
            self._pending_loss = first.gap.cause
            first, *later = later
        data = b"".join([first.data, *(self._resume(run.data) for run in later)])
        arrival = Unnumbered(
            data, self._is_cut(first), stamp=packet.stamp, loss_before=self._take_loss()
        )
        # The bytes after a gap may be those of a later picture, whose start was lost.
        if first.gap and (any(run.data for run in later) or not first.is_cut):
            self._pending_loss = first.gap.cause
        return [arrival] if data else []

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

    def _place(self, arrival: Unnumbered) -> list[CodedPicture]:
        serial, kind = self._next_serial(), self._kind(arrival)
        if arrival.after_loss or arrival.times_missed:
            self._anchors = arrival.missing(serial), arrival.missing(serial)
        references = {"I": (), "P": self._anchors[1:], "B": self._anchors}[kind]
        if kind != "B":
            self._anchors = self._anchors[1], serial
        picture = CodedPicture(
            (Part(arrival.data),),
            arrival.stamp,
            serial,
            kind,
            Position(self._order(arrival, kind)),
            Prediction(references, is_reference=kind != "B"),
            arrival.reception(Integrity.INCOMPLETE if arrival.cut else Integrity.RECEIVED),
        )
        return [picture]


class IntraReader(UnnumberedReader):
    """For a codec in which every picture stands alone."""

    def _kind(self, arrival: Unnumbered) -> Kind:
        return "I"


class StartCodeReader(UnnumberedReader):
    """For a codec whose decoder finds its place again at the next start code."""

    def _resume(self, run: bytes) -> bytes:
        at = run.find(b"\0\0")
        return run[at:] if at >= 0 else b""
