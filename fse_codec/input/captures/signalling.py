"""What the RTSP and SIP messages in a capture say about its streams."""

from __future__ import annotations

from collections import deque
from collections.abc import Iterator

from fse_codec.input.captures.traffic import Flow
from fse_codec.input.rtp.sdp import Media, read_sdp
from fse_codec.input.rtsp.messages import Message, number_pair

_MOST_SECTIONS = 1000


class Signalling:
    def __init__(self) -> None:
        self._described: deque[tuple[Flow, Media]] = deque(maxlen=_MOST_SECTIONS)
        self._requested: dict[Flow, str] = {}  # The URL of a connection's latest SETUP.
        self._set_up: dict[Flow | tuple[bytes, int], Media] = {}  # By channel, or host and port.

    def note(self, flow: Flow, message: Message) -> None:
        if (start := message.body.find(b"v=0")) >= 0:
            description = read_sdp(message.body[start:].decode(errors="replace"))
            self._described += ((flow, media) for media in description.media)
        if message.first_line.startswith("SETUP "):
            self._requested[flow.reversed()] = message.first_line.split()[1]
        elif message.transport and (url := self._requested.pop(flow, None)):
            for media in self._between(flow):
                if url.endswith(media.attributes.get("control", "")):
                    self._note_transport(flow, message.transport, media)
                    break

    def certain(self, flow: Flow) -> Media | None:
        """The section that was set up for this flow, or else one that names its port."""
        port = flow.destination.port
        for key in (flow, (flow.source.host, port)):
            if key in self._set_up:
                return self._set_up[key]
        named = (media for _, media in reversed(self._described) if media.port == port)
        return next(named, None) if flow.channel is None else None

    def likely(self, flow: Flow, payload_type: int) -> list[Media]:
        """The sections that passed between the same hosts. Behind a NAT, their ports are wrong."""
        return [media for media in self._between(flow) if payload_type in media.formats]

    def _between(self, flow: Flow) -> Iterator[Media]:
        newest_first = reversed(self._described)
        hosts = {flow.source.host, flow.destination.host}
        for other, media in sorted(newest_first, key=lambda item: item[0] != flow):
            if {other.source.host, other.destination.host} == hosts:
                yield media

    def _note_transport(self, flow: Flow, transport: dict[str, str], media: Media) -> None:
        if channels := number_pair(transport.get("interleaved", "")):
            self._set_up[flow._replace(channel=channels[0])] = media
        elif ports := number_pair(transport.get("client_port") or transport.get("port", "")):
            self._set_up[flow.source.host, ports[0]] = media
