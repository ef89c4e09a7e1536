"""Opens network input: with our own RTP and RTSP where they speak it, and else with FFmpeg's."""

from __future__ import annotations

import codecs
import io
import logging
from collections.abc import Mapping
from contextlib import ExitStack
from dataclasses import replace
from threading import Event
from urllib.parse import parse_qsl, urlsplit

import av

from fse_codec.errors import FseError, ReadError
from fse_codec.input.request import Request
from fse_codec.input.rtp.link import Link, NotSpokenError
from fse_codec.input.rtp.sdp import Description, Media, read_sdp
from fse_codec.input.rtp.sockets import Reception, UdpLink, choose_video
from fse_codec.input.rtp.source import open_link
from fse_codec.input.rtsp.link import Camera
from fse_codec.input.source import Source

_DOWNLOADS = {"http", "https", "ftp", "sftp"}

logger = logging.getLogger(__name__)


class Network:
    """A URL, or the bytes of an SDP file. It can be opened any number of times."""

    def __init__(self, target: str | bytes, request: Request, reconnects: bool) -> None:
        self._target = _as_utf8(target) if isinstance(target, bytes) else target
        self._scheme = "sdp" if isinstance(target, bytes) else target.partition(":")[0].lower()
        if reconnects and isinstance(target, str) and self._scheme == "udp":
            # The first socket stays open beside the later ones.
            self._target = f"{target}{'&' if '?' in target else '?'}reuse=1"
        self._typed, self._request, self._reconnects = target, request, reconnects
        self._camera: Camera | None = None

    def open(self, stop: Event | None = None) -> Source:
        try:
            source = self._open(stop or Event())
        except ReadError as error:
            if "://***@" in self._request.name:  # Its user name may have been taken for the host.
                raise ReadError(f"{error} (in a password, write a slash as %2F)") from None
            raise
        # A download's video may pause for long, as where its streams are not interleaved.
        if source.transport.real_time or (self._reconnects and not source.container.duration):
            source.watchdog.timeout = self._request.timeout
        return source

    def _open(self, stop: Event) -> Source:
        if self._scheme in ("sdp", "rtp", "rtsp") and self._request.format in (None, self._scheme):
            try:
                return self._open_own(stop)
            except NotSpokenError as error:
                logger.debug("%s is left to FFmpeg because of %s", self._request.name, error)
        source = self._open_with_ffmpeg()
        is_download = self._scheme in _DOWNLOADS and source.container.format.name != "mpjpeg"
        source.transport = replace(source.transport, real_time=not is_download)
        return source

    def _open_own(self, stop: Event) -> Source:
        request = self._request
        with request.opener() as opener:
            link = self._link(opener.cleanup)
            link.stop = stop
            # With one section, an index can only be meant for a transport stream inside it.
            inner = request.stream if len(link.description.media) == 1 else None
            return open_link(link, opener, inner, request.program)

    def _link(self, cleanup: ExitStack) -> Link:
        target, request = self._target, self._request
        name, options, timeout = request.name, request.options, request.timeout
        if isinstance(target, bytes):
            description = read_sdp(target.decode(errors="replace"))
        elif self._scheme == "rtp":
            description, options = _describe_url(target, options)
        else:
            self._camera = self._camera or Camera(name, target, options, timeout, request.stream)
            cleanup.callback((session := self._camera.connect()).close)
            return session
        video = choose_video(name, description, request.stream)
        link = UdpLink(name, description, video, Reception.of(options), timeout)
        cleanup.callback(link.close)
        link.listen()
        return link

    def _open_with_ffmpeg(self) -> Source:
        target, name = self._target, self._request.name
        try:
            return self._request.open(io.BytesIO(target) if isinstance(target, bytes) else target)
        except FseError as error:
            if self._scheme == "srt" and isinstance(error.__cause__, av.ProtocolNotFoundError):
                raise ReadError(
                    f"cannot read {name}: this PyAV is built without SRT, as its wheels are; pipe "
                    "the stream in, as in: srt-live-transmit URL file://con | fse-codec probe -"
                ) from None
            if isinstance(target, str) and name != self._typed:
                raise error from None  # FFmpeg's own error quotes the URL with its password.
            raise


def _describe_url(url: str, options: Mapping[str, str]) -> tuple[Description, Mapping[str, str]]:
    """One stream of a format that its packets have to show, and the options in the query."""
    try:
        parts = urlsplit(url)
        media = Media("video", parts.port or 0, address=parts.hostname or "")
    except ValueError:
        raise NotSpokenError("the form of the URL") from None
    return Description([media]), {**options, **dict(parse_qsl(parts.query))}


def _as_utf8(text: bytes) -> bytes:
    """Windows' shell saves redirected output as UTF-16."""
    is_wide = text.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    return text.decode("utf-16" if is_wide else "utf-8-sig", "replace").encode()
