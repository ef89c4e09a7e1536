"""From our bytes to PyAV's packets."""

from __future__ import annotations

import av

from fse_codec.bitstream.packet import Stamp


def make_packet(data: bytes, stamp: Stamp | None = None) -> av.Packet:
    packet = av.Packet(len(data))  # Made from bytes, it would lack the padding FFmpeg needs.
    packet.update(data)
    if stamp:
        packet.pts, packet.dts, packet.duration = stamp.pts, stamp.dts, stamp.duration
        packet.is_keyframe = stamp.key
        for extra in stamp.side_data:
            packet.set_sidedata(extra)
    return packet
