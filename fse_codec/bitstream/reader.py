"""What the readers of all codecs share: numbering, look-ahead and the decoding clock."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections import deque
from dataclasses import dataclass, field
from typing import Generic, TypeVar

from fse_codec.bitstream.decoding_clock import DecodingClock
from fse_codec.bitstream.packet import Gap, ReceivedPacket, Stamp, Transport
from fse_codec.bitstream.picture import CodedPicture, Gone, Integrity, Missing, Reception, Risk
from fse_codec.picture import Cause

LOOK_AHEAD = 10  # Pictures read past a loss, at most, to learn where the lost ones belong.
_REORDERING_SLACK = 6  # Pictures by which display and decoding order may disagree.
MAX_STAND_INS = 8  # Per loss. Earlier pictures of a longer run are references to nothing.


@dataclass(eq=False, kw_only=True)
class Arrival:
    """A picture that has been parsed, and waits to be placed in the stream."""

    stamp: Stamp = field(default_factory=Stamp)
    loss_before: Cause | None = None
    packet: int = 0
    gaps: tuple[Gap, ...] = ()
    gone: tuple[Gone, ...] = ()
    risk: Risk = Risk.NONE
    times_missed: int | None = None
    """Decoding times skipped just before it, where the clock can be believed."""
    clock_restarts: bool = False
    """Its decoding time goes back, as where two recordings are joined."""

    @property
    def after_loss(self) -> bool:
        return self.loss_before is not None

    def reception(self, integrity: Integrity, risk: Risk = Risk.NONE) -> Reception:
        return Reception(
            integrity, self.loss_before, risk | self.risk, self.packet, self.gaps, self.gone
        )

    def missing(self, serial: int) -> Missing:
        """The references that were lost just before it, given its `serial` number."""
        return Missing(serial, self.loss_before or Cause.MISSING_DATA)

    def outruns(self, counted: float) -> bool:
        """Whether far more time has passed than the `counted` pictures explain."""
        has_cause = self.after_loss or counted > 0
        return has_cause and (self.times_missed or 0) > counted + _REORDERING_SLACK


A = TypeVar("A", bound=Arrival)


class Reader(ABC, Generic[A]):
    """Turns packets into coded pictures, with stand-ins for the lost ones."""

    def __init__(self, transport: Transport) -> None:
        self.unusable = 0
        """Pictures left out because nothing can be decoded from them."""
        self.gone: list[Gone] = []
        """The listed pictures that were lost since the last one that arrived."""
        self._transport = transport
        self._packets = 0
        self._waiting: deque[A] = deque()
        self._serial = 0
        self._pending_loss: Cause | None = None
        self._clock = DecodingClock(transport)

    def configure(self, extradata: bytes) -> None:
        """Take the container's codec configuration."""

    def read(self, packet: ReceivedPacket) -> list[CodedPicture]:
        """The pictures that are ready, in decoding order."""
        for extra in packet.stamp.side_data:
            if extra.data_type == "new_extradata":
                self.configure(bytes(extra))
        self._pending_loss = packet.loss_before or self._pending_loss
        packet = self._examine(packet)
        arrivals = self._parse(packet)
        # In a stream of bytes, a packet's time need not be that of the picture that it lost.
        if packet.gaps and not arrivals and not self._transport.loses_packets:
            self.gone.append(Gone(packet.stamp, packet.gaps[0].cause))
            self._pending_loss = self._pending_loss or packet.gaps[0].cause
        for arrival in arrivals:
            arrival.packet, arrival.gaps = self._packets, packet.gaps
            if not self._completes_frame(arrival):
                self._clock.see(arrival)
            if self.gone:
                arrival.gone, self.gone = tuple(self.gone), []
                arrival.times_missed = max(len(arrival.gone), arrival.times_missed or 0)
            self._waiting.append(arrival)
        self._packets += 1
        return self._release(final=False)

    def restart(self) -> None:
        """The decoder has been flushed, and has forgotten its pictures."""
        self._clock.restart()

    def flush(self) -> list[CodedPicture]:
        return self._release(final=True)

    def _examine(self, packet: ReceivedPacket) -> ReceivedPacket:
        """The packet with the gaps that its framing reveals."""
        return packet

    @abstractmethod
    def _parse(self, packet: ReceivedPacket) -> list[A]:
        """The pictures in a packet."""

    @abstractmethod
    def _place(self, arrival: A) -> list[CodedPicture]:
        """The picture, after stand-ins for those lost before it."""

    def _needs_look_ahead(self, arrival: A) -> bool:
        return False

    def _release(self, final: bool) -> list[CodedPicture]:
        pictures = []
        while self._waiting:
            patient = not final and len(self._waiting) <= LOOK_AHEAD
            if patient and (self._clock.is_unsettled or self._needs_look_ahead(self._waiting[0])):
                break
            pictures += self._place(self._waiting.popleft())
        return pictures

    def _completes_frame(self, arrival: A) -> bool:
        """Whether it is a second field, whose time says nothing about missing frames."""
        return False

    def _take_loss(self) -> Cause | None:
        pending, self._pending_loss = self._pending_loss, None
        return pending

    def _next_serial(self) -> int:
        self._serial += 1
        return self._serial
