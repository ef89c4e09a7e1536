"""FFmpeg's SDP demuxer, fed by us and with no socket of its own.

It describes the streams, and takes apart the payload formats that we do not: all audio, and the
rarer video codecs.

No stream may ever get 280 kB from one instance. The demuxer would then write a receiver report to
its input, and as PyAV's input cannot be written to, it would hang.
"""

from __future__ import annotations

from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from fractions import Fraction
from itertools import groupby

import av
from av.container import InputContainer

from fse_codec.bitstream.packet import Gap, GapKind, ReceivedPacket
from fse_codec.ffmpeg.interrupts import interrupt_held
from fse_codec.ffmpeg.versions import LENIENT_METADATA
from fse_codec.input.retiming import move
from fse_codec.input.rtp.packet import RtpPacket
from fse_codec.input.rtp.payloads.base import Depacketiser, Draft, Piece
from fse_codec.input.rtp.payloads.older import KEY_FRAME_TESTS
from fse_codec.input.rtp.sdp import STATIC_FORMATS, PayloadFormat, write_sdp
from fse_codec.picture import Cause

_FIRST_DYNAMIC_TYPE = 96
_OPTIONS = {"sdp_flags": "custom_io", "reorder_queue_size": "0", "protocol_whitelist": "none"}
_SILENCE = PayloadFormat("PCMU", 8000, kind="audio")
_MOST_BYTES = 270_000
_LEAST_SHARE = 600  # Bytes of a picture, which hold its parameter sets.
_BUFFER_SIZE = 1 << 17  # Holds the largest datagram.


class _Wire:
    """What the demuxer reads: the description, one empty read, and then a packet per read."""

    def __init__(self, description: bytes, next_datagram: Callable[[], bytes]) -> None:
        self._opening, self._next_datagram = deque([description, b""]), next_datagram

    def read(self, size: int) -> bytes:
        return (self._opening.popleft() if self._opening else self._next_datagram())[:size]


@interrupt_held()
def _open(wire: _Wire, **options: str) -> InputContainer:
    return av.open(
        wire,
        "r",
        format="sdp",
        container_options=_OPTIONS | options,
        buffer_size=_BUFFER_SIZE,
        **LENIENT_METADATA,
    )


def _payload_types(formats: Sequence[PayloadFormat]) -> list[int]:
    """The demuxer tells streams apart by these, and knows some formats only by their static one."""
    static = {(f.encoding, f.clock_rate): number for number, f in STATIC_FORMATS.items()}
    return [
        static.pop((format.encoding, format.clock_rate), _FIRST_DYNAMIC_TYPE + index % 32)
        if format.encoding != "L16"
        else _FIRST_DYNAMIC_TYPE + index % 32
        for index, format in enumerate(formats)
    ]


def describe(
    formats: Sequence[PayloadFormat], title: str, packets: Sequence[Sequence[RtpPacket]]
) -> InputContainer:
    """A container with one stream per format, probed from each stream's first packets."""
    types = _payload_types(formats)
    excerpts = [
        packet._replace(payload_type=number, sequence=sequence)
        for number, stream in zip(types, packets, strict=True)
        for sequence, packet in enumerate(_excerpt(stream))
    ]
    datagrams = (packet.to_bytes() for packet in sorted(excerpts, key=lambda p: p.arrival))
    description = write_sdp(list(zip(types, formats, strict=True)), title)
    return _open(_Wire(description, lambda: next(datagrams, b"")))


