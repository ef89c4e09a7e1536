"""Reads the start of a session, until its video's format, size and rate can be told."""

from __future__ import annotations

import logging
from collections import Counter, deque
from collections.abc import Iterator
from itertools import chain

import av
from av.container import InputContainer

from fse_codec.errors import InvalidInputError
from fse_codec.input.rtp.demuxer import ForeignDepacketiser, describe
from fse_codec.input.rtp.link import NO_STREAM, Datagram, Link
from fse_codec.input.rtp.packet import RtpPacket, distance, read_rtp
from fse_codec.input.rtp.payloads.base import Depacketiser
from fse_codec.input.rtp.receiver import VideoReceiver, own_depacketiser
from fse_codec.input.rtp.recognition import SAMPLE, recognise
from fse_codec.input.rtp.sdp import PayloadFormat
from fse_codec.input.rtp.sequencing import Patience
from fse_codec.input.rtp.succession import Succession

_MOST_HELD = 50_000  # Datagrams.
_LONGEST_SEARCH = 10.0  # Seconds for a key frame to show an unnamed format.
_LONGEST_WAIT = 5.0  # Seconds for a key frame to show the size, as in FFmpeg.
_PICTURES, _SECONDS = 8, 0.5  # Either is enough, from the key frame on, to tell the rate.
_FILE_FACTOR = 4  # A file is read further, as losses among a few B-pictures hide the rate.
_UNKNOWN = "X-UNKNOWN"

logger = logging.getLogger(__name__)


def any_depacketiser(format: PayloadFormat) -> Depacketiser:
    is_foreign = ForeignDepacketiser.supports(format)
    return ForeignDepacketiser(format) if is_foreign else own_depacketiser(format)


class Opening:
    """What it reads is kept, and `datagrams` gives it again before the rest."""

    def __init__(self, link: Link) -> None:
        self._link, self._unread = link, link.datagrams()
        self.held: deque[Datagram] = deque(maxlen=_MOST_HELD)
        self._now = 0.0
        self.period = 0
        """The ticks per picture, as far as `probe` has seen."""
        self.payload_type, self.format = self._identify()

    def datagrams(self) -> Iterator[Datagram]:
        """They end where the video changes its format, so that it can be opened anew."""
        held, link = self.held, self._link
        succession = Succession(self.payload_type, self.format.encoding)
        for datagram in chain((held.popleft() for _ in range(len(held))), self._unread):
            is_watched = link.transport.real_time and datagram.stream == link.video
            packet = read_rtp(datagram.data, datagram.arrival) if is_watched else None
            if packet and (encoding := succession.see(packet)):
                logger.info("%s has ended: another sender goes on with %s", link.name, encoding)
                return
            yield datagram

    def formats(self) -> list[tuple[int, PayloadFormat]]:
        """Of each stream. Where several are offered, the one that is used most."""
        used = Counter((stream, packet.payload_type) for stream, packet in self._held_packets())
        formats = []
        for index, media in enumerate(self._link.description.media):
            offered = media.formats or {0: PayloadFormat(_UNKNOWN, kind=media.kind)}
            formats.append(max(offered.items(), key=lambda item: used[index, item[0]]))
        formats[self._link.video] = self.payload_type, self.format
        return formats

    def first_arrivals(self) -> dict[int, float]:
        """Of the RTP of each stream that has sent some."""
        arrivals: dict[int, float] = {}
        for stream, packet in self._held_packets():
            arrivals.setdefault(stream, packet.arrival)
        return arrivals

    def probe(self) -> InputContainer:
        self._await_pictures()
        types, formats = zip(*self.formats(), strict=True)
        packets: list[list[RtpPacket]] = [[] for _ in formats]
        for index, packet in self._held_packets():
            if packet.payload_type == types[index] and packet.payload:
                packets[index].append(packet)
        try:
            return describe(formats, self._link.description.title, list(map(_in_order, packets)))
        except av.FFmpegError as error:
            raise InvalidInputError(
                f"{self._link.name}: the description of its streams is invalid"
            ) from error

    def _identify(self) -> tuple[int, PayloadFormat]:
        offered = self._link.description.media[self._link.video].formats
        unnamed: dict[int, list[RtpPacket]] = {}
        start = None
        for packet in filter(None, self._video_packets()):
            number = packet.payload_type
            if number in offered:
                return number, offered[number]
            unnamed.setdefault(number, []).append(packet)
            if len(unnamed[number]) % SAMPLE == 0:
                format = recognise(unnamed[number][-2 * SAMPLE :])
                if format and format.kind == "video":
                    return number, format
            start = packet.arrival if start is None else start
            if packet.arrival - start > _LONGEST_SEARCH:
                break
        for number, packets in unnamed.items():
            if (format := recognise(packets)) and format.kind == "video":
                return number, format
        types = ", ".join(map(str, sorted(unnamed)))
        raise InvalidInputError(
            f"{self._link.name}: the RTP that arrived (payload type {types}) is no video that can "
            "be recognised; describe it in an SDP file"
            if unnamed
            else f"{self._link.name}: no RTP video arrived"
        )

    def _await_pictures(self) -> None:
        receiver = VideoReceiver(
            self.format, self.payload_type, Patience(0), new_depacketiser=any_depacketiser
        )
        earlier = [packet for stream, packet in self._held_packets() if stream == self._link.video]
        deadline, since_key = earlier[-1].arrival + _LONGEST_WAIT, 0
        factor = 1 if self._link.transport.live else _FILE_FACTOR
        for packet in chain(earlier, self._video_packets()):
            for picture in receiver.push_packet(packet) if packet else ():
                since_key += bool(since_key or picture.stamp.key)
            self.period = receiver.period
            if since_key:
                deadline = min(deadline, self._now + factor * _SECONDS)
            has_enough = since_key >= factor * _PICTURES
            if has_enough or self._now > deadline or len(self.held) == _MOST_HELD:
                return

    def _video_packets(self) -> Iterator[RtpPacket | None]:
        """None stands for anything else, so that the caller can look at the time."""
        for datagram in self._unread:
            self._now = datagram.arrival
            if datagram.stream != NO_STREAM:
                self.held.append(datagram)
            is_video = datagram.stream == self._link.video
            yield read_rtp(datagram.data, datagram.arrival) if is_video else None

    def _held_packets(self) -> Iterator[tuple[int, RtpPacket]]:
        for stream, data, arrival in self.held:
            if packet := read_rtp(data, arrival):
                yield stream, packet


def _in_order(packets: list[RtpPacket]) -> list[RtpPacket]:
    """Without repeats, and with arrival times that follow the order."""
    by_place = {distance(packets[0].sequence, packet.sequence, 16): packet for packet in packets}
    places = zip(sorted(by_place), packets, strict=False)
    return [by_place[place]._replace(arrival=packet.arrival) for place, packet in places]
