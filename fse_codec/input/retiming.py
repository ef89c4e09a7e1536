"""Moves packets to another stream and another time."""

from __future__ import annotations

from fractions import Fraction

import av
from av.stream import Stream

from fse_codec.ffmpeg.versions import fraction


def move(packet: av.Packet, stream: Stream, shift: Fraction) -> av.Packet:
    """Make the packet one of `stream`, and `shift` seconds later."""
    old, new = fraction(packet.time_base), fraction(stream.time_base)
    packet.pts, packet.dts = (shifted(t, old, shift, new) for t in (packet.pts, packet.dts))
    packet.duration = shifted(packet.duration, old, Fraction(0), new) or 0
    packet.stream, packet.time_base = stream, new
    return packet


def shifted(ticks: int | None, old: Fraction, shift: Fraction, new: Fraction) -> int | None:
    """From ticks of `old` seconds to ticks of `new` seconds, and `shift` seconds later."""
    return None if ticks is None else round((ticks * old + shift) / new)