def _excerpt(packets: Sequence[RtpPacket]) -> Iterator[RtpPacket]:
    """As much of each picture as the limit allows. Its headers are all that probing needs."""
    pictures = [list(group) for _, group in groupby(packets, key=lambda p: p.timestamp)]
    total = 0
    for picture in pictures:
        room = max(_MOST_BYTES // len(pictures), _LEAST_SHARE)
        for packet in picture:
            size = min(len(packet.to_bytes()), room)
            room, total = room - size, total + size
            if total > _MOST_BYTES:
                return
            if not room:
                yield packet._replace(payload=packet.payload[: max(size - 12, 0)], marker=True)
                break
            yield packet


class StreamDemuxer:
    """Takes one stream's packets in order, and gives at once what FFmpeg makes of each."""

    def __init__(self, format: PayloadFormat, **options: str) -> None:
        self._format, self._options = format, options
        self._instance: _Instance | None = None
        self._is_between_frames = True

    def push(self, packet: RtpPacket, pts: int, lost: int) -> list[av.Packet]:
        """`pts` is in ticks of the RTP clock. The packets have times, but no stream to rely on."""
        ready = []
        if self._instance:
            load = self._instance.load + len(packet.to_bytes())
            if load > _MOST_BYTES or (load > _MOST_BYTES / 2 and self._is_between_frames):
                ready = self.flush()
        self._instance = self._instance or _Instance(self._format, pts, self._options)
        made = self._instance.push(packet, pts, lost)
        self._is_between_frames = bool(made)
        return ready + made

    def flush(self) -> list[av.Packet]:
        instance, self._instance = self._instance, None
        return instance.finish() if instance else []


class _Instance:
    """FFmpeg reads until it has something to return. So a second stream of silence answers
    whenever we have nothing to give, and its packet is the sign that ours has been dealt with."""

    def __init__(self, format: PayloadFormat, start: int, options: dict[str, str]) -> None:
        formats = [format, _SILENCE]
        self._type, self._silence_type = types = _payload_types(formats)
        self._start, self._rate = start, format.clock_rate
        self._waiting: bytes | None = None
        self._sequence = self._silences = 0
        self.load = 0
        """The bytes that both streams have got."""
        wire = _Wire(write_sdp(list(zip(types, formats, strict=True))), self._next_datagram)
        self._container = _open(wire, probesize="32", **options)
        self._packets = self._container.demux()

    def push(self, packet: RtpPacket, pts: int, lost: int) -> list[av.Packet]:
        self._sequence += 1 + min(lost, 1)
        timestamp = 1 + pts - self._start  # FFmpeg takes a timestamp of zero for none.
        fields = self._type, packet.marker, self._sequence, timestamp, 1, packet.payload
        self._waiting = RtpPacket(*fields).to_bytes()
        return self._read()

    def finish(self) -> list[av.Packet]:
        """A parser holds its last frame back until the input ends."""
        self._waiting = b""
        with self._container:
            return self._read()

    def _read(self) -> list[av.Packet]:
        ready: list[av.Packet] = []
        with interrupt_held(), suppress(av.FFmpegError):
            for packet in self._packets:
                if packet.stream_index and self._waiting is None:
                    return ready
                if not packet.stream_index and packet.size:
                    ready.append(move(packet, packet.stream, Fraction(self._start, self._rate)))
        self._packets = self._container.demux()
        return ready

    def _next_datagram(self) -> bytes:
        datagram = self._waiting
        if datagram is None and self.load > _MOST_BYTES:
            return b""  # It keeps asking, as it does while it guesses an unknown codec.
        if datagram is None:
            self._silences = count = self._silences + 1
            datagram = RtpPacket(self._silence_type, False, count, count, 2, bytes(64)).to_bytes()
        elif datagram:
            self._waiting = None
        self.load += len(datagram)
        return datagram


class ForeignDepacketiser(Depacketiser):
    """The older video formats. Their losses are exact to the picture, not to the byte."""

    codec = ""

    @classmethod
    def supports(cls, format: PayloadFormat) -> bool:
        """Those for which FFmpeg keeps nothing from one picture to the next."""
        return format.encoding in KEY_FRAME_TESTS

    def __init__(self, format: PayloadFormat) -> None:
        super().__init__(format)
        self._key_frame_test = KEY_FRAME_TESTS[format.encoding]
        self._demuxer = StreamDemuxer(format, fflags="+noparse+nofillin")

    def _read(self, packet: RtpPacket) -> Piece:
        parts = self._demuxer.push(packet, packet.timestamp, self._lost)
        return Piece(b"".join(map(bytes, parts)), True, packet.marker, False, packet.marker)

    def _is_key(self, data: bytes) -> bool:
        return self._key_frame_test(data)

    def _finish(self, draft: Draft) -> list[ReceivedPacket]:
        # A loss before it may have taken its start. And some formats come out of FFmpeg only with
        # their last packet, so that every gap seems to lie at the start.
        if draft.loss_before or (draft.gaps and not draft.gaps[0].offset):
            later = [gap for gap in draft.gaps if gap.offset]
            draft.gaps = [Gap(0, Cause.PACKET_LOSS, GapKind.SUSPECT), *later]
        return super()._finish(draft)
