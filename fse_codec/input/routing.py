"""Picks the way to read an input."""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import ExitStack

from fse_codec.errors import InvalidInputError
from fse_codec.input.names import SourceLike, display_name
from fse_codec.input.opening import Opener
from fse_codec.input.source import Source

DEFAULT_TIMEOUT = 10.0  # Seconds. Longer than a camera's key frame interval.


def open_source(
    source: SourceLike,
    *,
    stream: int | None = None,
    program: int | None = None,
    format: str | None = None,
    options: Mapping[str, str] | None = None,
    timeout: float | None = DEFAULT_TIMEOUT,
    mark_gaps: bool = True,
) -> Source:
    """Open a path, a URL, "-" (standard input) or a binary file object.

    `stream` is an index among all the streams and `program` an MPEG-TS program number, both as
    ffprobe shows them. `format` and `options` go to FFmpeg's demuxer. Network input ends after
    `timeout` seconds of silence. With `mark_gaps`, MPEG-TS passes through `GapMarker`.
    """
    name = display_name(source)
    if timeout is not None and not timeout > 0:
        raise InvalidInputError(f"the timeout must be positive, not {timeout}")
    cleanup = ExitStack()
    opener = Opener(name, format, options or {}, timeout, mark_gaps, program is not None, cleanup)
    try:
        return Source(name, opener.open(source), cleanup, stream, program)
    except BaseException:
        cleanup.close()
        raise
