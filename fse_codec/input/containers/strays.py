"""Drops pictures that came in with foreign sectors, as a recovered file may hold them."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

from fse_codec.bitstream.packet import ReceivedPacket
from fse_codec.picture import Cause

_MOST_HELD = 64
_FAR = 0.6  # Seconds. Reordering moves a picture less.


class Strays:
    """They lie between two breaks, and their times lie outside those on either side.

    Passed on, they would be decoded from the wrong references, and their times would open gaps.
    """

    def __init__(self, stores_decoding_times: bool) -> None:
        """Such times only rise, so where they are stored the second break need not show."""
        self._trusts_times = stores_decoding_times
        self._before: float | None = None  # The time of the last picture that was passed on.
        self._loss: Cause | None = None  # Since the last packet with a time.
        self._held: list[ReceivedPacket] = []
        self._held_time = 0.0
        self._second_break: Cause | None = None

    def push(self, packet: ReceivedPacket) -> Iterator[ReceivedPacket]:
        time, loss = _seconds(packet), packet.loss_before or self._loss
        self._loss = packet.gaps[-1].cause if packet.gaps else loss if time is None else None
        if self._held:
            self._second_break = self._second_break or loss
            if time is not None and abs(time - self._held_time) > _FAR:
                if self._second_break and self._returns(time):
                    self._held, packet = [], replace(packet, loss_before=self._second_break)
                yield from self.flush()
        elif loss and time is not None and self._leaps(time):
            self._held, self._held_time = [packet], time
            self._second_break = loss if self._trusts_times else None
            return
        if not self._held:
            self._before = self._before if time is None else time
            yield packet
            return
        self._held.append(packet)
        self._held_time = self._held_time if time is None else time
        if len(self._held) == _MOST_HELD:
            yield from self.flush()

    def flush(self) -> Iterator[ReceivedPacket]:
        held, self._held = self._held, []
        if held:
            self._before = self._held_time
        yield from held

    def _leaps(self, time: float) -> bool:
        return self._before is not None and abs(time - self._before) > _FAR

    def _returns(self, time: float) -> bool:
        """Whether this time carries on from before the held pictures, and they are not between."""
        assert self._before is not None
        return time > self._before - _FAR and not self._before <= self._held_time <= time


def _seconds(packet: ReceivedPacket) -> float | None:
    stamp = packet.stamp
    ticks = stamp.pts if stamp.dts is None else stamp.dts
    return None if ticks is None or not stamp.time_base else float(ticks * stamp.time_base)
