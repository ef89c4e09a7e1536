"""One RTP video stream, from datagrams to received packets. It touches no socket and no clock."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable
from dataclasses import replace
from fractions import Fraction
from itertools import pairwise

from fse_codec.bitstream.packet import ReceivedPacket, Restart, Transport
from fse_codec.errors import InvalidInputError
from fse_codec.input.rtp.clock import MediaClock
from fse_codec.input.rtp.packet import RtpPacket, read_rtp
from fse_codec.input.rtp.payloads import find_depacketiser
from fse_codec.input.rtp.payloads.base import Depacketiser
from fse_codec.input.rtp.sdp import PayloadFormat
from fse_codec.input.rtp.sequencing import Ordered, Patience, Sequencer

LIVE_RTP = Transport(reports_gaps=True, live=True, real_time=True)
"""The sequence numbers tell every loss, so a step in the timestamps alone is none."""

_REMEMBERED_TIMES = 16


def own_depacketiser(format: PayloadFormat) -> Depacketiser:
    if depacketiser := find_depacketiser(format):
        return depacketiser
    raise InvalidInputError(f"this kind of RTP payload is not supported: {format.encoding}")


class VideoReceiver:
    """Arrival times are in seconds, on any clock that does not go back.

    Without a `payload_type`, the first packet's is taken. Times count from `origin`, or else from
    the first packet. `period` is the ticks per picture, if known before the stream shows it.
    """

    def __init__(
        self,
        format: PayloadFormat,
        payload_type: int | None = None,
        patience: Patience | None = None,
        origin: float | None = None,
        new_depacketiser: Callable[[PayloadFormat], Depacketiser] = own_depacketiser,
        period: int = 0,
    ) -> None:
        self._format, self._payload_type = format, payload_type
        self._new_depacketiser = new_depacketiser
        self._depacketiser = new_depacketiser(format)
        self.codec = self._depacketiser.codec
        self.sequencer = Sequencer(format.clock_rate, patience or Patience())
        self.clock = MediaClock(format.clock_rate, origin)
        self._times: deque[int] = deque(maxlen=_REMEMBERED_TIMES)
        self._reorders = self._restarted = False
        self._pts = 0
        self.period, self._is_period_given = period, bool(period)

    def push(self, datagram: bytes, arrival: float) -> list[ReceivedPacket]:
        """Take anything that came to the port, and give the pictures that are ready."""
        packet = read_rtp(datagram, arrival)
        return self.push_packet(packet) if packet else []

    def push_packet(self, packet: RtpPacket) -> list[ReceivedPacket]:
        if self._payload_type is None:
            self._payload_type = packet.payload_type
        if packet.payload_type != self._payload_type:
            if packet.ssrc != self.sequencer.ssrc:
                return []
            packet = packet._replace(payload=b"")  # Error correction shares the sequence numbers.
        return self._assemble(self.sequencer.push(packet))

    def poll(self, now: float) -> list[ReceivedPacket]:
        """To be called while nothing arrives, so that the wait for a lost packet ends."""
        return self._assemble(self.sequencer.poll(now))

    def flush(self) -> list[ReceivedPacket]:
        return self._assemble(self.sequencer.flush()) + self._stamp(self._depacketiser.flush())

    def _assemble(self, packets: list[Ordered]) -> list[ReceivedPacket]:
        ready = []
        for ordered in packets:
            if ordered.restarts:
                ready += self._stamp(self._depacketiser.flush())
                self._depacketiser = self._new_depacketiser(self._format)
                self._restarted = True
            if ordered.packet.payload or ordered.restarts:
                self._pts = self.clock.advance(ordered)
            ready += self._stamp(self._depacketiser.push(ordered.packet, self._pts, ordered.lost))
        return ready

    def _stamp(self, pictures: list[ReceivedPacket]) -> list[ReceivedPacket]:
        """RTP sends only the time of display; the rest is inferred where that is possible."""
        stamped = []
        for picture in pictures:
            pts = picture.stamp.pts or 0
            self._reorders |= bool(self._times) and pts < self._times[-1]
            self._times.append(pts)
            steps = sorted(b - a for a, b in pairwise(sorted(set(self._times))))
            if steps and (len(self._times) == _REMEMBERED_TIMES or not self._is_period_given):
                self.period = steps[len(steps) // 3]  # Loss and reordering only lengthen steps.
            stamp = replace(
                picture.stamp,
                dts=None if self._reorders else pts,
                duration=self.period,
                time_base=Fraction(1, self._format.clock_rate),
            )
            kind = Restart if self._restarted else ReceivedPacket
            stamped.append(kind(picture.data, stamp, picture.gaps, picture.loss_before))
            self._restarted = False
        return stamped
