"""Notices that a new sender has taken over a port with another kind of video."""

from __future__ import annotations

from collections import deque

from fse_codec.input.rtp.packet import RtpPacket
from fse_codec.input.rtp.recognition import SAMPLE, recognise
from fse_codec.input.rtp.sequencing import HANDOVER


class Succession:
    """Its packets would be ignored or misread for ever, and yet keep the timeout from running."""

    def __init__(self, payload_type: int, encoding: str) -> None:
        self._payload_type = payload_type
        self._encoding = "H265" if encoding == "HEVC" else encoding
        self._ours: RtpPacket | None = None  # The latest of the sender that we can follow.
        self._others: deque[RtpPacket] = deque(maxlen=SAMPLE)
        self._unjudged = 0
        self._successor: str | None = None

    def see(self, packet: RtpPacket) -> str | None:
        """The new sender's encoding, once ours has fallen silent."""
        if self._ours is None and packet.payload_type != self._payload_type:
            return None
        if self._ours is None or packet.ssrc == self._ours.ssrc:
            self._ours, self._successor = packet, None
            return None
        self._others.append(packet)
        self._unjudged += 1
        if self._unjudged == SAMPLE:
            self._unjudged = 0
            self._judge(packet)
        return self._successor if packet.arrival - self._ours.arrival >= HANDOVER else None

    def _judge(self, latest: RtpPacket) -> None:
        format = recognise([p for p in self._others if p.payload_type == latest.payload_type])
        if format is None or format.kind != "video":
            return
        if (latest.payload_type, format.encoding) == (self._payload_type, self._encoding):
            self._ours, self._successor = latest, None
        else:
            self._successor = format.encoding
