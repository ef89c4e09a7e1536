"""FFmpeg's SDP demuxer, fed by us and with no socket of its own.

It describes the streams, and takes apart the payload formats that we do not: all audio, and the
rarer video codecs.
"""

from __future__ import annotations

from collections import deque
from collections.abc import Callable, Iterable, Sequence

import av
from av.container import InputContainer

from fse_codec.bitstream.packet import Gap, GapKind, ReceivedPacket
from fse_codec.ffmpeg.versions import LENIENT_METADATA
from fse_codec.input.rtp.packet import RtpPacket
from fse_codec.input.rtp.payloads.base import Depacketiser, Draft, Piece
from fse_codec.input.rtp.sdp import STATIC_FORMATS, PayloadFormat, write_sdp
from fse_codec.picture import Cause

_FIRST_DYNAMIC_TYPE = 96
_OPTIONS = {"sdp_flags": "custom_io", "reorder_queue_size": "0", "protocol_whitelist": "none"}
_SILENCE = PayloadFormat("PCMU", 8000, kind="audio")
_BUFFER_SIZE = 1 << 17  # Holds the largest datagram.


class _Wire:
    """What the demuxer reads: the description, one empty read, and then a packet per read."""

    def __init__(self, description: bytes, next_datagram: Callable[[], bytes]) -> None:
        self._opening, self._next_datagram = deque([description, b""]), next_datagram

    def read(self, size: int) -> bytes:
        return (self._opening.popleft() if self._opening else self._next_datagram())[:size]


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
    formats: Sequence[PayloadFormat], title: str, packets: Iterable[tuple[int, RtpPacket]]
) -> InputContainer:
    """A container with one stream per format, probed from their first packets."""
    types = _payload_types(formats)
    datagrams = (packet._replace(payload_type=types[i]).to_bytes() for i, packet in packets)
    description = write_sdp(list(zip(types, formats, strict=True)), title)
    return _open(_Wire(description, lambda: next(datagrams, b"")))


class StreamDemuxer:
    """Takes one stream's packets in order, and gives at once what FFmpeg makes of each.

    FFmpeg reads until it has something to return. So a second stream of silence answers whenever
    we have nothing to give, and its packet is the sign that ours has been dealt with.
    """

    def __init__(self, format: PayloadFormat, **options: str) -> None:
        formats = [format, _SILENCE]
        self._type, self._silence_type = types = _payload_types(formats)
        self._waiting: bytes | None = None
        self._sequence = self._silences = 0
        self._first: int | None = None
        wire = _Wire(write_sdp(list(zip(types, formats, strict=True))), self._next_datagram)
        self._container = _open(wire, probesize="32", **options)
        self.stream = self._container.streams[0]
        self._packets = self._container.demux()

    def push(self, packet: RtpPacket, pts: int, lost: int) -> list[av.Packet]:
        """The packets' times count from the first `pts` that was given."""
        self._first = pts if self._first is None else self._first
        self._sequence += 1 + min(lost, 1)
        timestamp = 1 + pts - self._first  # FFmpeg takes a timestamp of zero for none.
        renumbered = RtpPacket(self._type, packet.marker, self._sequence, timestamp, 1, b"")
        self._waiting = renumbered.to_bytes() + packet.payload
        ready: list[av.Packet] = []
        while True:
            try:
                result = next(self._packets)
            except (av.FFmpegError, StopIteration):
                self._packets = self._container.demux()
                return ready
            if result.stream_index != self.stream.index:
                if self._waiting is None:
                    return ready
            elif result.size:
                ready.append(result)

    def close(self) -> None:
        self._container.close()

    def _next_datagram(self) -> bytes:
        datagram, self._waiting = self._waiting, None
        self._silences += datagram is None
        count = self._silences
        return (
            datagram or RtpPacket(self._silence_type, False, count, count, 2, bytes(64)).to_bytes()
        )


class ForeignDepacketiser(Depacketiser):
    """Video in any format that FFmpeg knows. Losses are exact to the picture, not to the byte."""

    codec = ""

    def __init__(self, format: PayloadFormat) -> None:
        super().__init__(format)
        self._demuxer = StreamDemuxer(format, fflags="+noparse+nofillin")

    def _read(self, packet: RtpPacket) -> Piece:
        parts = self._demuxer.push(packet, packet.timestamp, self._lost)
        return Piece(b"".join(map(bytes, parts)), True, packet.marker, False, packet.marker)

    def _is_key(self, data: bytes) -> bool:
        """Only the wait at the start depends on it, as the readers tell for themselves."""
        return True

    def _finish(self, draft: Draft) -> list[ReceivedPacket]:
        # A loss before it may have taken its start. And some formats come out of FFmpeg only with
        # their last packet, so that every gap seems to lie at the start.
        if draft.loss_before or (draft.gaps and not draft.gaps[0].offset):
            later = [gap for gap in draft.gaps if gap.offset]
            draft.gaps = [Gap(0, Cause.PACKET_LOSS, GapKind.SUSPECT), *later]
        return super()._finish(draft)
