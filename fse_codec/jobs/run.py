"""One pass over an open input, and the report that grows with it."""

from __future__ import annotations

import logging
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from threading import Event

import av

from fse_codec.errors import InvalidInputError
from fse_codec.jobs.report import Report
from fse_codec.picture import Picture
from fse_codec.video import Video

logger = logging.getLogger(__name__)

Progress = Callable[[float | None], None]
"""Called after each picture, with the share of the input that has been read."""


@dataclass(frozen=True)
class Run:
    video: Video
    report: Report
    stop: Event
    progress: Progress | None

    def note(self, message: str) -> None:
        """Warn, once, of something that the output lacks."""
        if message not in self.report.notes:
            self.report.notes.append(message)
            logger.warning("%s: %s", self.report.input, message)

    def count(self, picture: Picture) -> None:
        self.report.add(picture)
        if self.progress:
            self.progress(self.video.source.progress())

    def pictures(self, items: Iterable[Picture | av.Packet]) -> Iterator[Picture | av.Packet]:
        """The same items, with the pictures counted."""
        for item in items:
            if isinstance(item, Picture):
                self.count(item)
            yield item
        self.require_pictures()

    def require_pictures(self) -> None:
        if not self.report.counts:
            name = self.report.input
            raise InvalidInputError(f"{name}: no picture of its video could be decoded")
