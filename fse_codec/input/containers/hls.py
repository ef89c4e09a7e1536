"""HLS playlists on disk (RFC 8216). We open their segments for FFmpeg, which hides its failures."""

from __future__ import annotations

import io
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from fse_codec.ffmpeg.interrupts import is_interrupt_held
from fse_codec.input.feed import Feed
from fse_codec.input.health import Health
from fse_codec.input.names import is_url
from fse_codec.picture import Cause

_LARGEST = 1 << 24
_URI = re.compile(r'^(?!#)(\S.*?)\s*$|[:,]URI="([^"]+)"', re.MULTILINE)
# Only FFmpeg's own protocols decrypt, or read part of a file.
_BEYOND_US = re.compile(r"^#EXT-X-KEY:(?!METHOD=NONE)|BYTERANGE", re.MULTILINE)


class Playlist:
    """Names the files that FFmpeg may open, and notes those that cannot be read."""

    def __init__(self, path: Path, health: Health) -> None:
        self.has_missing_segments = False
        self.is_plain = True
        """Its segments are whole local files, and not encrypted."""
        self._health = health
        self._segments = list(self._read(path, nested=False))

    def check_segments(self) -> None:
        for segment in self._segments:
            if not (segment.is_file() and segment.stat().st_size):
                self.has_missing_segments = True
                self._health.add(Cause.MISSING_SEGMENT, f"{segment.name} is missing or empty")

    def open(self, url: str, flags: int, options: dict[str, str]) -> Any:
        """PyAV's `io_open`. An exception would end the reading, so a failure gives no bytes."""
        if is_interrupt_held():  # FFmpeg would go on waiting for an unfinished playlist to grow.
            return io.BytesIO()
        path = Path(url.removeprefix("file:"))
        try:
            data = path.read_bytes() if path.is_file() else b""
        except OSError as error:
            self.has_missing_segments, data = True, b""
            self._health.add(Cause.MISSING_SEGMENT, f"cannot read {path.name}: {error.strerror}")
        file = io.BytesIO(data)
        feed = Feed(file.read, mark_gaps=True, health=self._health, name=path.name)
        return feed if feed.is_transport else io.BytesIO(data)

    def _read(self, path: Path, nested: bool) -> Iterator[Path]:
        try:
            with path.open("rb") as file:
                text = file.read(_LARGEST).decode("utf-8-sig", "surrogateescape")
        except OSError:
            return
        self.is_plain &= not _BEYOND_US.search(text)
        is_master = "#EXTINF" not in text
        for line, attribute in _URI.findall(text):
            name = (line or attribute).removeprefix("file:")
            if is_url(name) or "\0" in name:
                self.is_plain = False
            elif not is_master:
                yield from [path.parent / name] if line else []
            elif not nested and (path.parent / name).is_file():
                yield from self._read(path.parent / name, nested=True)
