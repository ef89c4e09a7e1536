"""A capture as a link: one of its videos, and the audio that was sent with it."""

from __future__ import annotations

import os
from collections import deque
from collections.abc import Iterator
from itertools import chain
from typing import BinaryIO

from fse_codec.bitstream.packet import Transport
from fse_codec.errors import InvalidInputError, ReadError
from fse_codec.input.captures.files import BrokenCaptureError, Frame, read_frames
from fse_codec.input.captures.survey import BARE, CapturedStream, Survey
from fse_codec.input.captures.traffic import Sent, Traffic
from fse_codec.input.opening import Opener
from fse_codec.input.rtp.link import Datagram, Link
from fse_codec.input.rtp.packet import is_rtcp
from fse_codec.input.rtp.sdp import TRANSPORT_STREAM, Description, Media
from fse_codec.input.rtp.sequencing import Patience
from fse_codec.input.rtp.source import open_link, open_transport_stream
from fse_codec.input.source import Source
from fse_codec.picture import Cause

_PATIENCE = Patience(2.0, 2000)  # Nobody waits for the pictures, so retransmissions can be used.
_PIPE_SURVEY = 2.0  # Seconds of a piped capture that are read, at least, before a video is chosen.
_MOST_HELD = 200_000  # Packets of a piped capture in which a video has to show.
_MOST_COMPANIONS = 8


def open_capture(file: BinaryIO, opener: Opener, stream: int | None, program: int | None) -> Source:
    """`stream` counts the capture's videos from the largest down. If there is only one and it is
    a transport stream, it chooses within that."""
    link = CaptureLink(opener.name, file, stream)
    inner = stream if link.has_one_video else None
    if not link.is_bare:
        return open_link(link, opener, inner, program)
    chunks = (datagram.data for datagram in link.datagrams())
    return open_transport_stream(link, chunks, opener, inner, program)


class CaptureLink(Link):
    def __init__(self, name: str, file: BinaryIO, index: int | None) -> None:
        super().__init__(name, Description([]), 0, _PATIENCE)
        self._file, self._traffic = file, Traffic()
        self._size: int | None = None
        is_seekable = hasattr(file, "seekable") and file.seekable()
        self.transport = Transport(reports_gaps=True, live=not is_seekable)
        streams = self._survey_file() if is_seekable else self._survey_pipe()
        videos = [stream for stream in streams if stream.is_video]
        if not videos:
            raise InvalidInputError(f"{name} is a capture with no video: {self._why(streams)}")
        self.has_one_video = len(videos) == 1
        video = self._choose(videos, index)
        self._check_length(video)
        self.is_bare = video.payload_type == BARE
        self._chosen = [video, *(s for s in streams if _accompanies(s, video))][:_MOST_COMPANIONS]
        media = [
            Media(s.format.kind, formats={s.payload_type: s.format})
            for s in self._chosen
            if s.format
        ]
        self.description, self.streams = Description(media), list(range(len(media)))
        self.health.streams = [str(stream) for stream in videos]

    def datagrams(self) -> Iterator[Datagram]:
        routes = {}
        for index, stream in enumerate(self._chosen):
            for flow, ssrc in stream.senders:
                routes[flow, ssrc] = routes[flow.for_rtcp(), ssrc] = index
        now = float("-inf")
        for time, flow, data in self._sent:
            if self.stop.is_set():
                return
            if isinstance(data, bytes):
                ssrc = int.from_bytes(data[4:8] if is_rtcp(data) else data[8:12])
                if (key := (flow, BARE if self.is_bare else ssrc)) in routes:
                    now = max(now, time)
                    yield Datagram(routes[key], data, now)

    def progress(self) -> float | None:
        return min(1.0, self._file.tell() / self._size) if self._size else None

    def close(self) -> None:
        """The file is its opener's to close."""

    def _survey_file(self) -> list[CapturedStream]:
        start, survey = self._file.tell(), Survey()
        for sent in self._traffic.read(self._frames()):
            survey.add(sent)
        self._size = self._file.seek(0, os.SEEK_END)
        self._file.seek(start)
        self._sent: Iterator[Sent] = Traffic().read(self._frames())
        return survey.streams()

    def _survey_pipe(self) -> list[CapturedStream]:
        """It cannot be read twice, so it is held until a video shows."""
        survey, unread = Survey(), self._traffic.read(self._frames())
        held: deque[Sent] = deque()
        last_look = None
        for sent in unread:
            survey.add(sent)
            held.append(sent)
            last_look = sent.time if last_look is None else last_look
            if sent.time - last_look >= _PIPE_SURVEY or len(held) >= _MOST_HELD:
                last_look = sent.time
                if len(held) >= _MOST_HELD or any(s.is_video for s in survey.streams()):
                    break
        self._sent = chain((held.popleft() for _ in range(len(held))), unread)
        return survey.streams()

    def _frames(self) -> Iterator[Frame]:
        try:
            yield from read_frames(self._file)
        except BrokenCaptureError as error:
            self.health.add(error.cause, str(error))
        except OSError as error:
            raise ReadError(f"cannot read {self.name}: {error.strerror or error}") from error

    def _choose(self, videos: list[CapturedStream], index: int | None) -> CapturedStream:
        first = videos[0]
        is_multiplex = first.format is not None and first.format.encoding == TRANSPORT_STREAM
        if index is None or (self.has_one_video and is_multiplex):
            return first
        if not 0 <= index < len(videos):
            known = "; ".join(f"{number}: {video}" for number, video in enumerate(videos))
            raise InvalidInputError(f"{self.name} has no video stream {index} ({known})")
        return videos[index]

    def _check_length(self, video: CapturedStream) -> None:
        """A capture that kept only the start of each packet would pass for a bad network."""
        flows = {flow._replace(channel=None) for flow, _ in video.senders}
        truncated = sum(self._traffic.truncated[flow] for flow in flows)
        if truncated > video.packets:
            raise InvalidInputError(f"{self.name} has no usable video: {_cut_short(truncated)}")
        if truncated:
            self.health.add(Cause.CUT_SHORT, _cut_short(truncated))

    def _why(self, streams: list[CapturedStream]) -> str:
        if truncated := self._traffic.truncated.total():
            return _cut_short(truncated)
        if any(stream.is_encrypted for stream in streams):
            return "its streams are encrypted (SRTP)"
        if streams:
            listed = "; ".join(map(str, streams[:3]))
            return f"its RTP is audio, encrypted, or has no key frame to know it by ({listed})"
        if links := self._traffic.unknown_links:
            return f"its link type {links.most_common(1)[0][0]} is not supported"
        if faults := self.health.faults:
            return faults[0].message
        return "it holds neither RTP nor MPEG-TS"


def _cut_short(count: int) -> str:
    return f"the capture has cut short {count} packets; capture them whole (tcpdump -s 0)"


def _accompanies(stream: CapturedStream, video: CapturedStream) -> bool:
    """Audio that went the same way at the same time."""
    ours, theirs = stream.flow, video.flow
    is_audio = stream.format is not None and stream.format.kind == "audio"
    same_hosts = (ours.source.host, ours.destination.host) == (
        theirs.source.host,
        theirs.destination.host,
    )
    same_connection = theirs.channel is None or ours[:2] == theirs[:2]
    overlaps = stream.start <= video.end and video.start <= stream.end
    is_event = stream.format is not None and stream.format.encoding in ("TELEPHONE-EVENT", "CN")
    is_usable = is_audio and not (stream.is_encrypted or is_event)
    return is_usable and same_hosts and same_connection and overlaps
