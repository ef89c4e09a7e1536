"""Picks the way to read an input."""

from __future__ import annotations

import io
import os
import sys
from collections.abc import Mapping
from contextlib import ExitStack, suppress
from typing import BinaryIO

from fse_codec.errors import InvalidInputError
from fse_codec.input.captures.files import MAGIC_SIZE, is_capture
from fse_codec.input.captures.link import open_capture
from fse_codec.input.live.source import LiveSource
from fse_codec.input.names import SourceLike, display_name, is_url, local_path
from fse_codec.input.network import Network
from fse_codec.input.request import Request
from fse_codec.input.rtp.source import LinkSource
from fse_codec.input.source import Source

DEFAULT_TIMEOUT = 10.0  # Seconds. Longer than a camera's key frame interval.
_CAPTURE_FORMATS = ("pcap", "pcapng")
_LARGEST_DESCRIPTION = 1 << 16


def open_source(
    source: SourceLike,
    *,
    stream: int | None = None,
    program: int | None = None,
    format: str | None = None,
    options: Mapping[str, str] | None = None,
    timeout: float | None = DEFAULT_TIMEOUT,
    mark_gaps: bool = True,
    reconnect: bool = False,
    max_delay: float | None = None,
) -> Source:
    """Open a path, a URL, "-" (standard input) or a binary file object.

    `stream` is an index among all the streams and `program` an MPEG-TS program number, both as
    ffprobe shows them. `format` and `options` go to FFmpeg's demuxer. Network input ends after
    `timeout` seconds without video. With `mark_gaps`, MPEG-TS passes through `GapMarker`.
    `reconnect` and `max_delay` apply to live network input alone.
    """
    if timeout is not None and not timeout > 0:
        raise InvalidInputError(f"the timeout must be positive, not {timeout}")
    if max_delay is not None and not max_delay > 0:
        raise InvalidInputError(f"the maximum delay must be positive, not {max_delay}")
    request = Request(
        display_name(source), stream, program, format, options or {}, timeout, mark_gaps
    )
    if isinstance(source, str) and is_url(source):
        return _open_network(source, request, reconnect, max_delay)
    with request.opener() as opener:
        if format == "sdp" and (file := _as_file(source, opener.cleanup, may_wait=True)):
            # Naming the format is the user's consent to receive what the file describes.
            with opener.cleanup:
                description = file.read(_LARGEST_DESCRIPTION)
            return _open_network(description, request, reconnect, max_delay)
        is_named = format in _CAPTURE_FORMATS
        if (is_named or format is None) and (file := _as_file(source, opener.cleanup, is_named)):
            if is_named or is_capture(_peek(file)):
                return open_capture(file, opener, stream, program)
            opener.cleanup.close()
    return request.open(source)


def _open_network(
    target: str | bytes, request: Request, reconnect: bool, max_delay: float | None
) -> Source:
    network = Network(target, request, reconnect)
    first = network.open()
    # A download that has an end is no live stream: it would only be played again.
    is_live = first.transport.real_time or not first.container.duration
    if isinstance(first, LinkSource) or (is_live and (reconnect or max_delay)):
        return LiveSource(first, network.open if reconnect else None, max_delay)
    return first


def _as_file(source: SourceLike, cleanup: ExitStack, may_wait: bool) -> BinaryIO | None:
    """None where there is a fault, which `Opener` then explains.

    A named pipe can be opened only once, so it is left alone unless the caller `may_wait` for it.
    """
    if source == "-":
        return sys.stdin.buffer
    if not isinstance(source, str | os.PathLike):
        is_binary = hasattr(source, "read") and not isinstance(source, io.TextIOBase)
        return source if is_binary else None
    with suppress(OSError, ValueError):
        if (path := local_path(source)).is_file() or may_wait:
            return cleanup.enter_context(path.open("rb"))
    return None


def _peek(file: BinaryIO) -> bytes:
    with suppress(OSError, ValueError):
        if hasattr(file, "peek"):
            return bytes(file.peek(MAGIC_SIZE))
        if hasattr(file, "seekable") and file.seekable():
            start, head = file.tell(), file.read(MAGIC_SIZE)
            file.seek(start)
            return head
    return b""
