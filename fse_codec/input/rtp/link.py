"""Where a session's datagrams come from: sockets, an RTSP connection or a capture."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterator
from threading import Event
from typing import NamedTuple

from fse_codec.bitstream.packet import Transport
from fse_codec.input.health import Health
from fse_codec.input.rtp.packet import SenderReport
from fse_codec.input.rtp.sdp import Description
from fse_codec.input.rtp.sequencing import Patience

NO_STREAM = -1
"""In an empty datagram, which only says that time has passed."""


class Datagram(NamedTuple):
    stream: int
    """An index into the description's media."""
    data: bytes
    arrival: float


class NotSpokenError(Exception):
    """The input needs something that only FFmpeg's own client can do."""


class Link(ABC):
    transport: Transport

    def __init__(self, name: str, description: Description, video: int, patience: Patience) -> None:
        self.name, self.description, self.patience = name, description, patience
        self.video = video
        """The index of the video that is to be decoded."""
        self.streams = [video]
        """All that are received."""
        self.reports: dict[int, SenderReport] = {}
        """What is known of the streams' clocks before any RTCP arrives."""
        self.health = Health()
        self.stop = Event()

    @abstractmethod
    def datagrams(self) -> Iterator[Datagram]:
        """RTP and RTCP as they arrive, until the session ends or `stop` is set. To be read once."""

    @abstractmethod
    def close(self) -> None: ...

    def progress(self) -> float | None:
        return None
