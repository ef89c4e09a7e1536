"""Bare H.264 and HEVC streams, which promise nothing. The readers check their units."""

from __future__ import annotations

from collections.abc import Iterable

import av

from fse_codec.bitstream.nal import split_annex_b
from fse_codec.bitstream.packet import ReceivedPacket
from fse_codec.input.containers.audit import Audit
from fse_codec.input.packets import receive
from fse_codec.picture import Cause

# The parameter sets and the SEI that stand before a picture (table 7-1 of either standard).
_PREFIXES = {"h264": {6, 7, 8}, "hevc": {32, 33, 34, 39}}


class RawAudit(Audit):
    _last = b""

    def examine(self, packet: av.Packet) -> Iterable[ReceivedPacket]:
        received = receive(packet)
        self._last = received.data
        return (received,)

    def finish(self) -> Iterable[ReceivedPacket]:
        codec = self._stream.codec_context.name
        for unit in split_annex_b(self._last)[-1:]:
            if (unit[0] & 31 if codec == "h264" else unit[0] >> 1) in _PREFIXES[codec]:
                message = "the file ends early, after the headers of a picture"
                self._health.add(Cause.CUT_SHORT, message)
        return ()
