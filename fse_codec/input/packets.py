"""From PyAV's packets to ours."""

from __future__ import annotations

import av

from fse_codec.bitstream.packet import ReceivedPacket, Stamp

LOSSY_FORMATS = {"mpegts", "mpeg", "hls", "rtp", "rtsp", "sdp"}
"""The demuxers whose input can lose whole pictures on its way."""


def receive(packet: av.Packet) -> ReceivedPacket:
    """With no gaps: a demuxer tells of none."""
    stamp = Stamp(
        packet.pts,
        packet.dts,
        packet.duration or 0,
        packet.is_discard,
        packet.is_keyframe,
        tuple(packet.iter_sidedata()),
        packet.time_base or None,
    )
    return ReceivedPacket(bytes(packet), stamp)
