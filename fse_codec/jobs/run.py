"""One pass over an open input, and the report that grows with it."""

from __future__ import annotations

import logging
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from threading import Event

import av

from fse_codec.errors import FseError, InvalidInputError
from fse_codec.ffmpeg.heap import trim_heap
from fse_codec.jobs.report import Report
from fse_codec.picture import Picture
from fse_codec.video import Video
from fse_codec.writing.writer import Item, Writer

_PICTURES_PER_TRIM = 250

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
        if self.report.counts.total() % _PICTURES_PER_TRIM == 0:
            trim_heap()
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

    def pour(self, items: Iterator[Item | av.Packet], writer: Writer[Item]) -> BaseException | None:
        """Write all that can be read. Returns what ended the reading early, after some pictures."""
        while True:
            try:
                item = next(items)
            except StopIteration:
                return None
            except (FseError, KeyboardInterrupt) as error:
                if not self.report.counts:
                    raise
                return error
            writer.write(item)

    def with_whereabouts(self, failure: BaseException, output: object) -> BaseException:
        """The same failure, which also says where the pictures before it are."""
        if not isinstance(failure, FseError):
            return failure
        kept = f"the {self.report.counts.total()} pictures before that are in {output}"
        told = type(failure)(f"{failure}; {kept}")
        told.__cause__ = failure
        return told
