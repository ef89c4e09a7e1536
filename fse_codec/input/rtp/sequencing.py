"""Puts a stream's packets in order, drops repeats, and notices losses and restarts."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

from fse_codec.input.health import PacketCounts
from fse_codec.input.rtp.packet import RtpPacket, distance

LONGEST_STEP = 10.0
"""Seconds by which timestamps may go back, or outrun the arrivals, and still be the same clock."""

HANDOVER = 0.5
"""Seconds for which a sender must be silent before another one takes its place."""

_MAX_DROPOUT = 3000  # A longer run of lost packets has to be borne out by the clock (A.1).
_REMEMBERED = 4096  # Packets for which a repeat or a late arrival is recognised.
_GIVEN_UP = None


@dataclass(frozen=True)
class Patience:
    """How long a missing packet is waited for, and how many later ones are held meanwhile."""

    seconds: float = 0.15
    packets: int = 500


class Ordered(NamedTuple):
    packet: RtpPacket
    lost: int = 0
    """How many are missing just before it."""
    restarts: bool = False
    """It is the first of a sender that took over from an earlier one."""


def _fingerprint(packet: RtpPacket) -> int:
    return hash((packet.timestamp, packet.payload))


class Sequencer:
    """Follows one sender at a time. All times are those of `RtpPacket.arrival`."""

    def __init__(self, clock_rate: int, patience: Patience) -> None:
        self.counts = PacketCounts()
        self._rate, self._patience = clock_rate, patience
        self._newest: RtpPacket | None = None
        self._expected = 0  # A sequence number that does not wrap, as are the keys below.
        self._held: dict[int, RtpPacket] = {}
        self._past: dict[int, int | None] = {}  # Fingerprints. Empty until the first release.
        self._last_in_order = float("-inf")
        self._strangers: list[RtpPacket] = []  # They may be the start of a new sender.
        self._rival: int | None = None  # The SSRC of one that sends at the same time as ours.
        self._restarted = False

    @property
    def ssrc(self) -> int | None:
        return self._newest.ssrc if self._newest else None

    def push(self, packet: RtpPacket) -> list[Ordered]:
        """Take a packet, and give those that are ready."""
        self._admit(packet)
        return self.poll(packet.arrival)

    def poll(self, now: float) -> list[Ordered]:
        """Give up on the packets that are overdue."""
        ready = self._release(now)
        if self._newest and len(self._strangers) > 1:
            is_silent = now - self._newest.arrival >= HANDOVER
            if is_silent or len(self._strangers) > _REMEMBERED:
                ready += self._hand_over() + self._release(now)
        return ready

    def flush(self) -> list[Ordered]:
        has_successor = len(self._strangers) > 1 and self._strangers[0].ssrc != self._rival
        return (self._hand_over() if has_successor else []) + self._release(float("inf"))

    def _admit(self, packet: RtpPacket) -> None:
        if self._newest is None:
            self._newest, self._expected = packet, packet.sequence
        number = self._expected + distance(self._expected, packet.sequence, 16)
        if packet.ssrc != self._newest.ssrc:
            self._note_stranger(packet)
        elif number < self._expected and self._past:
            self._admit_old(packet, number)
        elif not self._continues(self._newest, packet, number - self._expected):
            self._note_stranger(packet)
        elif number in self._held:
            self.counts.repeated += 1
            self._held[number] = packet
        else:
            self.counts.received += 1
            if number == self._expected and self._past:
                self._last_in_order = packet.arrival
                self._drop_stray(packet.arrival)
            self._held[number], self._newest = packet, packet
            self._expected = min(self._expected, number)
            self._dismiss_strangers(packet.ssrc)

    def _drop_stray(self, now: float) -> None:
        """A lone packet that stays far ahead of the others had a corrupt number."""
        if len(self._held) == 1:
            (packet,) = self._held.values()
            if now - packet.arrival > self._patience.seconds:
                self._held.clear()

    def _admit_old(self, packet: RtpPacket, number: int) -> None:
        if number in self._past and self._past[number] is _GIVEN_UP:
            self.counts.late += 1
            self._past[number] = _fingerprint(packet)
        elif self._past.get(number) == _fingerprint(packet):
            self.counts.repeated += 1
        else:
            self._note_stranger(packet)

    def _continues(self, newest: RtpPacket, packet: RtpPacket, ahead: int) -> bool:
        """Whether a jump in the numbers is a loss, and not a restart that kept its SSRC."""
        if abs(distance(newest.sequence, packet.sequence, 16)) <= 1:
            return True
        step = distance(newest.timestamp, packet.timestamp, 32) / self._rate
        elapsed = packet.arrival - newest.arrival
        if abs(ahead) < _MAX_DROPOUT:
            return -LONGEST_STEP < step < elapsed + LONGEST_STEP
        return ahead > 0 and elapsed > HANDOVER and abs(step - elapsed) < HANDOVER

    def _note_stranger(self, packet: RtpPacket) -> None:
        if self._strangers:
            last = self._strangers[-1]
            apart = abs(distance(last.sequence, packet.sequence, 16))
            if last.ssrc != packet.ssrc or apart >= _MAX_DROPOUT:
                self._strangers.clear()
        self._strangers.append(packet)

    def _dismiss_strangers(self, ssrc: int) -> None:
        """Our sender goes on, so they were no restart."""
        if self._strangers and self._strangers[0].ssrc == ssrc:
            self.counts.late += len(self._strangers)
        elif self._strangers:
            self._rival = self._strangers[0].ssrc
        self._strangers.clear()

    def _hand_over(self) -> list[Ordered]:
        ready, successors = self._release(float("inf")), self._strangers
        self._newest, self._past, self._strangers, self._restarted = None, {}, [], True
        for packet in successors:
            self._admit(packet)
        return ready

    def _release(self, now: float) -> list[Ordered]:
        ready = []
        while self._held:
            number = self._expected if self._expected in self._held else min(self._held)
            # The first packet waits too, as the true first may have been overtaken.
            if (number > self._expected or not self._past) and self._is_patient(number, now):
                break
            packet, lost = self._held.pop(number), number - self._expected
            self._past.update(dict.fromkeys(range(self._expected, number), _GIVEN_UP))
            self._past[number] = _fingerprint(packet)
            ready.append(Ordered(packet, lost, self._restarted))
            self.counts.lost += lost
            self._expected, self._restarted = number + 1, False
        if len(self._past) > 2 * _REMEMBERED:
            self._past = dict(list(self._past.items())[-_REMEMBERED:])
        return ready

    def _is_patient(self, number: int, now: float) -> bool:
        # While packets still come in order, one stray number ahead of them is no sign of loss.
        since = max(self._held[number].arrival, self._last_in_order)
        return now - since < self._patience.seconds and len(self._held) <= self._patience.packets
