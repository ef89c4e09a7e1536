"""Puts the packets of several connections, or of a clock that jumps, on one rising time line."""

from __future__ import annotations

from dataclasses import replace
from fractions import Fraction

import av
from av.stream import Stream

from fse_codec.bitstream.packet import ReceivedPacket
from fse_codec.ffmpeg.versions import fraction
from fse_codec.input.retiming import move, shifted

_LONGEST_STEP_BACK = 2  # Seconds. B-pictures go back by less.
_LONGEST_LEAP = 10  # Seconds by which timestamps may outrun the arrivals.
_SHORTEST_BREAK = 0.04  # Seconds: about one picture.


class Splicer:
    """After a break, time goes on by as much as has passed on the wall clock.

    The first stream to get there picks the shift, and the others adopt it, so they stay in sync.
    """

    def __init__(self) -> None:
        self._shift: Fraction | None = Fraction(0)
        self._streams: dict[int, tuple[Fraction, Fraction, float]] = {}  # Shift, time, arrival.
        self._latest: tuple[Fraction, float] | None = None

    def begin_connection(self) -> None:
        self._shift = None
        self._streams.clear()

    def place_video(self, packet: ReceivedPacket, stream: Stream, now: float) -> ReceivedPacket:
        stamp, new = packet.stamp, fraction(stream.time_base)
        old = fraction(stamp.time_base) or new
        shift = self._shift_of(stream, stamp.pts, old, now)
        stamp = replace(
            stamp,
            pts=shifted(stamp.pts, old, shift, new),
            dts=shifted(stamp.dts, old, shift, new),
            duration=round(stamp.duration * old / new),
            time_base=new,
        )
        return replace(packet, stamp=stamp)

    def place_other(self, packet: av.Packet, stream: Stream, now: float) -> av.Packet:
        # Subtitles and data are too sparse to tell a jump from a pause.
        pts = packet.pts if stream.type == "audio" else None
        return move(packet, stream, self._shift_of(stream, pts, fraction(packet.time_base), now))

    def _shift_of(self, stream: Stream, pts: int | None, tick: Fraction, now: float) -> Fraction:
        if pts is None:
            return self._shift or Fraction(0)
        time, shift = pts * tick, self._shift
        if stream.index in self._streams:
            own, before, then = self._streams[stream.index]
            if -_LONGEST_STEP_BACK < time - before < now - then + _LONGEST_LEAP:
                shift = own
            elif (
                shift is None or shift == own or abs(time + shift - self._due(now)) > _LONGEST_LEAP
            ):
                shift = None
        if shift is None:
            shift = self._shift = self._due(now) - time
        self._streams[stream.index] = shift, time, now
        if self._latest is None or time + shift > self._latest[0]:
            self._latest = time + shift, now
        return shift

    def _due(self, now: float) -> Fraction:
        latest, then = self._latest or (Fraction(0), now)
        return latest + Fraction(round(1000 * max(now - then, _SHORTEST_BREAK)), 1000)
