"""Turns the buffers of each kind of caps into what the decoder takes."""

from __future__ import annotations

import time
from abc import ABC, abstractmethod
from fractions import Fraction
from itertools import chain
from typing import Any

from fse_codec.bitstream.packet import Gap, ReceivedPacket, Stamp
from fse_codec.input.mailbox import Mailbox
from fse_codec.input.rtp.link import Datagram
from fse_codec.input.rtp.sdp import STATIC_FORMATS, VIDEO_CLOCK_RATE, PayloadFormat
from fse_codec.picture import Cause
from fse_codec.plugins.gstreamer.bindings import Gst
from fse_codec.pushed import Pictures, PushedInput

CAPS = Gst.Caps.from_string(
    "video/mpegts, systemstream=(boolean)true;"
    "application/x-rtp, media=(string)video;"
    "video/x-h264, stream-format=(string){avc,avc3,byte-stream}, alignment=(string)au;"
    "video/x-h265, stream-format=(string){hvc1,hev1,byte-stream}, alignment=(string)au"
)
_CODECS = {"video/x-h264": "h264", "video/x-h265": "hevc"}
_STORED_CAPACITY, _LIVE_CAPACITY = 1 << 19, 32 << 20  # Bytes. A network cannot be made to wait.
_NANOSECOND = Fraction(1, Gst.SECOND)


def valid(time: int) -> int | None:
    return None if time == Gst.CLOCK_TIME_NONE else time


def arrival(buffer: Gst.Buffer) -> int | None:
    """A live source stamps each buffer with the time at which it came."""
    return valid(buffer.dts if valid(buffer.pts) is None else buffer.pts)


class Input(ABC):
    keeps_segment = False
    """Whether its pictures' times are those of upstream's segment, or a clock of their own."""

    def __init__(self, caps: Gst.Structure | None, decoding: PushedInput) -> None:
        self._caps, self._decoding = caps, decoding
        self.is_live, self.is_real_time = decoding.pace.live, decoding.pace.real_time
        self.mailbox: Mailbox[Any] = Mailbox(
            _LIVE_CAPACITY if self.is_real_time else _STORED_CAPACITY
        )

    def put(self, buffer: Gst.Buffer) -> None:
        if size := buffer.get_size():
            self.mailbox.put(self._item(buffer, buffer.extract_dup(0, size)), size, arrival(buffer))

    @abstractmethod
    def pictures(self) -> Pictures: ...

    def _item(self, buffer: Gst.Buffer, data: bytes) -> object:
        return data


class TransportStream(Input):
    def pictures(self) -> Pictures:
        return self._decoding.transport_stream(map(b"".join, self.mailbox.batches()))


class Rtp(Input):
    def pictures(self) -> Pictures:
        caps = self._caps
        assert caps
        names = map(caps.nth_field_name, range(caps.n_fields()))
        fields = {name: text for name in names if (text := caps.get_string(name))}
        is_numbered, number = caps.get_int("payload")
        static = STATIC_FORMATS.get(number) if is_numbered else None
        encoding = fields.get("encoding-name") or (static.encoding if static else "none is named")
        rate = caps.get_int("clock-rate")[1] or VIDEO_CLOCK_RATE
        return self._decoding.rtp(PayloadFormat(encoding.upper(), rate, fields), self.mailbox)

    def _item(self, buffer: Gst.Buffer, data: bytes) -> Datagram:
        if self.is_real_time:
            return Datagram(0, data, time.monotonic())
        return Datagram(0, data, (arrival(buffer) or 0) / Gst.SECOND)


class Parsed(Input):
    keeps_segment = True
    _has_begun = False

    def pictures(self) -> Pictures:
        caps = self._caps
        assert caps
        packets = chain.from_iterable(self.mailbox.batches())
        return self._decoding.coded(_CODECS[caps.get_name()], _codec_data(caps), packets)

    def _item(self, buffer: Gst.Buffer, data: bytes) -> ReceivedPacket:
        flags, has = Gst.BufferFlags, buffer.has_flags
        stamp = Stamp(
            valid(buffer.pts),
            valid(buffer.dts),
            valid(buffer.duration) or 0,
            discard=has(flags.DECODE_ONLY),
            key=not has(flags.DELTA_UNIT),
            time_base=_NANOSECOND,
        )
        gaps = (Gap(len(data), Cause.PACKET_LOSS),) if has(flags.CORRUPTED) else ()
        after_loss, self._has_begun = self._has_begun and has(flags.DISCONT), True
        return ReceivedPacket(data, stamp, gaps, Cause.PACKET_LOSS if after_loss else None)


def new_input(caps: Gst.Structure | None, decoding: PushedInput) -> Input:
    """A source that names no caps is taken for a transport stream."""
    name = caps.get_name() if caps else ""
    kind = Parsed if name in _CODECS else Rtp if name == "application/x-rtp" else TransportStream
    return kind(caps, decoding)


def continues(old: Gst.Structure | None, new: Gst.Structure) -> bool:
    """Whether the decoder can go on. Parsers send new caps for every detail that they learn."""

    def essence(caps: Gst.Structure) -> tuple[object, ...]:
        texts = map(caps.get_string, ("stream-format", "encoding-name"))
        return caps.get_name(), _codec_data(caps), *texts

    return old is not None and essence(old) == essence(new)


def _codec_data(caps: Gst.Structure) -> bytes:
    buffer = caps.get_value("codec_data") if caps.has_field("codec_data") else None
    return buffer.extract_dup(0, buffer.get_size()) if buffer else b""
