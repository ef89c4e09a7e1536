"""Places VP8 frames in the stream, with a stand-in for each one that is lost."""

from __future__ import annotations

from dataclasses import dataclass, replace

from fse_codec.bitstream.packet import ReceivedPacket, Stamp, Transport
from fse_codec.bitstream.picture import CodedPicture, Integrity, Kind, Part
from fse_codec.bitstream.reader import MAX_STAND_INS
from fse_codec.bitstream.unnumbered import HeaderReader, Unnumbered
from fse_codec.bitstream.vp8.framing import Role, Size, read_tag, stand_in
from fse_codec.bitstream.zeros import zero_runs


@dataclass(frozen=True)
class Vp8Part(Part):
    """The frame's bytes up to its first gap, as an arithmetic code cannot be resumed after one."""

    zeros: range | None = None
    """The first run of zeros, which may be damage."""


class Vp8Reader(HeaderReader):
    def _kind(self, arrival: Unnumbered) -> Kind:
        tag = read_tag(arrival.part.data)
        return "I" if tag and tag.is_key else "P"


class Vp8LoopReader(Vp8Reader):
    """For the loop that repairs, which conceals each stand-in before it is predicted from."""

    def __init__(self, transport: Transport) -> None:
        super().__init__(transport)
        self._size: Size | None = None
        self._newest_pts: int | None = None

    def restart(self) -> None:
        super().restart()
        self._size = self._newest_pts = None

    def _parse(self, packet: ReceivedPacket) -> list[Unnumbered]:
        first = next(packet.runs())
        pts, newest = packet.stamp.pts, self._newest_pts
        # VP8 never reorders, so a stand-in for an earlier frame would only spoil the later ones.
        is_past = pts is not None and newest is not None and pts <= newest
        if not first.data and (is_past or not first.gap):
            return []
        self._newest_pts = pts
        zeros = [] if self._transport.real_time else zero_runs(first.data)
        part = Vp8Part(first.data, zeros=zeros[0] if zeros else None)
        return [self._arrival(packet, part, first.gap is not None)]

    def _place(self, arrival: Unnumbered) -> list[CodedPicture]:
        tag, pictures = read_tag(arrival.part.data), []
        if self._size and not (tag and tag.is_key):
            for _ in range(min((arrival.times_missed or 0) - len(arrival.gone), MAX_STAND_INS)):
                pictures.append(self._lost(replace(arrival, stamp=Stamp(), gaps=()), self._size))
        if self._size and not tag:
            cause = arrival.reception(Integrity.RECEIVED).causes[0]
            return [*pictures, self._lost(replace(arrival, loss_before=cause), self._size)]
        self._size = (tag and tag.size) or self._size
        return pictures + super()._place(arrival)

    def _lost(self, arrival: Unnumbered, size: Size) -> CodedPicture:
        (picture,) = super()._place(replace(arrival, part=Vp8Part(stand_in(size, Role.LAST))))
        return replace(picture, reception=arrival.reception(Integrity.LOST))
